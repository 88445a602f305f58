import type { Violation, WatchStep } from "./history.js";

/** A watcher gets every event in order and once, or a reset. */
export function checkWatches(steps: readonly WatchStep[]): Violation[] {
  const latest = new Map<string, WatchStep>();
  return steps.flatMap((step): Violation[] => {
    const before = latest.get(step.process);
    latest.set(step.process, step);
    if (before === undefined || step.type === "reset") return [];
    const expected = before.revision + (step.type === "progress" ? 0 : 1);
    if (step.epoch === before.epoch && step.revision === expected) return [];
    return [{ guarantee: "watch", message: `${step.process}'s watch jumped with no reset`, evidence: [before, step] }];
  });
}
