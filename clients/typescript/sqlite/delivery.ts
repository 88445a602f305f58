import type { Cache, Selector } from "../api.js";
import type { Change } from "./change-log.js";
import { rowKey, spellKey } from "./row-key.js";

/** What stands for every row of a table: the whole namespace, or the prefix `TABLE:` and the tag `TABLE`. */
export type GapScope = "namespace" | "table";

function selectorsOf({ target, key }: Change, scope: GapScope): Selector[] {
  if (key === undefined) return scope === "table" ? [{ prefix: `${target}:` }, { tag: target }] : [{ all: true }];
  const name = rowKey(target, key);
  // A key that is too long for a tag may still be in use, spelled out, as a key.
  return [{ key: name }, { tag: name }, { key: spellKey(target, key) }];
}

/** The invalidations for one page of the log. A retry sends only those that the coordinator has not accepted. */
export class Delivery {
  readonly #unsent = new Map<string, Selector>();

  constructor(changes: readonly Change[], scope: GapScope) {
    for (const selector of changes.flatMap((change) => selectorsOf(change, scope))) {
      this.#unsent.set(JSON.stringify(selector), selector);
    }
  }

  async send(cache: Cache<unknown>): Promise<void> {
    const sendOne = async ([id, selector]: [string, Selector]): Promise<void> => {
      try {
        await cache.invalidate(selector);
      } catch (error) {
        // No entry can have a key or tag that the coordinator refuses, and one such row must not stop the feed.
        const impossible = ["LIMIT_EXCEEDED", "INVALID_ARGUMENT"].includes(Object(error).code);
        if (!impossible || !("key" in selector || "tag" in selector)) throw error;
      }
      this.#unsent.delete(id);
    };
    const results = await Promise.allSettled([...this.#unsent].map(sendOne));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }
}
