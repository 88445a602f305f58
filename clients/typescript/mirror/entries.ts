import { LRUCache } from "lru-cache";
import { type Labels, type Selector, SelectorIndex } from "../../../proto/contract/selector-index.js";

/** A value kept outside memory. Neither method throws; `load` gives undefined for a value that is lost. */
export interface Spilled {
  load(): Promise<unknown>;
  drop(): void;
}

export interface EntryFacts extends Labels {
  readonly key: string;
  /** As the codec decoded it. */
  readonly value: unknown;
  /** Of the encoded value. */
  readonly sizeBytes: number;
  readonly fingerprint: string;
  readonly revision: number;
  /** On the client's clock; Infinity without a TTL. */
  readonly expiresAtMs: number;
  readonly computeMs: number;
}

export interface MirrorEntry extends EntryFacts {
  /** Set in place of `value`. */
  readonly spilled: Spilled | undefined;
  /** The last round of reports that named the key. */
  reportedInRound: number;
}

/** Roughly what an entry's object, its slots and its place in the index take. */
const FIXED_COST_BYTES = 250;
const TAG_COST_BYTES = 64;
/** A Map holds 2^24 keys, and fewer while keys are being replaced. */
const MAX_ENTRIES = 2 ** 22;

function costOf({ key, tags, subject, sizeBytes, spilled }: MirrorEntry): number {
  let costBytes = FIXED_COST_BYTES + key.length + subject.length + (spilled === undefined ? sizeBytes : 0);
  for (const tag of tags) costBytes += TAG_COST_BYTES + tag.length;
  return costBytes;
}

/** The mirror's contents: bounded in bytes, least recently used out first, and found by any selector. */
export class Entries {
  readonly #lru: LRUCache<string, MirrorEntry>;
  readonly #index = new SelectorIndex();

  constructor(maxBytes: number) {
    this.#lru = new LRUCache({
      maxSize: Math.max(1, maxBytes),
      dispose: (entry, key) => {
        this.#index.delete(key, entry);
        entry.spilled?.drop();
      },
    });
  }

  get count(): number {
    return this.#lru.size;
  }

  get sizeBytes(): number {
    return this.#lru.calculatedSize;
  }

  get(key: string): MirrorEntry | undefined {
    return this.#lru.get(key);
  }

  add(facts: EntryFacts, spilled?: Spilled): void {
    const entry: MirrorEntry = {
      key: facts.key,
      value: spilled === undefined ? facts.value : undefined,
      sizeBytes: facts.sizeBytes,
      tags: facts.tags,
      subject: facts.subject,
      fingerprint: facts.fingerprint,
      revision: facts.revision,
      expiresAtMs: facts.expiresAtMs,
      computeMs: facts.computeMs,
      spilled,
      reportedInRound: -1,
    };
    const size = costOf(entry);
    this.#lru.delete(entry.key);
    if (size > this.#lru.maxSize) return void spilled?.drop();
    if (this.#lru.size >= MAX_ENTRIES) this.#lru.pop();
    this.#lru.set(entry.key, entry, { size });
    this.#index.add(entry.key, entry);
  }

  /** Drops the entries that match and were read before `revision`. */
  drop(selector: Selector, revision = Number.POSITIVE_INFINITY): void {
    for (const key of selector.kind === "key" ? [selector.value] : this.#index.select(selector)) {
      const entry = this.#lru.peek(key);
      if (entry !== undefined && entry.revision < revision) this.#lru.delete(key);
    }
  }

  clear(): void {
    this.#lru.clear();
  }

  /** Least recently used first. */
  list(): MirrorEntry[] {
    return [...this.#lru.rvalues()] as MirrorEntry[];
  }
}
