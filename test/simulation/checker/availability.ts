// G6: a cache fault neither fails nor hangs the caller's work, and a process without a coordinator computes once.
import type { Call, Computation, History, Violation } from "./history.js";
import { faultsDuring, groupBy, isRead, matches, NEVER, writesOf } from "./relations.js";

/** Failures of the work itself, or of the caller's patience. */
const WORK_ERRORS = ["COMPUTE_FAILED", "PRODUCER_FAILED", "LEASES_ABANDONED", "AbortError"];
const CACHE_FAULTS = ["UNAVAILABLE", "RATE_LIMITED", "OVERLOADED", "INTERNAL"];

function allowedErrors(call: Call): readonly string[] {
  if (isRead(call)) return call.call === "get" ? [] : WORK_ERRORS;
  return call.call === "set" && !call.waitForMirrors && !call.ifAbsent ? [] : CACHE_FAULTS;
}

function problemOf(history: History, call: Call): string | undefined {
  const suffered = (kind: string): boolean =>
    faultsDuring(history, call.process, call.startMs, call.endMs ?? NEVER).some((fault) => fault.kind === kind);
  if (call.endMs === undefined) return suffered("crash") || suffered("close") ? undefined : "never ended";
  if (call.error === "CLOSED" && suffered("close")) return undefined;
  if (call.error !== undefined) return allowedErrors(call).includes(call.error) ? undefined : `threw ${call.error}`;
  if (call.call === "getOrCompute" && call.value === undefined) return "returned no value";
  const tookMs = call.endMs - call.startMs;
  if (call.call === "get" && tookMs > (history.longestGetMs ?? NEVER) && !suffered("pause")) {
    return `took ${tookMs.toFixed(1)} ms`;
  }
  return undefined;
}

/** The protocol has callers share a computation only within one outage, and if they agree on what they want. */
function flightOf({ process, connections, key, subject, fingerprint, staleWhileRevalidateMs }: Computation): string {
  return JSON.stringify([process, connections, key, subject, fingerprint, staleWhileRevalidateMs]);
}

function checkOncePerProcess(history: History): Violation[] {
  const writes = writesOf(history);
  const local = history.computations.filter(({ source, force }) => source === "degraded" && !force);
  const violations: Violation[] = [];
  for (const group of groupBy(local, flightOf).values()) {
    group.sort((a, b) => a.startMs - b.startMs);
    for (const [place, first] of group.entries()) {
      const second = group[place + 1];
      if (second === undefined || second.startMs >= (first.endMs ?? NEVER)) continue;
      // After the process's own write, G3 forbids joining. Until a flight has its answer, any tag or subject may match.
      const detached = writes.some(
        ({ call, selector }) =>
          call.process === first.process &&
          call.startMs <= second.startMs &&
          (call.endMs ?? NEVER) >= Math.min(first.askedMs, second.askedMs) &&
          (matches(selector, first) || selector.kind === "tag" || selector.kind === "subject"),
      );
      if (detached) continue;
      const message = `${first.process} computed ${first.key} twice at once without a coordinator`;
      violations.push({ guarantee: "G6", message, evidence: [first, second] });
    }
  }
  return violations;
}

function checkAnnounced(history: History): Violation[] {
  const silent = history.calls.filter(isRead).filter(({ degraded }) => degraded === false);
  const callsAt = groupBy(silent, ({ process, key, startMs }) => JSON.stringify([process, key, startMs]));
  return history.computations.flatMap((computation): Violation[] => {
    const { process, key, askedMs, source } = computation;
    const [call] = (source === "degraded" && callsAt.get(JSON.stringify([process, key, askedMs]))) || [];
    const message = `${process} computed ${key} without a coordinator and did not say so`;
    return call ? [{ guarantee: "G6", message, evidence: [call, computation] }] : [];
  });
}

export function checkAvailability(history: History): Violation[] {
  const failed = history.calls.flatMap((call): Violation[] => {
    const problem = problemOf(history, call);
    return problem ? [{ guarantee: "G6", message: `${call.process}'s ${call.call} ${problem}`, evidence: [call] }] : [];
  });
  return [...failed, ...checkOncePerProcess(history), ...checkAnnounced(history)];
}
