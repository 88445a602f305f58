import { invalid } from "../core/error.js";
import type { ServiceContext } from "../service/context.js";
import { toConnectError } from "./connect-error.js";

/** A request with a single message has this long to send it. */
const BODY_TIMEOUT_MS = 30_000;

/** Reads a single-message body, counting it as in flight until `done` aborts, and giving up on one that never ends. */
export async function* meteredBody(
  body: AsyncIterable<Uint8Array>,
  { inFlight, clock, activity }: ServiceContext,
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
    while (!done.aborted) {
      const part = await new Promise<IteratorResult<Uint8Array> | undefined>((resolve, reject) => {
        interrupt = () => resolve(undefined);
        if (timedOut) interrupt();
        else parts.next().then(resolve, reject);
      });
      if (part?.done) return;
      try {
        if (part === undefined) throw invalid("body", `did not arrive within ${BODY_TIMEOUT_MS / 1000} s`);
        if (!done.aborted) inFlight.reserve(part.value.length);
      } catch (error) {
        throw toConnectError(activity.toCallerError(error));
      }
      heldBytes += part.value.length;
      yield part.value;
    }
    done.throwIfAborted();
  } finally {
    cancelTimer();
  }
}
