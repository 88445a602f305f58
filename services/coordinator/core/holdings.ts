import { ChurningMap } from "../../../proto/contract/churning-map.js";
import type { Owner } from "./commands.js";

/** What each owner holds, so that a closed stream is cleaned up without a search. */
export class Holdings<Item> {
  readonly #items = new Map<Owner, ChurningMap<Item, undefined>>();

  add(owner: Owner | undefined, item: Item): void {
    if (owner === undefined) return;
    if (!this.#items.has(owner)) this.#items.set(owner, new ChurningMap());
    this.#items.get(owner)?.set(item, undefined);
  }

  delete(owner: Owner | undefined, item: Item): void {
    if (owner !== undefined) this.#items.get(owner)?.delete(item);
  }

  /** Forgets the owner and returns what it held. */
  take(owner: Owner): Iterable<Item> {
    const items = this.#items.get(owner);
    this.#items.delete(owner);
    return items?.keys() ?? [];
  }
}
