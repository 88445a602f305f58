import { setTimeout as delay } from "node:timers/promises";
import { onAbort } from "../abort.js";
import type { CacheError } from "../error.js";
import { hasCode } from "./source.js";

/** Tries again while the error has one of `codes`, for up to `patienceMs`, as slowly as the coordinator asks. */
export async function retrying<T>(
  codes: readonly string[],
  patienceMs: number,
  signal: AbortSignal,
  attempt: () => Promise<T>,
): Promise<T> {
  let endMs: number | undefined;
  for (let backOffMs = 25; ; backOffMs = Math.min(1000, backOffMs * 2)) {
    try {
      return await attempt();
    } catch (error) {
      signal.throwIfAborted();
      if (!codes.some((code) => hasCode(error, code))) throw error;
      endMs ??= performance.now() + patienceMs;
      const waitMs = ((error as CacheError).retryAfterMs ?? 0) + backOffMs * (0.5 + Math.random());
      if (performance.now() + waitMs > endMs) throw error;
      await delay(waitMs, undefined, { signal }).catch(() => signal.throwIfAborted());
    }
  }
}

/** Ends one caller's wait. The work goes on, because others may be waiting for it too. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return work;
  return new Promise((resolve, reject) => {
    const stop = onAbort(signal, () => reject(signal.reason));
    work.then(resolve, reject).finally(stop);
    if (signal.aborted) reject(signal.reason);
  });
}
