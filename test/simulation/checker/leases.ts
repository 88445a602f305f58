// G1 and G2 as the engine's transitions show them, and G1 as far as it shows from outside.
import type { Selector } from "../../../proto/contract/selector-index.js";
import type { Computation, History, Transition, Violation } from "./history.js";
import { faultsDuring, groupBy, matches, NEVER, writesOf } from "./relations.js";

interface Lease {
  readonly grant: Extract<Transition, { step: "granted" }>;
  /** How many fences there had been at the grant. */
  readonly fencesBefore: number;
  liveUntilMs: number;
}

export function checkTransitions(transitions: readonly Transition[]): Violation[] {
  const leases = new Map<string, Lease>();
  const fences: { selector: Selector; by: Transition }[] = [];
  const violations: Violation[] = [];
  const fenceOf = ({ grant, fencesBefore }: Lease, moreTags: readonly string[] = []): Transition | undefined => {
    const described = { ...grant, tags: [...(grant.tags ?? []), ...moreTags] };
    return fences.slice(fencesBefore).find(({ selector }) => matches(selector, described))?.by;
  };
  const hold = (lease: Lease, now: Transition): void => {
    for (const other of leases.values()) {
      if (other === lease || other.grant.key !== lease.grant.key) continue;
      if (other.liveUntilMs <= now.atMs || fenceOf(other)) continue;
      const message = `two leases on ${lease.grant.key} are live at once`;
      violations.push({ guarantee: "G1", message, evidence: [other.grant, now] });
    }
    lease.liveUntilMs = now.atMs + lease.grant.ttlMs;
  };

  for (const transition of transitions) {
    if (transition.step === "invalidated") {
      fences.push({ selector: transition.selector, by: transition });
      continue;
    }
    if (transition.step === "granted") {
      leases.set(transition.token, { grant: transition, fencesBefore: fences.length, liveUntilMs: 0 });
    }
    const lease = leases.get(transition.token);
    if (transition.step === "published" && transition.shared) {
      const fence = lease && fenceOf(lease, transition.tags);
      if (lease === undefined || fence !== undefined) {
        const message = `a value was accepted under lease ${transition.token}, which was ${fence ? "fenced" : "unknown"}`;
        const evidence = [lease?.grant, fence, transition].filter((record) => record !== undefined);
        violations.push({ guarantee: "G2", message, evidence });
      }
      if (lease) fences.push({ selector: { kind: "key", value: lease.grant.key }, by: transition });
    }
    if (lease === undefined) continue;
    if (transition.step === "granted" || transition.step === "renewed") hold(lease, transition);
    else lease.liveUntilMs = 0;
  }
  return violations;
}

/** Two leased computations of a key may overlap only if a write or a fault could have ended one of the leases. */
export function checkOverlaps(history: History): Violation[] {
  const writes = writesOf(history);
  const violations: Violation[] = [];
  const disturbed = ({ process, askedMs, endMs = NEVER }: Computation): boolean =>
    faultsDuring(history, process, askedMs, endMs).length > 0;

  for (const computations of groupBy(history.computations, ({ key }) => key).values()) {
    const leased = computations.filter(({ source }) => source === "lease").sort((a, b) => a.startMs - b.startMs);
    for (const [place, first] of leased.entries()) {
      for (const second of leased.slice(place + 1)) {
        if (second.startMs >= (first.endMs ?? NEVER)) break;
        const [fromMs, toMs] = [Math.min(first.askedMs, second.askedMs), second.startMs];
        const faulty = [first, second].some(({ process }) => faultsDuring(history, process, fromMs, toMs).length > 0);
        const written = writes.some(
          ({ call, selector, settledMs }) =>
            call.startMs <= toMs && settledMs >= fromMs && (matches(selector, first) || matches(selector, second)),
        );
        // A third holder whose lease lapsed earlier fences the first when its publish arrives.
        const overtaken = computations.some(
          (third) =>
            third !== first &&
            third !== second &&
            (third.endMs ?? NEVER) <= toMs &&
            (third.endMs ?? NEVER) >= fromMs - history.stalenessBoundMs &&
            disturbed(third),
        );
        if (faulty || written || overtaken) continue;
        const message = `${first.process} and ${second.process} computed ${first.key} at once, each under a lease`;
        violations.push({ guarantee: "G1", message, evidence: [first, second] });
      }
    }
  }
  return violations;
}
