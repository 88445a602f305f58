import type { Owner } from "../../core/commands.js";
import type { Sender } from "./courier.js";
import type { Store } from "./store.js";
import type { Stores } from "./stores.js";

interface Holder {
  readonly owner: Owner;
  /** What Redis knows it by. It names this coordinator, so that others can notify it or clean up after it. */
  readonly name: string;
  /** The names of the stores in which it may hold something. */
  readonly stores: Set<string>;
}

/** This coordinator's streams that may hold leases and pins. */
export class Owners {
  readonly #byId = new Map<string, Holder>();
  readonly #byName = new Map<string, Holder>();
  /** Gone, but Redis could not be told yet. No stream gains anything during an outage, so this stays small. */
  readonly #undropped = new Set<Holder>();

  constructor(
    private readonly sender: Sender,
    private readonly stores: Stores,
  ) {}

  nameIn(store: Store, owner: Owner | undefined): string | undefined {
    if (owner === undefined) return undefined;
    let holder = this.#byId.get(owner.id);
    if (holder === undefined) {
      holder = { owner, name: this.sender.newName(), stores: new Set() };
      this.#byId.set(owner.id, holder);
      this.#byName.set(holder.name, holder);
    }
    if (!store.refusing) holder.stores.add(store.name);
    return holder.name;
  }

  leaseFenced(name: string, token: string): void {
    this.#byName.get(name)?.owner.leaseFenced(token);
  }

  async drop(owner: Owner): Promise<void> {
    const holder = this.#byId.get(owner.id);
    if (holder === undefined) return;
    this.#byId.delete(owner.id);
    this.#byName.delete(holder.name);
    await this.#tellRedis(holder);
  }

  async retryDrops(): Promise<void> {
    await Promise.all([...this.#undropped].map((holder) => this.#tellRedis(holder)));
  }

  async #tellRedis(holder: Holder): Promise<void> {
    this.#undropped.delete(holder);
    await Promise.allSettled(
      Array.from(holder.stores, async (name) => {
        await this.stores.named(name)?.run({ op: "dropOwner", owner: holder.name });
        holder.stores.delete(name);
      }),
    );
    if (holder.stores.size > 0) this.#undropped.add(holder);
  }
}
