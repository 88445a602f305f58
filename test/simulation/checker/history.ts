// What happened in one run, as plain JSON. Every time is in milliseconds on one monotonic clock that all processes
// share. Equal times count as concurrent. Every value is a string that is computed or set exactly once.
import type { Selector } from "../../../proto/contract/selector-index.js";

/** What selectors look at, and the fingerprint that a call stated. */
export interface Described {
  readonly key: string;
  readonly tags?: readonly string[];
  readonly subject?: string;
  readonly fingerprint?: string;
}

interface CallBase {
  /** Names one client. A restarted process gets a new name. */
  readonly process: string;
  readonly startMs: number;
  /** Absent: it never ended. */
  endMs?: number;
  /** The `code` of what it threw, else the `name`. A compute function that fails on purpose uses COMPUTE_FAILED. */
  error?: string;
}

export interface Read extends CallBase, Described {
  /** An "acquire" lasts until the caller has a value, its own publish included. */
  readonly call: "getOrCompute" | "acquire" | "get";
  readonly force?: boolean;
  readonly staleWhileRevalidateMs?: number;
  readonly staleIfErrorMs?: number;
  /** Absent: a miss. */
  value?: string;
  /** Whether the client announced, while the call ran, that it went on with this key without the coordinator. */
  degraded?: boolean;
  /** For an "acquire" that published: whether the value was stored. */
  stored?: boolean;
}

export interface SetCall extends CallBase, Described {
  readonly call: "set";
  readonly value: string;
  readonly waitForMirrors?: boolean;
  readonly ifAbsent?: boolean;
  /** The TTL. Absent: it never expires. */
  readonly lifetimeMs?: number;
  stored?: boolean;
}

export interface InvalidateCall extends CallBase {
  /** The selector of "setFingerprint" is its subject. */
  readonly call: "invalidate" | "setFingerprint";
  readonly selector: Selector;
  readonly waitForMirrors?: boolean;
  /** What "setFingerprint" answered. */
  changed?: boolean;
}

export type Call = Read | SetCall | InvalidateCall;

/** One run of a compute function, or the work between a handle's miss and its publish. */
export interface Computation extends Described {
  readonly process: string;
  readonly value: string;
  /** When the call that ran it started. */
  readonly askedMs: number;
  readonly startMs: number;
  /** Absent: it never ended. */
  endMs?: number;
  /** As `Handle.source`. Absent: not known, and G1 and "once per process" pass it over. */
  source?: "lease" | "degraded" | "bypass";
  readonly force?: boolean;
  readonly staleWhileRevalidateMs?: number;
  /** How often the process had connected by then, which tells one outage from the next. */
  readonly connections?: number;
}

/** A time in which leases may lapse: a cut, a stall, a restart, a failover. */
export interface Fault {
  /** A "crash" or a "close" ends a client for good, and a "pause" stops it. Any other kind is only a label. */
  readonly kind: string;
  /** Absent: it touches every process. */
  readonly process?: string;
  readonly startMs: number;
  /** Absent: it never ended. */
  endMs?: number;
}

/** One transition inside the engine. Tokens are unique across restarts. */
export type Transition = { readonly atMs: number } & (
  | ({ readonly step: "granted"; readonly token: string; readonly ttlMs: number } & Described)
  | { readonly step: "renewed"; readonly token: string }
  /** The holder failed the lease or gave it back, or its stream closed. */
  | { readonly step: "dropped"; readonly token: string }
  /** `shared`: the value was stored or reached waiters. `tags` are those added at the publish. */
  | { readonly step: "published"; readonly token: string; readonly shared: boolean; readonly tags: readonly string[] }
  /** An invalidation, a write or a changed fingerprint. A restart counts as an invalidation of all. */
  | { readonly step: "invalidated"; readonly selector: Selector }
);

/** What one `watch` yielded. */
export interface WatchStep {
  readonly process: string;
  readonly type: "invalidation" | "fingerprint" | "progress" | "reset";
  readonly epoch: string;
  readonly revision: number;
}

export interface History {
  readonly stalenessBoundMs: number;
  readonly calls: readonly Call[];
  readonly computations: readonly Computation[];
  readonly faults: readonly Fault[];
  /** The processes that have no mirror, and so no right to lag. */
  readonly withoutMirror?: readonly string[];
  /** The processes that chose `offline: "serve-stale"`. */
  readonly servingStale?: readonly string[];
  /** How long a `get` may take in a process that is not paused. Absent: not checked. */
  readonly longestGetMs?: number;
  /** In the engine's order. Absent, as when recorded from outside: G1 and G2 rest on the calls alone. */
  readonly transitions?: readonly Transition[];
  /** In order, from at most one watch for each process. */
  readonly watchSteps?: readonly WatchStep[];
}

export interface Violation {
  /**
   * "value": a read got something that was never its key's value, had expired, or has another fingerprint.
   * "watch": a watcher missed an event without a reset, or got one twice.
   */
  readonly guarantee: "G1" | "G2" | "G3" | "G4" | "G5" | "G6" | "value" | "watch";
  readonly message: string;
  /** The records that contradict each other. */
  readonly evidence: readonly (Call | Computation | Transition | WatchStep)[];
}
