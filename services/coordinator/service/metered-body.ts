import { cancelled, invalid } from "../core/error.js";
import type { ServiceContext } from "./context.js";

/** A request with a single message has this long to send it. */
const BODY_TIMEOUT_MS = 30_000;

/** The rest of a refused body has to be read, or the next request on its connection never would be. */
async function discard(parts: AsyncIterator<Uint8Array>): Promise<void> {
  while (!(await parts.next()).done);
}

/** Reads a single-message body, counting it as in flight until `done` aborts, and giving up on one that never ends. */
export async function* meteredBody(
  body: AsyncIterable<Uint8Array>,
  { inFlight, clock }: ServiceContext,
  done: AbortSignal,
): AsyncIterable<Uint8Array> {
  const parts = body[Symbol.asyncIterator]();
  let heldBytes = 0;
  let timedOut = false;
  let interrupt = (): void => {};
  const cancelTimer = clock.after(BODY_TIMEOUT_MS, () => {
    timedOut = true;
    interrupt();
  });
  done.addEventListener("abort", () => inFlight.release(heldBytes), { once: true });
  try {
    for (;;) {
      const part = await new Promise<IteratorResult<Uint8Array> | undefined>((resolve, reject) => {
        interrupt = () => resolve(undefined);
        if (timedOut) interrupt();
        else parts.next().then(resolve, () => reject(cancelled()));
      });
      if (part === undefined) throw invalid("body", `did not arrive within ${BODY_TIMEOUT_MS / 1000} s`);
      if (part.done) return;
      if (done.aborted) throw cancelled();
      inFlight.reserve(part.value.length);
      heldBytes += part.value.length;
      yield part.value;
    }
  } finally {
    cancelTimer();
    discard(parts).catch(() => {});
  }
}
