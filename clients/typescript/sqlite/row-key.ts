import { createHash } from "node:crypto";
import { textArgument } from "../arguments.js";
import { invalid } from "../error.js";

/** One column of a primary key. Integers beyond 2^53 have to be bigints. */
export type KeyPart = string | number | bigint | Uint8Array | null;
/** A composite key lists its columns in the order of the PRIMARY KEY clause. */
export type PrimaryKey = KeyPart | readonly KeyPart[];

/** A row's key is also its tag, and this is the coordinator's default limit for a tag. */
const MAX_ROW_KEY_BYTES = 256;
/** Leaves room in a row's key for the separator and a hash. */
export const MAX_TABLE_NAME_BYTES = 180;

export function partsOf(primaryKey: PrimaryKey): readonly KeyPart[] {
  const parts: readonly KeyPart[] = Array.isArray(primaryKey) ? primaryKey : [primaryKey];
  if (parts.length === 0) throw invalid("a primary key needs at least one value");
  for (const part of parts) {
    const valid = ["string", "number", "bigint"].includes(typeof part) || part === null || part instanceof Uint8Array;
    if (!valid || Number.isNaN(part)) {
      throw invalid(`a primary key holds strings, numbers, bigints, bytes or null: got ${String(part)}`);
    }
  }
  return parts;
}

function spellPart(part: KeyPart, alone: boolean): string {
  if (part === null) return "%null";
  if (part instanceof Uint8Array) return `%x${Buffer.from(part).toString("hex")}`;
  // SQLite holds 2^60 and 2.0^60 to be one key, but JavaScript would print the second with rounded digits.
  if (typeof part === "number") return String(Number.isInteger(part) ? BigInt(part) : part);
  if (typeof part === "bigint") return String(part);
  return part.replace(alone ? /^%/ : /[%:]/g, encodeURIComponent);
}

/** `TABLE:PRIMARY_KEY`, however long. */
export function spellKey(table: string, parts: readonly KeyPart[]): string {
  return `${table}:${parts.map((part) => spellPart(part, parts.length === 1)).join(":")}`;
}

/** The key and tag that the feed invalidates when this row changes, such as `nodes:42` or `edges:1:2`. */
export function rowKey(table: string, primaryKey: PrimaryKey): string {
  const key = spellKey(textArgument("table", table), partsOf(primaryKey));
  if (Buffer.byteLength(key) <= MAX_ROW_KEY_BYTES) return key;
  return `${table}:%h${createHash("sha256").update(key).digest("hex")}`;
}
