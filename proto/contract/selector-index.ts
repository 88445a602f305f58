import sortedBtree from "sorted-btree";

/** Which entries an invalidation applies to. `value` is empty for "all". */
export interface Selector {
  readonly kind: "key" | "prefix" | "tag" | "subject" | "all";
  readonly value: string;
}

/** What selectors look at besides the key. An empty subject is none. */
export interface Labels {
  readonly tags: readonly string[];
  readonly subject: string;
}

export function selects({ kind, value }: Selector, key: string, labels: Labels): boolean {
  switch (kind) {
    case "key":
      return key === value;
    case "prefix":
      return key.startsWith(value);
    case "tag":
      return labels.tags.includes(value);
    case "subject":
      return labels.subject === value;
    case "all":
      return true;
  }
}

// The package is CommonJS: Node hands over its whole exports object, bundlers only the default export.
type BTreeClass = typeof sortedBtree.default;
const BTree: BTreeClass = sortedBtree.default ?? (sortedBtree as unknown as BTreeClass);
const byCodeUnits = (a: string, b: string): number => (a < b ? -1 : a === b ? 0 : 1);

/** Keys under each name. Most tags mark one key, and a bare string costs far less than a Set. */
class KeyGroups {
  readonly #groups = new Map<string, string | Set<string>>();

  add(name: string, key: string): void {
    const group = this.#groups.get(name);
    if (group === undefined) this.#groups.set(name, key);
    else if (typeof group !== "string") group.add(key);
    else if (group !== key) this.#groups.set(name, new Set([group, key]));
  }

  delete(name: string, key: string): void {
    const group = this.#groups.get(name);
    if (group === key || (group instanceof Set && group.delete(key) && group.size === 0)) this.#groups.delete(name);
  }

  keys(name: string): string[] {
    const group = this.#groups.get(name) ?? [];
    return typeof group === "string" ? [group] : [...group];
  }
}

/** Finds the keys that a selector matches in time proportional to their number. Each key is added at most once. */
export class SelectorIndex {
  readonly #sorted = new BTree<string, undefined>(undefined, byCodeUnits);
  readonly #tags = new KeyGroups();
  readonly #subjects = new KeyGroups();

  add(key: string, labels: Labels): void {
    this.#sorted.set(key, undefined);
    for (const tag of labels.tags) this.#tags.add(tag, key);
    if (labels.subject !== "") this.#subjects.add(labels.subject, key);
  }

  /** `labels` must be those the key was added with. */
  delete(key: string, labels: Labels): void {
    this.#sorted.delete(key);
    for (const tag of labels.tags) this.#tags.delete(tag, key);
    if (labels.subject !== "") this.#subjects.delete(labels.subject, key);
  }

  /** A copy, so the caller may delete as it goes. */
  select({ kind, value }: Selector): string[] {
    switch (kind) {
      case "key":
        return this.#sorted.has(value) ? [value] : [];
      case "prefix":
        return this.page(value, "", Number.POSITIVE_INFINITY);
      case "tag":
        return this.#tags.keys(value);
      case "subject":
        return this.#subjects.keys(value);
      case "all":
        return this.#sorted.keysArray();
    }
  }

  /** Up to `limit` keys that start with `prefix` and sort after `after`, in order. */
  page(prefix: string, after: string, limit: number): string[] {
    const keys: string[] = [];
    for (const key of this.#sorted.keys(after > prefix ? after : prefix)) {
      if (keys.length >= limit || !key.startsWith(prefix)) break;
      if (key !== after) keys.push(key);
    }
    return keys;
  }
}
