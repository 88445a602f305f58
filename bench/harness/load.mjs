/** Reading the clock costs as much as the fastest operations, so only some are timed. */
const TIMED_ONE_IN = 17;

export function quantile(values, share) {
  const sorted = Float64Array.from(values).sort();
  const place = (sorted.length - 1) * share;
  const [below, above] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
  return below + (above - below) * (place % 1);
}

export const latencies = (timesMs) => ({ p50Ms: quantile(timesMs, 0.5), p99Ms: quantile(timesMs, 0.99) });

/**
 * Returns a function that runs one round: `inFlight` loops call `operate` with rising numbers, which go on from round
 * to round, and `check` each result. The round's value is operations a second.
 */
export function steadyLoad(inFlight, operate, check) {
  let next = 0;
  return async (roundMs) => {
    const [first, startMs, timesMs] = [next, performance.now(), []];
    let over = false;
    async function loop() {
      while (!over) {
        const number = next++;
        if (number % TIMED_ONE_IN !== 0) {
          check(await operate(number), number);
          continue;
        }
        const beforeMs = performance.now();
        const result = await operate(number);
        const afterMs = performance.now();
        check(result, number);
        timesMs.push(afterMs - beforeMs);
        over ||= afterMs - startMs >= roundMs;
        // Calls that never leave the process would keep timers and sockets waiting for the whole round.
        if (number % (TIMED_ONE_IN * 1024) === 0) await new Promise(setImmediate);
      }
    }
    await Promise.all(Array.from({ length: inFlight }, loop));
    return { value: ((next - first) * 1000) / (performance.now() - startMs), ...latencies(timesMs) };
  };
}

/** Calls `operate` with each number from `from` up to `to`, 64 at a time. */
export async function forEachNumber(from, to, operate) {
  let next = from;
  async function loop() {
    while (next < to) await operate(next++);
  }
  await Promise.all(Array.from({ length: 64 }, loop));
}

/** Returns a function that runs one round of calls to `read`, which resolves to its bytes. The value is MiB a second. */
export function bulkLoad(read, check) {
  return async (roundMs) => {
    const timesMs = [];
    let [sizeBytes, spentMs] = [0, 0];
    while (spentMs < roundMs) {
      const beforeMs = performance.now();
      const bytes = await read(timesMs.length);
      const tookMs = performance.now() - beforeMs;
      check(bytes, timesMs.length);
      timesMs.push(tookMs);
      spentMs += tookMs;
      sizeBytes += bytes.length;
    }
    return { value: sizeBytes / 2 ** 20 / (spentMs / 1000), ...latencies(timesMs) };
  };
}
