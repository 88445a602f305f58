const BOUNDS_MS = [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 1000];

/** As in Prometheus, each bucket counts everything up to its bound, and `count` is the bucket without one. */
export interface LatencyHistogram {
  count: number;
  sumMs: number;
  buckets: { upToMs: number; count: number }[];
}

export class Latency {
  readonly #histogram: LatencyHistogram = {
    count: 0,
    sumMs: 0,
    buckets: BOUNDS_MS.map((upToMs) => ({ upToMs, count: 0 })),
  };

  observe(elapsedMs: number): void {
    this.#histogram.count++;
    this.#histogram.sumMs += elapsedMs;
    for (const bucket of this.#histogram.buckets) if (elapsedMs <= bucket.upToMs) bucket.count++;
  }

  snapshot(): LatencyHistogram {
    return { ...this.#histogram, buckets: this.#histogram.buckets.map((bucket) => ({ ...bucket })) };
  }
}
