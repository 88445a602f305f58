import type { Limits } from "./limits.js";

/** The numbers that an engine's behaviour depends on. */
export interface Rules {
  readonly budgetBytes: number;
  readonly protectionWindowMs: number;
  readonly leaseTtlMs: number;
  /** A pin with no report after this long counts as a failed delivery. */
  readonly pinTtlMs: number;
  readonly stalenessBoundMs: number;
  readonly limits: Limits;
}
