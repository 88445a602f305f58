import type { Owner } from "./commands.js";

/** What each owner holds, so that a closed stream is cleaned up without a search. */
export class Holdings<Item> {
  readonly #items = new Map<Owner, Set<Item>>();

  add(owner: Owner | undefined, item: Item): void {
    if (owner === undefined) return;
    const items = this.#items.get(owner);
    if (items === undefined) this.#items.set(owner, new Set([item]));
    else items.add(item);
  }

  delete(owner: Owner | undefined, item: Item): void {
    if (owner !== undefined) this.#items.get(owner)?.delete(item);
  }

  /** Forgets the owner and returns what it held. */
  take(owner: Owner): Iterable<Item> {
    const items = this.#items.get(owner);
    this.#items.delete(owner);
    return items ?? [];
  }
}
