import type { Clock } from "../../../proto/contract/clock.js";
import { KEEPALIVE_MS } from "../../../proto/contract/dataset.js";

/** Yields empty messages until `work` settles, so that a client can tell slow work from a dead coordinator. */
export async function* keepingAlive<T>(clock: Clock, work: Promise<T>): AsyncGenerator<Record<string, never>, T> {
  const finished = work.then((result) => ({ result }));
  for (;;) {
    let cancel = (): void => {};
    const due = new Promise<undefined>((resolve) => {
      cancel = clock.after(KEEPALIVE_MS, () => resolve(undefined));
    });
    const outcome = await Promise.race([finished, due]).finally(cancel);
    if (outcome !== undefined) return outcome.result;
    yield {};
  }
}
