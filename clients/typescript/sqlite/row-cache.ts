import { serialize } from "node:v8";
import { LRUCache } from "lru-cache";
import { type Labels, SelectorIndex } from "../../../proto/contract/selector-index.js";
import type { Size } from "../api.js";
import { optionsArgument, sizeArgument, textArgument } from "../arguments.js";
import { invalid, kindOf } from "../error.js";
import { type Change, logEnd, type Watermark } from "./change-log.js";
import { LogReader } from "./log-reader.js";
import { BLOCKING_TIMEOUT_MS } from "./log-tables.js";
import { type PrimaryKey, partsOf, rowKey } from "./row-key.js";
import { type Row, selectRow } from "./select-row.js";
import { SOURCE_OPTIONS, type SourceOptions, subscriptionOf } from "./subscription.js";

export interface RowCacheOptions extends SourceOptions {
  /** Least recently used entries go first. Default: "64MB". */
  maxBytes?: Size;
}

/** Every read reflects all that was committed before it, by any process. Each caller gets its own copy. */
export interface RowCache {
  /** Undefined if there is no such row. Absence is not remembered. */
  get<T = Row>(table: string, primaryKey: PrimaryKey): T | undefined;
  /** Keeps what a synchronous `compute` returns, except undefined, until the row `key` or one in `tags` changes. */
  getOrCompute<T>(key: string, compute: () => T, options?: { tags?: readonly string[] }): T;
  stats(): { hits: number; misses: number; entries: number; sizeBytes: number };
  close(): void;
}

interface Entry extends Labels {
  readonly value: unknown;
}

const ENTRY_OVERHEAD_BYTES = 200;

class LoggedRowCache implements RowCache {
  readonly #reader: LogReader;
  readonly #tables: readonly string[];
  readonly #index = new SelectorIndex();
  readonly #entries: LRUCache<string, Entry>;
  readonly #counts = { hits: 0, misses: 0 };
  #watermark: Watermark;
  #closed = false;

  constructor(options: RowCacheOptions) {
    const subscription = subscriptionOf(options);
    this.#tables = subscription.tables;
    this.#entries = new LRUCache({
      maxSize: Math.max(1, sizeArgument("maxBytes", options.maxBytes ?? "64MB")),
      sizeCalculation: (entry, id) => ENTRY_OVERHEAD_BYTES + id.length + serialize(entry).length,
      dispose: (entry, id) => this.#index.delete(id, entry),
    });
    this.#reader = new LogReader(options.database, subscription, BLOCKING_TIMEOUT_MS);
    this.#watermark = this.#reader.connection.read(() => logEnd(this.#reader.connection));
  }

  get<T = Row>(table: string, primaryKey: PrimaryKey): T | undefined {
    if (!this.#tables.includes(table)) throw invalid(`table ${JSON.stringify(table)} is not in tables`);
    const parts = partsOf(primaryKey);
    // In a column without a type, 1 and "1" are two rows with one row key.
    const id = `row ${parts.map((part) => (typeof part === "string" ? "t" : "-")).join("")} ${rowKey(table, parts)}`;
    return this.#read(id, () => {
      const { connection, installation } = this.#reader;
      // Inside a transaction the log is not read, so the known shape may be out of date.
      const shape = connection.inTransaction ? undefined : installation.shapes.get(table);
      const found = selectRow(connection, table, shape, parts);
      // Tagged with the key as stored, which under COLLATE NOCASE need not be the one asked for.
      return { value: found?.row, tags: found ? [rowKey(table, found.key)] : [], subject: "" };
    }) as T | undefined;
  }

  getOrCompute<T>(key: string, compute: () => T, options?: { tags?: readonly string[] }): T {
    const { tags = [] } = optionsArgument("getOrCompute", options, ["tags"]);
    if (!Array.isArray(tags)) throw invalid(`tags must be an array of strings: got ${kindOf(tags)}`);
    const labels = [textArgument("key", key), ...Array.from(tags, (tag) => textArgument("a tag", tag))];
    return this.#read(`computed ${key}`, () => {
      const value = compute();
      if (value instanceof Promise) throw invalid("a row cache's compute function must be synchronous");
      return { value, tags: labels, subject: "" };
    }) as T;
  }

  stats(): ReturnType<RowCache["stats"]> {
    return { ...this.#counts, entries: this.#entries.size, sizeBytes: this.#entries.calculatedSize };
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#entries.clear();
    this.#reader.connection.close();
  }

  #read(id: string, load: () => Entry): unknown {
    if (this.#closed) throw new Error("the row cache is closed");
    const usable = !this.#reader.connection.inTransaction && this.#catchUp();
    const kept = usable ? this.#entries.get(id) : undefined;
    if (kept !== undefined) {
      this.#counts.hits++;
      return structuredClone(kept.value);
    }
    this.#counts.misses++;
    const loadedAt = this.#watermark;
    const entry = load();
    // A read nested in `load` may have moved past a change that outdates what `load` had already seen.
    const current =
      usable && loadedAt.sequence === this.#watermark.sequence && loadedAt.nonce === this.#watermark.nonce;
    if (current && entry.value !== undefined && !this.#reader.connection.inTransaction) {
      const copy = { ...entry, value: structuredClone(entry.value) };
      if (this.#entries.set(id, copy).has(id)) this.#index.add(id, copy);
    }
    return entry.value;
  }

  /** Applies the log, and returns whether it covers every table and tag. */
  #catchUp(): boolean {
    for (let page = this.#reader.read(this.#watermark); page; page = this.#reader.read(this.#watermark)) {
      if (page.gap) this.#entries.clear();
      for (const change of page.changes) this.#apply(change);
      this.#watermark = page.next;
      if (!page.more && !page.gap) break;
    }
    return this.#reader.installation.problems.length === 0;
  }

  #apply({ target, key }: Change): void {
    if (key === undefined) this.#entries.clear();
    else for (const id of this.#index.select({ kind: "tag", value: rowKey(target, key) })) this.#entries.delete(id);
  }
}

/** A cache of rows in this process, kept right by the change log alone. It installs the log if need be. */
export function openRowCache(options: RowCacheOptions): RowCache {
  optionsArgument("openRowCache", options, [...SOURCE_OPTIONS, "maxBytes"]);
  return new LoggedRowCache({ ...options });
}
