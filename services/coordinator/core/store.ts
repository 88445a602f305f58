import { NotStoredReason, State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { Deadline, DeadlineQueue } from "./deadlines.js";
import type { Entry, Expiry } from "./entry.js";
import { nextToEvict } from "./eviction-order.js";
import { bookkeepingBytes } from "./limits.js";
import type { Namespace } from "./namespace.js";
import type { Namespaces } from "./namespaces.js";
import type { EntryNews, EvictionCause } from "./observer.js";
import { Shelves } from "./shelves.js";
import type { Surroundings } from "./surroundings.js";

class EntryExpiry extends Deadline implements Expiry {
  constructor(
    private readonly store: Store,
    private readonly entry: Entry,
    readonly expiresAtMs: number,
  ) {
    super();
  }

  onDue(): void {
    this.store.expire(this.entry);
  }
}

/**
 * The entries and their bytes. An entry can be evicted only while it is in a use order, and `use` puts it in one
 * unless it is pinned. So a new entry is safe from `insert` until its first `use`.
 */
export class Store {
  readonly expiries = new DeadlineQueue();
  usedBytes = 0;
  pinnedBytes = 0;
  #bookkeepingBytes = 0;
  #uses = 0;
  readonly #shelves = new Shelves();

  constructor(
    private readonly world: Surroundings,
    private readonly spaces: Namespaces,
    /** Told before a pinned entry is removed. */
    private readonly dropPins: (entry: Entry) => void,
  ) {}

  /** The key's entry if it is live, or kept and less than `maxStaleMs` past its TTL. */
  find(space: Namespace, key: string, maxStaleMs = 0): Entry | undefined {
    const entry = space.entries.get(key);
    if (entry?.expiry === undefined) return entry;
    return this.world.now() < Math.min(entry.expiry.expiresAtMs + maxStaleMs, entry.expiry.dueMs) ? entry : undefined;
  }

  /** For an entry that is stored, or never was. */
  read(entry: Entry): Uint8Array {
    return this.#shelves.read(entry);
  }

  /** Why a value of this size cannot be stored, however much is evicted. */
  refusal({ quota, pinned }: Namespace, sizeBytes: number): NotStoredReason {
    const { budgetBytes, limits } = this.world.rules;
    if (budgetBytes === 0 || sizeBytes > budgetBytes) return NotStoredReason.NO_ROOM;
    if (pinned.sizeBytes + sizeBytes > quota.maxBytes || pinned.entries >= quota.maxEntries) {
      return NotStoredReason.QUOTA;
    }
    const overPinned = this.pinnedBytes + sizeBytes > budgetBytes + limits.maxPinnedBytes;
    return overPinned ? NotStoredReason.NO_ROOM : NotStoredReason.UNSPECIFIED;
  }

  /** Stores the entry as PENDING and makes room for it. Its key must be free. */
  insert(entry: Entry, ttlMs: number, keepStaleMs: number): void {
    const { space, key } = entry;
    entry.state = State.PENDING;
    this.#shelves.add(entry);
    space.entries.set(key, entry);
    space.index.add(key, entry.labels);
    this.#account(entry, 1);
    if (ttlMs > 0) {
      entry.expiry = new EntryExpiry(this, entry, entry.storedAtMs + ttlMs);
      this.expiries.schedule(entry.expiry, entry.expiry.expiresAtMs + keepStaleMs);
    }
    this.makeRoom(space, entry.storedAtMs);
    this.world.observer.stored(this.news(entry), entry.computeMs);
  }

  remove(entry: Entry): void {
    const { space, key } = entry;
    if (entry.pins !== undefined) this.dropPins(entry);
    if (entry.expiry !== undefined) this.expiries.cancel(entry.expiry);
    space.orderOf(entry).remove(entry);
    this.#shelves.remove(entry);
    space.entries.delete(key);
    space.index.delete(key, entry.labels);
    this.#account(entry, -1);
    entry.state = State.UNSPECIFIED;
  }

  expire(entry: Entry): void {
    this.remove(entry);
    this.world.observer.expired(this.news(entry));
  }

  /** Leaves the entry out of the use orders until its next `use`. */
  setState(entry: Entry, state: State): void {
    const { space } = entry;
    space.orderOf(entry).remove(entry);
    space.countOf(entry).add(entry, -1);
    entry.state = state;
    space.countOf(entry).add(entry, 1);
  }

  use(entry: Entry, nowMs: number): void {
    const order = entry.space.orderOf(entry);
    entry.useNumber = ++this.#uses;
    entry.usedAtMs = nowMs;
    order.remove(entry);
    if (entry.pins === undefined) order.append(entry);
  }

  /** Evicts until `space` is within its quota and the cache within its bounds, or only pinned entries are left. */
  makeRoom(space: Namespace, nowMs: number): void {
    const { budgetBytes, limits } = this.world.rules;
    for (;;) {
      let cause: EvictionCause;
      if (space.overQuota) cause = "quota";
      else if (this.usedBytes > budgetBytes) cause = "budget";
      else if (this.#bookkeepingBytes > limits.maxBookkeepingBytes) cause = "bookkeeping";
      else return;
      if (!this.expiries.runNext(nowMs) && !this.#evictOne(space, cause, nowMs)) return;
    }
  }

  news({ space, key, sizeBytes }: Entry): EntryNews {
    return { namespace: space.name, key, sizeBytes, usedBytes: this.usedBytes };
  }

  #evictOne(writer: Namespace, cause: EvictionCause, nowMs: number): boolean {
    const windowStartMs = nowMs - this.world.rules.protectionWindowMs;
    let payers: Iterable<Namespace> = [writer];
    if (cause === "budget") payers = this.spaces.all();
    if (cause === "bookkeeping") payers = [this.spaces.largest((space) => space.bookkeepingBytes)];
    const entry = nextToEvict(payers, windowStartMs);
    if (entry === undefined) return false;
    const wasProtected = entry.state === State.PROTECTED && entry.usedAtMs > windowStartMs;
    this.remove(entry);
    this.world.observer.evicted(this.news(entry), cause, wasProtected);
    return true;
  }

  #account(entry: Entry, sign: 1 | -1): void {
    const { space, labels } = entry;
    const bookkeeping = sign * bookkeepingBytes(entry.key, labels.tags, labels.subject);
    space.countOf(entry).add(entry, sign);
    space.sizeBytes += sign * entry.sizeBytes;
    space.bookkeepingBytes += bookkeeping;
    this.usedBytes += sign * entry.sizeBytes;
    this.#bookkeepingBytes += bookkeeping;
  }
}
