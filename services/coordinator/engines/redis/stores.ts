import { overloaded, shuttingDown } from "../../core/error.js";
import type { Limits } from "../../core/limits.js";
import { Courier, type Sender } from "./courier.js";
import type { Target } from "./network/target.js";
import { Store, type StoreListener } from "./store.js";
import { itemsOf, type List } from "./wire.js";

/** The braces make a Cluster keep a store's keys in one slot. No escaped namespace is "*". */
export function metaKeyOf(prefix: string, storeName: string): string {
  const tag = storeName.replace(/[{}%*]/g, (character) => `%${character.charCodeAt(0).toString(16)}`);
  return `${prefix}{${tag || "*"}}:meta`;
}

/**
 * Which store holds which namespace. On Cluster each has its own, and the root store only keeps the roster of them,
 * so that every coordinator can sweep and count them all. Otherwise the root store holds everything.
 */
export class Stores {
  readonly root: Store;
  readonly #byName = new Map<string, Store>();
  readonly #retired = new Set<string>();
  /**
   * Known only from the roster, and not put back on it until a sweep finds them in use. Otherwise X erases a store
   * that Y has just heard of, Y enrols and erases it, X hears of it again, and so on for ever.
   */
  readonly #hearsay = new WeakSet<Store>();
  #closed = false;

  constructor(
    private readonly target: Target,
    private readonly sender: Sender,
    private readonly limits: Limits,
    private readonly listener: StoreListener,
  ) {
    this.root = this.#create("");
  }

  get sharded(): boolean {
    return this.target.topology === "cluster";
  }

  all(): Store[] {
    return [...this.#byName.values()];
  }

  named(name: string): Store | undefined {
    return this.#byName.get(name);
  }

  find(namespace: string): Store | undefined {
    return this.sharded ? this.#byName.get(namespace) : this.root;
  }

  of(namespace: string): Store {
    const known = this.find(namespace);
    if (known) return known;
    if (this.#closed) throw shuttingDown();
    if (this.#byName.size > this.limits.maxNamespaces) throw overloaded("maxNamespaces", this.limits.maxNamespaces);
    // Should this fail, the next sweep enrols it.
    this.root.run({ op: "roster", add: [namespace], remove: [] }).catch(() => {});
    return this.#create(namespace);
  }

  /** A sweep has left the store in place. */
  confirm(store: Store): void {
    this.#hearsay.delete(store);
  }

  /** The script has erased the store. */
  retire(store: Store): void {
    if (!store.idle || this.#byName.get(store.name) !== store) return;
    this.#byName.delete(store.name);
    this.#retired.add(store.name);
    store.close();
  }

  async shareRoster(): Promise<void> {
    if (!this.sharded) return;
    const add = this.all().flatMap((store) => (store === this.root || this.#hearsay.has(store) ? [] : store.name));
    const remove = [...this.#retired];
    const { names } = await this.root.run<{ names: List<string> }>({ op: "roster", add, remove });
    for (const name of remove) this.#retired.delete(name);
    for (const name of itemsOf(names)) {
      if (!this.#byName.has(name) && !this.#retired.has(name) && !this.#closed) this.#hearsay.add(this.#create(name));
    }
  }

  close(): void {
    this.#closed = true;
    for (const store of this.#byName.values()) store.close();
  }

  #create(name: string): Store {
    const courier = new Courier(this.sender, metaKeyOf(this.target.prefix, name));
    const store = new Store(name, courier, this.limits, this.listener);
    this.#byName.set(name, store);
    return store;
  }
}
