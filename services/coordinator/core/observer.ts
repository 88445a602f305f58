import type { Address } from "./commands.js";

/** An entry, and the value bytes that the whole cache holds just after what happened to it. */
export interface EntryNews extends Address {
  readonly sizeBytes: number;
  readonly usedBytes: number;
}

export type EvictionCause = "budget" | "quota" | "bookkeeping";

/** Hears what only the engine can see. With many coordinators, each event reaches the one that caused it. */
export interface EngineObserver {
  /** `computeMs` is 0 for a Set. */
  stored(entry: EntryNews, computeMs: number): void;
  /** `wasProtected`: it was inside its protection window. */
  evicted(entry: EntryNews, cause: EvictionCause, wasProtected: boolean): void;
  expired(entry: EntryNews): void;
  /** "reported" by the caller, or its pin was "dropped" without a report. */
  deliveryFailed(entry: EntryNews, how: "reported" | "dropped"): void;
  /** A PROTECTED entry was delivered. */
  rescued(entry: EntryNews): void;
  /** A waiter was given the lease of a holder that vanished. */
  takenOver(address: Address): void;
}

export const unobserved: EngineObserver = {
  stored() {},
  evicted() {},
  expired() {},
  deliveryFailed() {},
  rescued() {},
  takenOver() {},
};
