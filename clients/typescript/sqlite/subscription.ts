import { optionsArgument } from "../arguments.js";
import { invalid, kindOf } from "../error.js";
import type { SqliteHandle } from "./connection.js";
import { MAX_TABLE_NAME_BYTES } from "./row-key.js";

/** A change to a row of `table` also invalidates `TARGET:VALUE`, for the old and the new value of `column`. */
export interface ColumnTag {
  readonly table: string;
  readonly column: string;
  readonly target: string;
}

export interface SourceOptions {
  /** A path, which needs the package libsql, or your own handle, which is left open. */
  database: string | SqliteHandle;
  /** The tables to follow, spelled as in the schema. */
  tables: readonly string[];
  tags?: readonly ColumnTag[];
  /** The log's bound, which is stored in the database. Default: the stored one, else 100,000. */
  maxLogRows?: number;
}

/** What one reader wants from the log, checked. */
export interface Subscription {
  readonly tables: readonly string[];
  readonly tags: readonly ColumnTag[];
  readonly maxLogRows: number | undefined;
}

export const SOURCE_OPTIONS = ["database", "tables", "tags", "maxLogRows"];
const MIN_LOG_ROWS = 1000;

function checkName(what: string, name: unknown): void {
  if (typeof name !== "string" || name === "" || name.includes("\0")) {
    throw invalid(`${what} must be a name: got ${JSON.stringify(name)}`);
  }
  if (Buffer.byteLength(name) > MAX_TABLE_NAME_BYTES) {
    throw invalid(`${what} ${JSON.stringify(name)} is longer than ${MAX_TABLE_NAME_BYTES} bytes`);
  }
}

export function subscriptionOf({ tables, tags = [], maxLogRows }: SourceOptions): Subscription {
  if (!Array.isArray(tables) || tables.length === 0) throw invalid("tables must list at least one table");
  for (const table of tables) checkName("table", table);
  for (const table of tables) {
    const quoted = JSON.stringify(table);
    if (/^(sqlite_|_oncecache_)/i.test(table)) throw invalid(`table ${quoted} is internal`);
    const longer = tables.find((other) => other.startsWith(`${table}:`));
    if (longer) throw invalid(`rows of tables ${quoted} and ${JSON.stringify(longer)} could share a key`);
  }
  if (!Array.isArray(tags)) throw invalid(`tags must be an array of { table, column, target }: got ${kindOf(tags)}`);
  for (const tag of tags) {
    const { table, column, target } = optionsArgument("a tag", tag, ["table", "column", "target"]);
    if (!tables.includes(table)) throw invalid(`a tag names ${JSON.stringify(table)}, which is not in tables`);
    checkName("a tag's column", column);
    checkName("a tag's target", target);
  }
  if (maxLogRows !== undefined && !(Number.isSafeInteger(maxLogRows) && maxLogRows >= MIN_LOG_ROWS)) {
    throw invalid(`maxLogRows must be a whole number of at least ${MIN_LOG_ROWS}: got ${maxLogRows}`);
  }
  return { tables: [...new Set(tables)].sort(), tags: [...tags], maxLogRows };
}
