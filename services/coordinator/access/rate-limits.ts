import type { Clock } from "../../../proto/contract/clock.js";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError } from "../core/error.js";

const MINUTE_MS = 60_000;

/** Holds a minute's operations and refills evenly. */
interface Bucket {
  readonly opsPerMinute: number;
  /** In operations times MINUTE_MS, so that whole milliseconds refill whole units. */
  spent: number;
  atMs: number;
}

/** One token bucket for each namespace that has a rate, and so no more of them than the configuration names. */
export class RateLimits {
  #buckets = new Map<string, Bucket>();

  constructor(private readonly clock: Pick<Clock, "now">) {}

  /** What a namespace has spent stays spent, so that a reload is no way around its limit. */
  configure(rates: ReadonlyMap<string, number>): void {
    const buckets = new Map<string, Bucket>();
    for (const [namespace, opsPerMinute] of rates) {
      const old = this.#buckets.get(namespace);
      if (old) this.#refill(old);
      const spent = Math.min(old?.spent ?? 0, opsPerMinute * MINUTE_MS);
      buckets.set(namespace, { opsPerMinute, spent, atMs: this.clock.now() });
    }
    this.#buckets = buckets;
  }

  /** A refused operation costs nothing. */
  take(namespace: string): void {
    const bucket = this.#buckets.get(namespace);
    if (bucket === undefined) return;
    this.#refill(bucket);
    const excess = bucket.spent + MINUTE_MS - bucket.opsPerMinute * MINUTE_MS;
    if (excess <= 0) {
      bucket.spent += MINUTE_MS;
      return;
    }
    const retryAfterMs = Math.ceil(excess / bucket.opsPerMinute);
    const limit = `its limit of ${bucket.opsPerMinute} operations a minute`;
    const message = `namespace ${JSON.stringify(namespace)} is over ${limit}; try again in ${retryAfterMs}ms`;
    throw new CoordinatorError(ErrorReason.RATE_LIMITED, message, { field: "opsPerMinute", retryAfterMs });
  }

  #refill(bucket: Bucket): void {
    const nowMs = this.clock.now();
    bucket.spent = Math.max(0, bucket.spent - (nowMs - bucket.atMs) * bucket.opsPerMinute);
    bucket.atMs = nowMs;
  }
}
