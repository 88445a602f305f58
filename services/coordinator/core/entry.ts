import type { Labels } from "../../../proto/contract/selector-index.js";
import { State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Owner } from "./commands.js";
import type { Deadline } from "./deadlines.js";
import type { Namespace } from "./namespace.js";
import type { Shelved } from "./shelves.js";

export interface EntryLabels extends Labels {
  /** What the value was computed from. */
  readonly fingerprint: string;
}

const NO_LABELS: EntryLabels = { tags: [], subject: "", fingerprint: "" };

export function labelsOf(tags: readonly string[], subject: string, fingerprint: string): EntryLabels {
  if (tags.length === 0 && subject === "") return NO_LABELS;
  return { tags: [...new Set(tags)], subject, fingerprint };
}

/** Falls due when the entry is to be freed, which is after `expiresAtMs` if it is kept stale. */
export interface Expiry extends Deadline {
  readonly expiresAtMs: number;
}

export interface Pin extends Deadline {
  readonly token: string;
  readonly entry: Entry;
  readonly owner: Owner | undefined;
}

/** There may be millions: what most entries lack (labels, a TTL, pins) costs one pointer each. */
export class Entry implements Shelved {
  readonly sizeBytes: number;
  /** Read it through the store. */
  place: number | Uint8Array;
  /** UNSPECIFIED while it is not in the store. */
  state: State = State.UNSPECIFIED;
  expiry: Expiry | undefined = undefined;
  /** Undefined when there is none. */
  pins: Set<Pin> | undefined = undefined;
  /** Orders uses across namespaces, also within one millisecond. */
  useNumber = 0;
  /** A PROTECTED entry's window runs from here: its failure is a use, and so is every hit. */
  usedAtMs = 0;
  older: Entry | undefined = undefined;
  newer: Entry | undefined = undefined;

  constructor(
    readonly space: Namespace,
    readonly key: string,
    value: Uint8Array,
    readonly labels: EntryLabels,
    readonly version: number,
    readonly storedAtMs: number,
    readonly computeMs: number,
  ) {
    this.sizeBytes = value.length;
    this.place = value;
  }

  /** Negative once expired; Infinity without a TTL. */
  ttlMs(nowMs: number): number {
    return this.expiry === undefined ? Number.POSITIVE_INFINITY : this.expiry.expiresAtMs - nowMs;
  }
}

/** Unpinned entries, least recently used first. */
export class UseOrder {
  oldest: Entry | undefined = undefined;
  #newest: Entry | undefined = undefined;

  append(entry: Entry): void {
    entry.older = this.#newest;
    if (this.#newest === undefined) this.oldest = entry;
    else this.#newest.newer = entry;
    this.#newest = entry;
  }

  /** Does nothing for an entry that is in no order. */
  remove(entry: Entry): void {
    const { older, newer } = entry;
    if (older === undefined && this.oldest !== entry) return;
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.#newest = older;
    else newer.older = older;
    entry.older = undefined;
    entry.newer = undefined;
  }
}
