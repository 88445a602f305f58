import type { Session } from "../service/session.js";
import { toConnectError } from "./connect-error.js";

/** Opens a session and yields its output as fast as Connect can write it, until either side ends the stream. */
export async function* streamSession<Output>(
  signal: AbortSignal,
  open: (onOutput: () => void) => Session<Output>,
): AsyncIterable<Output> {
  let wake = (): void => {};
  const session = open(() => wake());
  const end = (): void => void session.end();
  signal.addEventListener("abort", end, { once: true });
  try {
    while (!signal.aborted) {
      const output = session.take();
      if (output !== undefined) yield output;
      else if (session.ending?.error !== undefined) throw toConnectError(session.ending.error);
      else if (session.ending !== undefined) break;
      else {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
    signal.throwIfAborted();
  } finally {
    signal.removeEventListener("abort", end);
    end();
  }
}
