import type { ConnectOptions } from "../../clients/typescript/api.js";
import type { Rules } from "../../services/coordinator/core/rules.js";
import { DEFAULT_RULES } from "../../services/coordinator/settings.js";
import type { Random } from "./world/random.js";

export const FAULT_KINDS = [
  "delay",
  "cut",
  "partition",
  "partition-up",
  "partition-down",
  "pause",
  "crash",
  "close",
  "coordinator-pause",
  "coordinator-crash",
  "coordinator-stop",
  "coordinator-log-stall",
  "trim",
  "wall-clock",
] as const;
export type FaultKind = (typeof FAULT_KINDS)[number];

export const MAX_TIMEOUT_MS = 900;

/**
 * What sets one run apart. Each turns features and faults on or off wholesale, because a run with a little of
 * everything rarely lets an entry live long enough for a rare interleaving to reach it.
 */
export interface Scenario {
  readonly rules: Rules;
  readonly clients: readonly ConnectOptions[];
  readonly keys: readonly string[];
  readonly durationMs: number;
  readonly slowestLinkMs: number;
  /** How long the engine may take to hand back what it read, as one behind a network does. 0: no time. */
  readonly engineLagMs: number;
  readonly longestWorkMs: number;
  readonly bursts: number;
  readonly races: number;
  readonly writeShare: number;
  readonly barrierShare: number;
  readonly faults: readonly FaultKind[];
  readonly features: readonly (typeof FEATURES)[number][];
}

const FEATURES = [
  "handles",
  "ttl",
  "stale",
  "fingerprints",
  "force",
  "aborts",
  "failures",
  "large values",
  "mixed tags",
] as const;

function clientOf(random: Random): ConnectOptions {
  const mirror = random.pick([true, true, true, true, false, false, { maxBytes: "700B" }]);
  return {
    mirror,
    offline: mirror && random.chance(0.05) ? "serve-stale" : "compute",
    timeout: `${random.pick([200, MAX_TIMEOUT_MS])}ms`,
  };
}

export function scenarioOf(random: Random): Scenario {
  const stalenessBoundMs = random.pick([300, 1000, 2000]);
  const leaseTtlMs = random.pick([300, 1000, 3000]);
  const limits = { ...DEFAULT_RULES.limits, maxLogEvents: random.pick([2, 8, 40]) };
  const budgetBytes = random.pick([1e9, 1e9, 1e9, 1e9, 1e9, 100_000, 12, 0]);
  const faultKinds = [random.pick(FAULT_KINDS), ...random.some(FAULT_KINDS, 0.3)];
  return {
    rules: { budgetBytes, leaseTtlMs, stalenessBoundMs, pinTtlMs: 2000, protectionWindowMs: 3000, limits },
    clients: Array.from({ length: random.pick([2, 3, 4]) }, () => clientOf(random)),
    keys: ["a:1", "a:2", "b:1", "b:2"].slice(0, random.pick([1, 2, 4])),
    durationMs: stalenessBoundMs * random.between(4, 10),
    slowestLinkMs: random.pick([2, 10, 40]),
    longestWorkMs: random.pick([5, 100, 2 * leaseTtlMs]),
    engineLagMs: random.pick([0, 0, 3, 20]),
    bursts: random.pick([5, 25, 50]),
    races: 6,
    writeShare: random.pick([0.08, 0.2, 0.4]),
    barrierShare: random.pick([0.1, 0.5, 1]),
    faults: Array.from({ length: random.pick([0, 2, 4, 6, 10]) }, () => random.pick(faultKinds)),
    features: random.some(FEATURES, 0.4),
  };
}
