// G2 to G5 as callers see them: no read is served a value that a write had made out of date for that reader.
import type { Computation, History, Read, SetCall, Violation } from "./history.js";
import { groupBy, isRead, matches, NEVER, type Write, writesOf } from "./relations.js";

type Origin = Computation | SetCall;

/** A write that starts after this moment is newer than the value. */
function fixedMs(origin: Origin): number {
  if (!("call" in origin)) return origin.startMs;
  return origin.stored ? (origin.endMs ?? NEVER) : NEVER;
}

function wrongValue(read: Read, origin: Origin): string | undefined {
  if (origin.key !== read.key) return "belongs to another key";
  const madeMs = "call" in origin ? origin.startMs : (origin.endMs ?? NEVER);
  if (madeMs > (read.endMs ?? NEVER)) return "did not exist yet";
  if (read.fingerprint && origin.fingerprint && read.fingerprint !== origin.fingerprint) {
    return "has another fingerprint than the call stated";
  }
  const staleMs = Math.max(read.staleWhileRevalidateMs ?? 0, read.staleIfErrorMs ?? 0);
  if ("call" in origin && fixedMs(origin) + (origin.lifetimeMs ?? NEVER) + staleMs < read.startMs) {
    return "had expired";
  }
  // With staleIfError, a forced computation that fails falls back on the entry.
  if (read.force && !read.staleIfErrorMs && fixedMs(origin) < read.startMs) return "is older than the forced call";
  return undefined;
}

/** The guarantee that forbids serving `origin` to `read` after `write`, if any does. */
function forbiddenBy(history: History, read: Read, origin: Origin, write: Write): Violation["guarantee"] | undefined {
  if (write.confirmedMs >= read.startMs) return undefined;
  if (write.call.process === read.process) return "G3";
  const computedHere = !("call" in origin) && origin.process === read.process;
  // G6 has callers without a coordinator share one computation, and nothing can tell them of an invalidation.
  if (computedHere && read.degraded) return undefined;
  const finishedLater = !("call" in origin) && (origin.endMs ?? NEVER) > write.confirmedMs;
  if (finishedLater && !computedHere) return "G2";
  if (read.degraded && history.servingStale?.includes(read.process)) return undefined;
  if (write.barrier) return "G5";
  const allowedLagMs = history.withoutMirror?.includes(read.process) ? 0 : history.stalenessBoundMs;
  return write.confirmedMs + allowedLagMs < read.startMs ? "G4" : undefined;
}

export function checkFreshness(history: History): Violation[] {
  const sets = history.calls.filter((call) => call.call === "set");
  const origins = groupBy<Origin>([...history.computations, ...sets], ({ value }) => value);
  const confirmed = writesOf(history).filter(({ confirmedMs }) => confirmedMs !== NEVER);
  const served = history.calls.filter(isRead).filter(({ value }) => value !== undefined);
  const violations: Violation[] = [];

  for (const [value, reads] of groupBy(served, (read) => String(read.value))) {
    const [origin, twin] = origins.get(value) ?? [];
    if (twin !== undefined) throw new Error(`the history makes the value ${value} twice`);
    if (origin === undefined) {
      violations.push({ guarantee: "value", message: `nobody computed or set ${value}`, evidence: reads });
      continue;
    }
    const newer = confirmed.filter(({ call, selector }) => call.startMs > fixedMs(origin) && matches(selector, origin));
    for (const read of reads) {
      const problem = wrongValue(read, origin);
      if (problem) violations.push({ guarantee: "value", message: `${value} ${problem}`, evidence: [origin, read] });
      const broken = new Map(newer.map((write) => [forbiddenBy(history, read, origin, write), write]));
      for (const [guarantee, { call, confirmedMs }] of broken) {
        if (guarantee === undefined) continue;
        const lag = `${(read.startMs - confirmedMs).toFixed(1)} ms after ${call.process}'s ${call.call} returned`;
        const message = `${read.process} asked for ${read.key} ${lag}, and was served the older ${value}`;
        violations.push({ guarantee, message, evidence: [origin, call, read] });
      }
    }
  }
  return violations;
}
