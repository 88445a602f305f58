// What /status/data answers. Only the page of the same release reads it, so it may change at any time.
// Keys and names in it are for display: clipped, with control characters escaped.

/** Reads by who answered them, and the compute time behind them. */
export interface Traffic {
  readonly mirrorHits: number;
  readonly hits: number;
  readonly joined: number;
  readonly misses: number;
  readonly savedMs: number;
  readonly spentMs: number;
}

export interface Step extends Traffic {
  /** Longer than the report's `stepMs` if the coordinator was stalled. */
  readonly spanMs: number;
}

export interface Computation {
  readonly namespace: string;
  readonly key: string;
  readonly ageMs: number;
  readonly waiters: number;
}

export interface FeedEvent {
  readonly namespace: string;
  readonly cause: "invalidate" | "overwrite" | "fingerprint" | "shred";
  readonly kind: "key" | "prefix" | "tag" | "subject" | "all";
  readonly value: string;
  /** Absent if it happened while no page was open, since a log holds no times. */
  readonly ageMs?: number;
}

export interface MirrorGroup {
  readonly namespace: string;
  readonly mirrors: number;
  readonly lagEvents: number;
}

/** What the engine holds. Each list has only the rows that matter most. */
export interface Contents {
  readonly memory: Record<"delivered" | "protected" | "pending", { entries: number; sizeBytes: number }>;
  readonly leases: number;
  readonly waiters: number;
  readonly computations: readonly Computation[];
  readonly mirrors: number;
  readonly mirrorGroups: readonly MirrorGroup[];
  /** Newest first. */
  readonly events: readonly FeedEvent[];
}

export interface Report {
  readonly version: string;
  readonly engine: "memory" | "redis";
  readonly uptimeMs: number;
  readonly budgetBytes: number;
  readonly stalenessBoundMs: number;
  readonly principal: { readonly name: string; readonly admin: boolean; readonly homeNamespace: string };
  /** All that the caller may read, whichever one it asked for, spelt exactly. */
  readonly namespaces: readonly string[];
  /** Since the start. */
  readonly total: Traffic;
  readonly stepMs: number;
  readonly maxSteps: number;
  /** Oldest first. */
  readonly steps: readonly Step[];
  /** Absent while the engine is out of reach. */
  readonly contents?: Contents;
}
