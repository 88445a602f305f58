import { type Claim, Computation, type Waiter } from "./claims.js";
import type { AcquireCommand, FailCommand, Owner } from "./commands.js";
import { Deadline } from "./deadlines.js";
import type { EntryLabels } from "./entry.js";
import { overloaded } from "./error.js";
import { Holdings } from "./holdings.js";
import { LAPSED_LEASE_MEMORY_MS, MAX_ABANDONED_LEASES, MAX_CLAIMS_PER_KEY } from "./limits.js";
import type { Namespace } from "./namespace.js";
import type { Surroundings } from "./surroundings.js";

class TimedClaim extends Deadline implements Claim {
  owner: Owner | undefined = undefined;
  verdict: Claim["verdict"] = undefined;

  constructor(
    private readonly leases: Leases,
    readonly computation: Computation,
    readonly token: string,
    readonly labels: EntryLabels,
    readonly forced: boolean,
    readonly number: number,
    readonly grantedAtMs: number,
    readonly grantedAtRevision: number,
  ) {
    super();
  }

  onDue(): void {
    if (this.computation.live === this) this.leases.lapse(this);
    else this.leases.end(this);
  }
}

/** Grants leases and ends them. What then becomes of the waiters is for `onAbandoned` and the callers to say. */
export class Leases {
  readonly #held = new Holdings<Claim>();
  #arrivals = 0;

  constructor(
    private readonly world: Surroundings,
    private readonly onAbandoned: (computation: Computation, tooOften: boolean) => void,
  ) {}

  nextNumber(): number {
    return ++this.#arrivals;
  }

  /** The key must have no live lease. */
  grant(space: Namespace, { key, force, owner }: AcquireCommand, labels: EntryLabels): Claim {
    this.#makeRoom(space, key);
    const { world } = this;
    const computation = space.claims.computations.get(key) ?? new Computation(space, key);
    const number = this.nextNumber();
    const claim = new TimedClaim(
      this,
      computation,
      world.token(),
      labels,
      force,
      number,
      world.now(),
      space.log.revision,
    );
    space.claims.add(claim);
    this.#hold(claim, owner);
    return claim;
  }

  renew(claim: Claim, owner: Owner | undefined): boolean {
    const { computation } = claim;
    if (computation.live !== undefined && computation.live !== claim) return false;
    if (computation.live === undefined) computation.abandoned = 0;
    computation.space.claims.dormant.delete(claim);
    this.#hold(claim, owner);
    return true;
  }

  /** The holder vanished. Its claim stays, so that it can prove at Publish that nothing fenced it meanwhile. */
  lapse(claim: Claim): void {
    const { computation } = claim;
    this.#retire(claim, LAPSED_LEASE_MEMORY_MS);
    const tooOften = ++computation.abandoned >= MAX_ABANDONED_LEASES;
    if (tooOften) computation.abandoned = 0;
    this.onAbandoned(computation, tooOften);
  }

  /** Ends the lease, keeping the verdict for later callers if it has an `errorTtlMs`. */
  fail(claim: Claim, { verdict, errorTtlMs }: FailCommand): void {
    const { computation } = claim;
    computation.abandoned = 0;
    if (verdict === undefined || errorTtlMs === 0) {
      this.end(claim);
      return;
    }
    if (computation.failure !== undefined) this.end(computation.failure);
    this.#retire(claim, errorTtlMs);
    this.#setOwner(claim, undefined);
    claim.verdict = verdict;
    computation.failure = claim;
  }

  end(claim: Claim): void {
    this.world.timeouts.cancel(claim);
    this.#setOwner(claim, undefined);
    claim.computation.space.claims.delete(claim);
  }

  fence(claim: Claim): void {
    claim.owner?.leaseFenced(claim.token);
    this.end(claim);
  }

  dropOwner(owner: Owner): void {
    for (const claim of this.#held.take(owner)) {
      claim.owner = undefined;
      if (claim.computation.live === claim) this.lapse(claim);
    }
  }

  addWaiter(computation: Computation, waiter: Waiter): void {
    const { maxWaitersPerKey } = this.world.rules.limits;
    if (computation.waiters.size >= maxWaitersPerKey) throw overloaded("maxWaitersPerKey", maxWaitersPerKey);
    computation.waiters.add(waiter);
    computation.space.claims.waiters++;
  }

  /** Says whether it was still waiting. */
  removeWaiter(space: Namespace, waiter: Waiter): boolean {
    const removed = space.claims.computations.get(waiter.command.key)?.waiters.delete(waiter) ?? false;
    if (removed) space.claims.waiters--;
    return removed;
  }

  /** Oldest first. */
  takeWaiters({ space, waiters }: Computation): Waiter[] {
    const taken = [...waiters];
    space.claims.waiters -= taken.length;
    waiters.clear();
    return taken;
  }

  #hold(claim: Claim, owner: Owner | undefined): void {
    claim.computation.live = claim;
    this.#setOwner(claim, owner);
    this.world.timeouts.schedule(claim, this.world.now() + this.world.rules.leaseTtlMs);
  }

  #retire(claim: Claim, keepMs: number): void {
    claim.computation.live = undefined;
    claim.computation.space.claims.dormant.add(claim);
    this.world.timeouts.schedule(claim, this.world.now() + keepMs);
  }

  #setOwner(claim: Claim, owner: Owner | undefined): void {
    this.#held.delete(claim.owner, claim);
    claim.owner = owner;
    this.#held.add(owner, claim);
  }

  #makeRoom({ claims }: Namespace, key: string): void {
    const { maxLeases } = this.world.rules.limits;
    const ofKey = claims.computations.get(key)?.claims ?? [];
    if (ofKey.length >= MAX_CLAIMS_PER_KEY) this.fence(ofKey[0] as Claim);
    if (claims.size < maxLeases) return;
    const [oldest] = claims.dormant;
    if (oldest === undefined) throw overloaded("maxLeases", maxLeases);
    this.fence(oldest);
  }
}
