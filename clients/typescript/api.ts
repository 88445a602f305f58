import type { DatasetOptions, DatasetStats, Datasets, DiskOptions } from "./datasets/api.js";

/** A number with a unit, such as "300ms", "10s", "5m", "2h" or "30d". Only 0 goes without. */
export type Duration = string | 0;
/** A number with a unit, such as "100B", "0.5GB" or "256MiB". Only 0 goes without. */
export type Size = string | 0;

export type EntryState = "PENDING" | "DELIVERED" | "PROTECTED";
export type Outcome = "delivered" | "failed";

/** The coordinator's reasons, as in error.proto, and CLOSED for a call that met `close`. */
export type ErrorCode =
  | "INVALID_ARGUMENT"
  | "LIMIT_EXCEEDED"
  | "UNAUTHENTICATED"
  | "PERMISSION_DENIED"
  | "RATE_LIMITED"
  | "OVERLOADED"
  | "PRODUCER_FAILED"
  | "LEASES_ABANDONED"
  | "UNAVAILABLE"
  | "CANCELLED"
  | "NOT_FOUND"
  | "CHANGED"
  | "INTERNAL"
  | "CLOSED";

export interface ConnectOptions {
  /** One coordinator, or several that share a Redis. Default: `ONCECACHE_URL`, else http://127.0.0.1:7777. */
  url?: string | readonly string[];
  /** Default: `ONCECACHE_NAMESPACE`, else the principal's own, else "default". */
  namespace?: string;
  /** Default: `ONCECACHE_TOKEN`. */
  token?: string;
  /** PEM contents for an https URL. `cert` and `key` are for mutual TLS. */
  tls?: { ca?: string | Uint8Array; cert?: string | Uint8Array; key?: string | Uint8Array };
  /** How values become bytes. Default: "json". */
  codec?: "json" | "text" | "bytes";
  /** With the bytes codec, false hands every caller the same buffer, which none may change. Default: true. */
  copyBytes?: boolean;
  /** The in-process copy. `file` keeps it between runs. Default: on, with 256MB. */
  mirror?: boolean | { maxBytes?: Size; file?: string };
  /** With no coordinator, "serve-stale" lets the mirror answer past its staleness bound. Default: "compute". */
  offline?: "compute" | "serve-stale";
  /** How long a silent coordinator may delay a call. Default: "900ms". */
  timeout?: Duration;
  /** Report calls as spans to the tracer provider registered with `@opentelemetry/api`. Default: false. */
  tracing?: boolean;
  /** A second tier, for datasets and large results. Default: on if `ONCECACHE_DIR` is set. */
  disk?: DiskOptions | false;
  datasets?: DatasetOptions;
}

export interface EntryOptions {
  /** Default: never expires. */
  ttl?: Duration;
  /** Shortens each TTL by a random share of itself, up to this one (0 to 1). Default: 0. */
  ttlJitter?: number;
  tags?: readonly string[];
  subject?: string;
  /** The subject's fingerprint that this call works from. If it is not current, nothing is served or stored. */
  fingerprint?: string;
  /** For this long past its TTL, serve the old value while one caller in the fleet refreshes it. */
  staleWhileRevalidate?: Duration;
  /** For this long past its TTL, serve the old value when computing a new one fails. */
  staleIfError?: Duration;
}

export interface ComputeOptions extends EntryOptions {
  /** Ends this caller's wait. The work goes on, and its result is PROTECTED if nobody received it. */
  signal?: AbortSignal;
  /** Compute again and replace the entry. */
  force?: boolean;
}

export type AcquireOptions = Omit<ComputeOptions, "staleWhileRevalidate" | "staleIfError">;

export interface BarrierOptions {
  /** Return only when no mirror in any process can serve the older value. */
  waitForMirrors?: boolean;
}

export interface FailOptions {
  /** Give later callers the same answer for this long. Default: the next caller computes. */
  errorTtl?: Duration;
  /** Up to 64 KiB for the waiters, who find it on their error. */
  data?: Uint8Array;
}

/** One caller's hold on a key. End it with `release`, `fail` or `unshare`; doing so twice changes nothing. */
export interface Handle<T> {
  /** False: compute the value, then `publish` it. */
  readonly hit: boolean;
  /**
   * "mirror", "coordinator" and "joined" (waited for another's computation) are hits. With "lease" this caller
   * computes for the fleet, with "degraded" for its process, and with "bypass" for itself.
   */
  readonly source: "mirror" | "coordinator" | "joined" | "lease" | "degraded" | "bypass";
  /** The value that was hit or published. Throws before there is one. */
  readonly value: T;
  /** The entry's state when it was hit or published; undefined if it is not stored. */
  readonly state: EntryState | undefined;
  /** The subject's fingerprint, as the coordinator answered it. */
  readonly fingerprint: string | undefined;
  /** `tags` are added to those given to `acquire`. Resolves to whether the value was stored. */
  publish(value: T, options?: Pick<EntryOptions, "ttl" | "ttlJitter" | "tags">): Promise<boolean>;
  /** Gives every waiter this error. */
  fail(error: unknown, options?: FailOptions): Promise<void>;
  /** Sends every waiter off to compute for itself, and later callers too during `errorTtl`. */
  unshare(options?: Pick<FailOptions, "errorTtl">): Promise<void>;
  /** Reports the delivery. Before a publish, it passes the lease to the next waiter. */
  release(outcome: Outcome): Promise<void>;
}

export interface EntryInfo {
  state: EntryState;
  sizeBytes: number;
  tags: string[];
  subject: string | undefined;
  fingerprint: string | undefined;
  /** What is left of the TTL. */
  ttlMs: number | undefined;
  /** What is left of a PROTECTED entry's window. */
  protectionMs: number | undefined;
  ageMs: number;
  pins: number;
  computing: boolean;
  waiters: number;
}

export type Selector = { key: string } | { prefix: string } | { tag: string } | { subject: string } | { all: true };

export type ResetReason = "trimmed" | "epoch-changed" | "unknown-cursor";

export type WatchEvent = { cursor: string } & (
  | { type: "invalidation"; selector: Selector; overwritten: boolean }
  | { type: "fingerprint"; subject: string; fingerprint: string | undefined }
  | { type: "progress" }
  | { type: "reset"; reason: ResetReason }
);

export interface CacheEvents {
  connected: { url: string };
  disconnected: { url: string; error: Error };
  /** The mirror was emptied because events may have been missed. */
  reset: { reason: ResetReason };
  /** A call went on without the coordinator. */
  degraded: { key: string; error: Error };
}

export interface CacheStats {
  connected: boolean;
  /** Reads answered without computing here: the sum of the next three. */
  hits: number;
  mirrorHits: number;
  remoteHits: number;
  /** Reads that waited for another caller's computation, in this process or another. */
  joined: number;
  misses: number;
  /** Computations run in this process. */
  computed: number;
  /** Calls that went on without the coordinator. */
  degraded: number;
  /** Computations that stated an old fingerprint, were unshareable, or had no right to write. */
  bypassed: number;
  /** Results that were invalidated while they were computed. */
  fenced: number;
  staleServed: number;
  reconnects: number;
  resets: number;
  mirrorEntries: number;
  mirrorBytes: number;
  datasets: DatasetStats;
}

/** `V` is what the codec carries: anything JSON can hold, a string, or bytes. */
export interface Cache<V = unknown> {
  /** Returns the cached value, or runs `compute` once for the whole fleet. Returning counts as delivery. */
  getOrCompute<T extends V>(key: string, compute: () => T | Promise<T>, options?: ComputeOptions): Promise<T>;
  /** The long form, for callers who learn the outcome of a delivery later. */
  acquire<T extends V = V>(key: string, options?: AcquireOptions): Promise<Handle<T>>;
  /** Undefined on a miss, which includes having no coordinator. */
  get<T extends V = V>(key: string, options?: Pick<EntryOptions, "subject" | "fingerprint">): Promise<T | undefined>;
  /** Resolves to whether the value was stored. With `waitForMirrors` or `ifAbsent`, a cache fault throws. */
  set(key: string, value: V, options?: EntryOptions & BarrierOptions & { ifAbsent?: boolean }): Promise<boolean>;
  inspect(key: string): Promise<EntryInfo | undefined>;
  /** Throws if the coordinator did not confirm it. */
  invalidate(selector: Selector, options?: BarrierOptions): Promise<{ removed: number; cursor: string }>;
  /** A change invalidates the subject; null forgets its fingerprint. Throws if the coordinator did not confirm it. */
  setFingerprint(
    subject: string,
    fingerprint: string | null,
    options?: BarrierOptions,
  ): Promise<{ changed: boolean; removed: number }>;
  getFingerprint(subject: string): Promise<string | undefined>;
  /** Every event after `cursor` (default: from now), or a reset. It resumes by itself, until `signal` or `close`. */
  watch(options?: { cursor?: string; signal?: AbortSignal }): AsyncIterable<WatchEvent>;
  /** Returns a way to stop listening. */
  on<E extends keyof CacheEvents>(event: E, listener: (details: CacheEvents[E]) => void): () => void;
  /** Large files, read through memory and disk. */
  readonly datasets: Datasets;
  stats(): CacheStats;
  /** Sends what is still queued, saves the mirror if it has a file, wipes the disk tier, and disconnects. */
  close(): Promise<void>;
}
