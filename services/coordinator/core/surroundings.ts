import type { DeadlineQueue } from "./deadlines.js";
import type { EngineObserver } from "./observer.js";
import type { Rules } from "./rules.js";

/** What the core is handed, so that it needs no clock, randomness or I/O of its own. */
export interface Inputs {
  readonly rules: Rules;
  readonly observer: EngineObserver;
  /** Monotonic, in whole milliseconds. */
  now(): number;
  /** A new unguessable string of letters, digits, "-" and "_". */
  token(): string;
}

/** The inputs, and the queue on which the core's parts time their leases, pins and mirrors. */
export interface Surroundings extends Inputs {
  readonly timeouts: DeadlineQueue;
}
