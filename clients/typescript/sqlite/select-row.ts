import { invalid } from "../error.js";
import { type Connection, quoteName } from "./connection.js";
import { loggedKeySql, parseLoggedKey, type TextReader, textReaderOf } from "./logged-key.js";
import type { KeyPart } from "./row-key.js";
import { readShape, type TableShape } from "./table-shape.js";

/** An integer is a number, or a bigint beyond 2^53. */
export type Row = Record<string, string | number | bigint | Uint8Array | null>;

function toParameter(part: KeyPart): unknown {
  // The drivers bind every number as a real, which a TEXT column would compare as "1.0".
  if (typeof part === "number" && Number.isSafeInteger(part)) return BigInt(part);
  return part instanceof Uint8Array ? Buffer.from(part) : part;
}

function toValue(cell: unknown, readText: TextReader): Row[string] {
  if (typeof cell === "string") return readText(cell);
  if (typeof cell === "bigint") return Number.isSafeInteger(Number(cell)) ? Number(cell) : cell;
  return cell === null || typeof cell === "number" ? cell : new Uint8Array(cell as ArrayBuffer);
}

/** Reads one row, and its primary key as stored. */
export function selectRow(
  connection: Connection,
  table: string,
  knownShape: TableShape | undefined,
  key: readonly KeyPart[],
): { row: Row; key: KeyPart[] } | undefined {
  const select = (): ReturnType<typeof selectRow> => {
    const shape = knownShape ?? readShape(connection, table);
    if (typeof shape === "string") throw invalid(shape);
    const { columns, keyColumns } = shape;
    if (key.length !== keyColumns.length) {
      throw invalid(`the key of ${JSON.stringify(table)} is (${keyColumns.join(", ")}): got ${key.length} values`);
    }
    const stored = (column: string): string => `stored.${quoteName(column)}`;
    // Text travels as hex, because libsql cuts it at a NUL and aborts the process on bad UTF-8.
    const cells = columns.map(
      ({ name }, place) => `iif(typeof(${stored(name)}) = 'text', hex(${stored(name)}), ${stored(name)}) AS c${place}`,
    );
    const [found] = connection.all<Record<string, unknown>>(
      `SELECT ${loggedKeySql(keyColumns.map(stored))} AS key, ${cells.join(", ")} FROM main.${quoteName(table)} stored
       WHERE ${keyColumns.map((column) => `${stored(column)} IS ?`).join(" AND ")} LIMIT 1`,
      ...key.map(toParameter),
    );
    if (found === undefined) return undefined;
    const readText = textReaderOf(connection);
    const row = Object.fromEntries(columns.map(({ name }, place) => [name, toValue(found[`c${place}`], readText)]));
    return { row, key: parseLoggedKey(String(found.key), readText) };
  };
  return connection.inTransaction ? select() : connection.read(select);
}
