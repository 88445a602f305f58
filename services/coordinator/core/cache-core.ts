import { NotStoredReason, State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Reply, Waiter } from "./claims.js";
import type * as Commands from "./commands.js";
import { DeadlineQueue } from "./deadlines.js";
import { Deliveries } from "./deliveries.js";
import type { CoordinatorError } from "./error.js";
import { entryFacts, leaseFacts, usageOf } from "./facts.js";
import { Leases } from "./leases.js";
import { Namespaces } from "./namespaces.js";
import { Reads } from "./reads.js";
import { Store } from "./store.js";
import type { Inputs, Surroundings } from "./surroundings.js";
import { Writes } from "./writes.js";

/**
 * The cache's rules as a synchronous state machine, with the operations of an Engine. It keeps no timer: its driver
 * calls `tick` when `nextDueMs` comes. Only operations that leave something behind create a namespace.
 */
export class CacheCore {
  readonly spaces: Namespaces;
  readonly #world: Surroundings;
  readonly #store: Store;
  readonly #deliveries: Deliveries;
  readonly #leases: Leases;
  readonly #reads: Reads;
  readonly #writes: Writes;

  constructor(inputs: Inputs) {
    const world = { ...inputs, timeouts: new DeadlineQueue() };
    this.#world = world;
    this.spaces = new Namespaces(world);
    this.#store = new Store(world, this.spaces, (entry) => this.#deliveries.dropPins(entry));
    this.#deliveries = new Deliveries(world, this.#store);
    this.#leases = new Leases(world, (computation, tooOften) => this.#reads.abandon(computation, tooOften));
    this.#reads = new Reads(world, this.#store, this.#deliveries, this.#leases);
    this.#writes = new Writes(world, this.spaces, this.#store, this.#deliveries, this.#leases, this.#reads);
  }

  get nextDueMs(): number {
    return Math.min(this.#world.timeouts.nextDueMs, this.#store.expiries.nextDueMs);
  }

  /** Does up to `limit` of the things that have fallen due. */
  tick(limit: number): void {
    const nowMs = this.#world.now();
    for (let done = 0; done < limit; done++) {
      if (!this.#world.timeouts.runNext(nowMs) && !this.#store.expiries.runNext(nowMs)) return;
    }
  }

  /** Replies at once or later. The waiter it returns is for `cancel`. */
  acquire(command: Commands.AcquireCommand, reply: Reply): Waiter {
    const waiter = { command, reply, number: this.#leases.nextNumber() };
    this.#reads.acquire(this.spaces.open(command.namespace), waiter);
    return waiter;
  }

  /** Rejects the waiter, unless it has been answered. */
  cancel(waiter: Waiter, error: CoordinatorError): void {
    const space = this.spaces.find(waiter.command.namespace);
    if (space !== undefined && this.#leases.removeWaiter(space, waiter)) waiter.reply.reject(error);
  }

  cancelAll(error: CoordinatorError): void {
    for (const space of this.spaces.all()) {
      for (const computation of space.claims.computations.values()) {
        for (const { reply } of this.#leases.takeWaiters(computation)) reply.reject(error);
      }
    }
  }

  publish(command: Commands.PublishCommand): Commands.PublishResult {
    const space = this.spaces.find(command.namespace);
    if (space === undefined) return { reason: NotStoredReason.FENCED, pin: "", revision: 0 };
    return this.#writes.publish(space, command);
  }

  release({ namespace, key, pin: token, delivered }: Commands.ReleaseCommand): State {
    const space = this.spaces.find(namespace);
    const entry = space && this.#store.find(space, key);
    const pin = space?.pins.get(token);
    if (pin === undefined || pin.entry.key !== key) return entry?.state ?? State.UNSPECIFIED;
    const state = this.#deliveries.release(pin, delivered ? "delivered" : "reported");
    return entry === undefined ? State.UNSPECIFIED : state;
  }

  renew({ namespace, key, lease, owner }: Commands.LeaseCommand): boolean {
    const claim = this.spaces.find(namespace)?.claims.lease(key, lease);
    return claim !== undefined && this.#leases.renew(claim, owner);
  }

  fail(command: Commands.FailCommand): boolean {
    const space = this.spaces.find(command.namespace);
    return space !== undefined && this.#writes.fail(space, command);
  }

  get(command: Commands.GetCommand): Commands.GetResult {
    const space = this.spaces.find(command.namespace);
    return space === undefined ? { hit: undefined, fingerprint: "" } : this.#reads.get(space, command);
  }

  set(command: Commands.SetCommand): Commands.SetResult {
    return this.#writes.set(this.spaces.open(command.namespace), command);
  }

  invalidate({ namespace, selector, awaited }: Commands.InvalidateCommand): Commands.InvalidateResult {
    return this.#writes.invalidate(this.spaces.open(namespace), { cause: "invalidate", selector, detail: "", awaited });
  }

  setFingerprint(command: Commands.FingerprintCommand): Commands.FingerprintResult {
    return this.#writes.setFingerprint(this.spaces.open(command.namespace), command);
  }

  /** Returns how many live entries it removed. */
  shred(namespace: string, mark: string): number {
    const space = this.spaces.open(namespace);
    space.fingerprints.clear();
    const selector = { kind: "all", value: "" } as const;
    return this.#writes.invalidate(space, { cause: "shred", selector, detail: mark, awaited: true }).removed;
  }

  touch(namespace: string, keys: readonly string[]): void {
    const space = this.spaces.find(namespace);
    const nowMs = this.#world.now();
    for (const key of keys) {
      const entry = space && this.#store.find(space, key);
      if (entry?.state === State.DELIVERED) this.#store.use(entry, nowMs);
    }
  }

  dropOwner(owner: Commands.Owner): void {
    this.#deliveries.dropOwner(owner);
    this.#leases.dropOwner(owner);
  }

  inspect({ namespace, key }: Commands.Address): Commands.EntryFacts | undefined {
    const space = this.spaces.find(namespace);
    const entry = space && this.#store.find(space, key);
    if (entry !== undefined) return entryFacts(entry, this.#world.now(), this.#world.rules.protectionWindowMs);
    const lease = space?.claims.computations.get(key)?.live;
    return lease && leaseFacts(lease, this.#world.now());
  }

  listKeys(namespace: string, prefix: string, after: string, limit: number): Commands.KeyPage {
    const space = this.spaces.find(namespace);
    if (space === undefined) return { entries: [], next: "" };
    const keys = space.index.page(prefix, after, limit + 1);
    const entries = keys.slice(0, limit).flatMap((key) => {
      const entry = this.#store.find(space, key);
      return entry === undefined ? [] : entryFacts(entry, this.#world.now(), this.#world.rules.protectionWindowMs);
    });
    return { entries, next: keys.length > limit ? (keys[limit - 1] ?? "") : "" };
  }

  listComputations(namespace: string, limit: number): Commands.EntryFacts[] {
    const found: Commands.EntryFacts[] = [];
    for (const { live } of this.spaces.find(namespace)?.claims.computations.values() ?? []) {
      if (found.length >= limit) break;
      if (live !== undefined) found.push(leaseFacts(live, this.#world.now()));
    }
    return found;
  }

  usage(): Commands.NamespaceUsage[] {
    return Array.from(this.spaces.all(), (space) => usageOf(space, this.#world.now()));
  }
}
