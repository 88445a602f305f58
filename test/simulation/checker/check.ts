import { checkAvailability } from "./availability.js";
import { checkFreshness } from "./freshness.js";
import type { History, Violation } from "./history.js";
import { checkOverlaps, checkTransitions } from "./leases.js";
import { checkWatches } from "./watches.js";

/** Every breach of G1 to G6 that the history proves. Where the order of two things is unknown, either is accepted. */
export function check(history: History): Violation[] {
  return [
    ...checkTransitions(history.transitions ?? []),
    ...checkOverlaps(history),
    ...checkFreshness(history),
    ...checkAvailability(history),
    ...checkWatches(history.watchSteps ?? []),
  ];
}

export function describeViolation({ guarantee, message, evidence }: Violation): string {
  return [`${guarantee}: ${message}`, ...evidence.map((record) => `  ${JSON.stringify(record)}`)].join("\n");
}
