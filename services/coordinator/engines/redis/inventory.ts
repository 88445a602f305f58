import type { Address, EntryFacts, KeyPage, NamespaceUsage } from "../../core/commands.js";
import type { Store } from "./store.js";
import type { Stores } from "./stores.js";
import { toFacts } from "./translate.js";
import type { Waiters } from "./waiters.js";
import { type FactsAnswer, itemsOf, type List, type UsageAnswer } from "./wire.js";

const PAGE_KEYS = 100;

/** The calls that describe the cache and change nothing. */
export class Inventory {
  constructor(
    private readonly stores: Stores,
    private readonly waiters: Waiters,
  ) {}

  async inspect({ namespace, key }: Address): Promise<EntryFacts | undefined> {
    const { facts } = await this.stores.of(namespace).run<{ facts?: FactsAnswer }>({ op: "inspect", namespace, key });
    return facts && toFacts(facts, this.waiters.count(namespace, key));
  }

  listKeys(namespace: string, prefix: string, after: string, limit: number): Promise<KeyPage> {
    // The script starts at `after` even if that lies before the prefix.
    const startsLater = after !== "" && Buffer.compare(Buffer.from(after), Buffer.from(prefix)) >= 0;
    return this.#list(namespace, { prefix }, startsLater ? after : undefined, limit);
  }

  async listComputations(namespace: string, limit: number): Promise<EntryFacts[]> {
    return [...(await this.#list(namespace, { computing: true }, undefined, limit)).entries];
  }

  /** On Cluster, the namespaces of a master that cannot be reached are left out. */
  async usage(): Promise<NamespaceUsage[]> {
    if (!this.stores.sharded) return this.#usageIn(this.stores.root);
    await this.stores.shareRoster().catch((error: Error) => {
      if (!this.stores.all().some((store) => store.ready)) throw error;
    });
    const results = await Promise.allSettled(this.stores.all().map((store) => this.#usageIn(store)));
    return results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
  }

  async #usageIn(store: Store): Promise<NamespaceUsage[]> {
    // The counters include what has been invalidated or has expired until it is reclaimed.
    await store.run({ op: "sweep" });
    const { names } = await store.run<{ names: List<string> }>({ op: "listNamespaces" });
    const usages = itemsOf(names).map(async (namespace) => {
      if (namespace === "") return [];
      const { usage } = await store.run<{ usage?: UsageAnswer }>({ op: "usage", namespace });
      return usage ? { ...usage, namespace, waiters: this.waiters.count(namespace) } : [];
    });
    return (await Promise.all(usages)).flat();
  }

  async #list(namespace: string, filter: object, start: string | undefined, limit: number): Promise<KeyPage> {
    const store = this.stores.of(namespace);
    const entries: EntryFacts[] = [];
    let after = start;
    for (let left = limit; left > 0; left -= PAGE_KEYS) {
      const operation = { op: "list", namespace, ...filter, after, limit: Math.min(left, PAGE_KEYS) };
      const { found, next } = await store.run<{ found: List<FactsAnswer>; next?: string }>(operation);
      for (const facts of itemsOf(found)) entries.push(toFacts(facts, this.waiters.count(namespace, facts.key)));
      after = next;
      if (after === undefined) break;
    }
    return { entries, next: after ?? "" };
  }
}
