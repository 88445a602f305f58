import type { Selector } from "../../../proto/contract/selector-index.js";
import { NotStoredReason, Outcome } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Claim } from "./claims.js";
import type {
  FailCommand,
  FingerprintCommand,
  FingerprintResult,
  InvalidateResult,
  LogEvent,
  Owner,
  PublishCommand,
  PublishResult,
  SetCommand,
  SetResult,
} from "./commands.js";
import type { Deliveries } from "./deliveries.js";
import { Entry, type EntryLabels, labelsOf } from "./entry.js";
import { overLimit, overloaded } from "./error.js";
import type { Leases } from "./leases.js";
import type { Namespace } from "./namespace.js";
import type { Namespaces } from "./namespaces.js";
import { outdated, type Reads } from "./reads.js";
import type { Store } from "./store.js";
import type { Surroundings } from "./surroundings.js";

/** A value on its way into the store, from a Publish (with its claim) or a Set. */
interface Write {
  readonly command: PublishCommand | SetCommand;
  readonly labels: EntryLabels;
  readonly claim: Claim | undefined;
  readonly outcome: Outcome;
  readonly owner: Owner | undefined;
}

/** Everything that stores or removes entries, and the fence between those and the computations under way. */
export class Writes {
  #versions = 0;

  constructor(
    private readonly world: Surroundings,
    private readonly spaces: Namespaces,
    private readonly store: Store,
    private readonly deliveries: Deliveries,
    private readonly leases: Leases,
    private readonly reads: Reads,
  ) {}

  publish(space: Namespace, command: PublishCommand): PublishResult {
    const claim = space.claims.lease(command.key, command.lease);
    if (claim === undefined || !space.log.provesUntouched(command.tags, claim.grantedAtRevision)) {
      if (claim !== undefined) this.fence([claim]);
      return { reason: NotStoredReason.FENCED, pin: "", revision: space.log.revision };
    }
    const { tags, subject, fingerprint } = claim.labels;
    const labels =
      command.tags.length === 0 ? claim.labels : labelsOf([...tags, ...command.tags], subject, fingerprint);
    const { maxTags } = this.world.rules.limits;
    if (labels.tags.length > maxTags) throw overLimit("tags", labels.tags.length, maxTags, "items");
    if (claim.forced) this.#logOverwrite(space, command.key, false);
    return this.#write(space, { command, labels, claim, outcome: command.outcome, owner: command.owner });
  }

  set(space: Namespace, command: SetCommand): SetResult {
    const { key, subject, ifVersion } = command;
    if (outdated(space, command)) return { reason: NotStoredReason.FINGERPRINT, position: space.log.head };
    if (ifVersion !== undefined && ifVersion !== (this.store.find(space, key)?.version ?? 0)) {
      return { reason: NotStoredReason.EXISTS, position: space.log.head };
    }
    // The caller built the value on the one that is there, which has to survive a refusal.
    const refusal = ifVersion === undefined ? undefined : this.store.refusal(space, command.value.length);
    if (refusal) return { reason: refusal, position: space.log.head };
    const labels = labelsOf(command.tags, subject, command.fingerprint || space.fingerprintOf(subject));
    this.#logOverwrite(space, key, command.awaited);
    const write = { command, labels, claim: undefined, outcome: Outcome.DELIVERED, owner: undefined };
    return { reason: this.#write(space, write).reason, position: space.log.head };
  }

  fail(space: Namespace, command: FailCommand): boolean {
    const claim = space.claims.lease(command.key, command.lease);
    if (claim === undefined) return false;
    const { computation } = claim;
    if (computation.live !== undefined && computation.live !== claim) {
      this.leases.end(claim);
      return false;
    }
    this.leases.fail(claim, command);
    if (command.verdict === undefined) this.reads.restart(computation);
    else this.reads.refuse(computation, command.verdict);
    return true;
  }

  invalidate(space: Namespace, event: Omit<LogEvent, "revision">): InvalidateResult {
    this.spaces.append(space, event);
    const nowMs = this.world.now();
    let removed = 0;
    for (const key of space.index.select(event.selector)) {
      const entry = space.entries.get(key) as Entry;
      if (entry.ttlMs(nowMs) > 0) removed++;
      this.store.remove(entry);
    }
    this.fence(space.claims.select(event.selector));
    return { removed, position: space.log.head };
  }

  setFingerprint(space: Namespace, { subject, fingerprint, awaited }: FingerprintCommand): FingerprintResult {
    const { fingerprints } = space;
    const { maxSubjects } = this.world.rules.limits;
    if (space.fingerprintOf(subject) === fingerprint) return { changed: false, removed: 0, position: space.log.head };
    if (!fingerprints.has(subject) && fingerprints.size >= maxSubjects) throw overloaded("maxSubjects", maxSubjects);
    if (fingerprint === "") fingerprints.delete(subject);
    else fingerprints.set(subject, fingerprint);
    const selector: Selector = { kind: "subject", value: subject };
    return {
      changed: true,
      ...this.invalidate(space, { cause: "fingerprint", selector, detail: fingerprint, awaited }),
    };
  }

  /** All are ended before any waiter starts again, so that none joins a lease that is about to go. */
  fence(claims: readonly Claim[]): void {
    for (const claim of claims) this.leases.fence(claim);
    for (const claim of claims) this.reads.restart(claim.computation);
  }

  #logOverwrite(space: Namespace, key: string, awaited: boolean): void {
    this.spaces.append(space, { cause: "overwrite", selector: { kind: "key", value: key }, detail: "", awaited });
  }

  #write(space: Namespace, { command, labels, claim, outcome, owner }: Write): PublishResult {
    const { key, value } = command;
    const { store, deliveries, leases, reads } = this;
    const nowMs = this.world.now();
    const computation = space.claims.computations.get(key);
    if (claim !== undefined) leases.end(claim);
    for (const rival of computation?.claims ?? []) leases.fence(rival);
    const older = space.entries.get(key);
    if (older !== undefined) store.remove(older);

    const computeMs = claim === undefined ? 0 : nowMs - claim.grantedAtMs;
    const entry = new Entry(space, key, value, labels, ++this.#versions, nowMs, computeMs);
    const wantsPin = outcome === Outcome.UNSPECIFIED;
    const reason = wantsPin && !deliveries.canPin(space) ? NotStoredReason.NO_ROOM : store.refusal(space, value.length);
    let pin = "";
    if (reason === NotStoredReason.UNSPECIFIED) {
      store.insert(entry, command.ttlMs, command.keepStaleMs);
      if (wantsPin) pin = deliveries.pin(entry, owner, nowMs);
      else deliveries.record(entry, outcome === Outcome.DELIVERED ? "delivered" : "reported");
      store.use(entry, nowMs);
    }
    // The waiters come before the second eviction, which may take this very entry.
    const unserved = computation === undefined ? [] : reads.share(computation, entry, claim);
    if (reason === NotStoredReason.UNSPECIFIED) store.makeRoom(space, nowMs);
    for (const waiter of unserved) reads.acquire(space, waiter);
    return { reason, pin, revision: space.log.revision };
  }
}
