import { BypassReason, State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Claim, Computation, Waiter } from "./claims.js";
import type { AcquireCommand, AcquireResult, GetCommand, GetResult, Hit } from "./commands.js";
import type { Deliveries } from "./deliveries.js";
import { type Entry, labelsOf } from "./entry.js";
import { CoordinatorError, type Failure, leasesAbandoned, producerFailed } from "./error.js";
import type { Leases } from "./leases.js";
import { MAX_ABANDONED_LEASES } from "./limits.js";
import type { Namespace } from "./namespace.js";
import type { Store } from "./store.js";
import type { Surroundings } from "./surroundings.js";

/** Whether a call that states one fingerprint (or none) may have what was computed from another. */
const agrees = (stated: string, actual: string): boolean => stated === "" || stated === actual;

/** Whether the subject has moved on from the fingerprint that the call states. */
export function outdated(
  space: Namespace,
  { subject, fingerprint }: { subject: string; fingerprint: string },
): boolean {
  return fingerprint !== "" && !agrees(space.fingerprintOf(subject), fingerprint);
}

function bypass(space: Namespace, command: AcquireCommand, reason: BypassReason): AcquireResult {
  return { kind: "bypass", reason, fingerprint: space.fingerprintOf(command.subject) };
}

/** Answers Get and Acquire, and the waiters of a lease that has ended. */
export class Reads {
  constructor(
    private readonly world: Surroundings,
    private readonly store: Store,
    private readonly deliveries: Deliveries,
    private readonly leases: Leases,
  ) {}

  get(space: Namespace, command: GetCommand): GetResult {
    const entry = outdated(space, command) ? undefined : this.store.find(space, command.key, command.maxStaleMs);
    const usable = entry !== undefined && agrees(command.fingerprint, entry.labels.fingerprint);
    return {
      hit: usable ? this.#hit(entry, undefined, false) : undefined,
      fingerprint: space.fingerprintOf(command.subject),
    };
  }

  /** Answers the caller, or leaves it waiting. */
  acquire(space: Namespace, waiter: Waiter): void {
    try {
      const result = this.#decide(space, waiter);
      if (result !== undefined) waiter.reply.resolve(result);
    } catch (error) {
      if (!(error instanceof CoordinatorError)) throw error;
      waiter.reply.reject(error);
    }
  }

  /** If the lease is gone, the waiters start again, and the oldest takes the next one. */
  restart(computation: Computation): void {
    if (computation.live !== undefined) return;
    for (const waiter of this.leases.takeWaiters(computation)) this.acquire(computation.space, waiter);
  }

  abandon(computation: Computation, tooOften: boolean): void {
    const { space, key } = computation;
    if (tooOften) {
      for (const { reply } of this.leases.takeWaiters(computation)) reply.reject(leasesAbandoned(MAX_ABANDONED_LEASES));
      return;
    }
    this.restart(computation);
    if (space.claims.computations.get(key)?.live) this.world.observer.takenOver({ namespace: space.name, key });
  }

  /** Hands a new value, stored or not, to the waiters it suits. `claim` is the lease it was computed under. */
  share(computation: Computation, entry: Entry, claim: Claim | undefined): Waiter[] {
    const unserved: Waiter[] = [];
    for (const waiter of this.leases.takeWaiters(computation)) {
      const { command, reply } = waiter;
      const recentEnough = !command.force || (claim?.forced === true && claim.number > waiter.number);
      const suits = recentEnough && agrees(command.fingerprint, entry.labels.fingerprint);
      if (suits && !outdated(entry.space, command)) reply.resolve(this.#hit(entry, command, true));
      else unserved.push(waiter);
    }
    return unserved;
  }

  /** Gives every waiter the producer's verdict. */
  refuse(computation: Computation, verdict: Failure | "unshareable"): void {
    for (const { command, reply } of this.leases.takeWaiters(computation)) {
      if (verdict === "unshareable") reply.resolve(bypass(computation.space, command, BypassReason.UNSHAREABLE));
      else reply.reject(producerFailed(verdict));
    }
  }

  #decide(space: Namespace, waiter: Waiter): AcquireResult | undefined {
    const { command } = waiter;
    if (outdated(space, command)) return bypass(space, command, BypassReason.FINGERPRINT);
    const entry = command.force ? undefined : this.store.find(space, command.key, command.maxStaleMs);
    if (entry !== undefined) {
      if (agrees(command.fingerprint, entry.labels.fingerprint)) return this.#hit(entry, command, false);
      return bypass(space, command, BypassReason.FINGERPRINT);
    }
    if (command.readOnly) return bypass(space, command, BypassReason.READ_ONLY);

    const computation = space.claims.computations.get(command.key);
    const verdict = command.force ? undefined : computation?.failure?.verdict;
    if (verdict === "unshareable") return bypass(space, command, BypassReason.UNSHAREABLE);
    if (verdict !== undefined) throw producerFailed(verdict);
    if (computation?.live === undefined) {
      const fingerprint = space.fingerprintOf(command.subject);
      const labels = labelsOf(command.tags, command.subject, command.fingerprint || fingerprint);
      const { token } = this.leases.grant(space, command, labels);
      return { kind: "lease", token, ttlMs: this.world.rules.leaseTtlMs, fingerprint };
    }
    if (!agrees(command.fingerprint, computation.live.labels.fingerprint)) {
      return bypass(space, command, BypassReason.FINGERPRINT);
    }
    if (command.noWait) return { kind: "pending" };
    this.leases.addWaiter(computation, waiter);
    return undefined;
  }

  #hit(entry: Entry, command: AcquireCommand | undefined, joined: boolean): Hit {
    const { space, state, labels } = entry;
    const nowMs = this.world.now();
    const ttlMs = entry.ttlMs(nowMs);
    const wantsReport = (state === State.PENDING || state === State.PROTECTED) && ttlMs > 0;
    const pinned = wantsReport && command !== undefined && !command.readOnly && this.deliveries.canPin(space);
    const pin = pinned ? this.deliveries.pin(entry, command.owner, nowMs) : "";
    if (state !== State.UNSPECIFIED) this.store.use(entry, nowMs);
    return {
      kind: "hit",
      value: this.store.read(entry),
      state,
      pin,
      ttlMs: Math.max(0, ttlMs),
      tags: labels.tags,
      subject: labels.subject,
      fingerprint: labels.fingerprint,
      revision: space.log.revision,
      stale: ttlMs <= 0,
      computeMs: entry.computeMs,
      version: entry.version,
      joined,
    };
  }
}
