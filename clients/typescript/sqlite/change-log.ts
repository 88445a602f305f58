import { type Connection, quoteText } from "./connection.js";
import { parseLoggedKey, textReaderOf } from "./logged-key.js";
import type { KeyPart } from "./row-key.js";

/**
 * A place in the log. A restored file hands out the same sequence numbers again, so each row also has a random nonce.
 * Sequence 0 is the log's start, with the log's own nonce.
 */
export interface Watermark {
  readonly sequence: bigint;
  readonly nonce: bigint;
}

/** Whatever is cached for a row of `target` is out of date. No key: for all its rows. */
export interface Change {
  readonly target: string;
  readonly key: readonly KeyPart[] | undefined;
}

export interface ChangePage {
  readonly changes: readonly Change[];
  /** Changes were lost, so anything may be out of date. */
  readonly gap: boolean;
  /** Where to go on from. */
  readonly next: Watermark;
  readonly more: boolean;
}

const PAGE_ROWS = 1000;
/** Rows that compaction leaves behind the slowest feed, for row caches, which keep no watermark in the file. */
const KEPT_ROWS = 256;
const HEAD = "coalesce((SELECT seq FROM main.sqlite_sequence WHERE name = '_oncecache_log'), 0)";

export function logStart(connection: Connection): Watermark {
  const [start] = connection.all<Watermark>("SELECT 0 AS sequence, nonce FROM main._oncecache_meta");
  if (start === undefined) throw new Error("the change log has lost its _oncecache_meta row");
  return start;
}

function newestRow(connection: Connection): Watermark | undefined {
  const sql = "SELECT sequence, nonce FROM main._oncecache_log ORDER BY sequence DESC LIMIT 1";
  return connection.all<Watermark>(sql)[0];
}

export function logEnd(connection: Connection): Watermark {
  return newestRow(connection) ?? emptyLogEnd(connection);
}

/** The log is empty when it is new, or when somebody deleted its rows. */
function emptyLogEnd(connection: Connection): Watermark {
  const [head] = connection.all<{ sequence: bigint }>(`SELECT ${HEAD} AS sequence`);
  return { sequence: head?.sequence ?? 0n, nonce: logStart(connection).nonce };
}

function isInLog(connection: Connection, { sequence, nonce }: Watermark): boolean {
  const [row] = connection.all<Watermark>("SELECT nonce FROM main._oncecache_log WHERE sequence = ?", sequence);
  return nonce === (row ?? logStart(connection)).nonce;
}

/** The next changes to `tables`. Call it inside a read transaction. */
export function readChanges(connection: Connection, after: Watermark, tables: readonly string[]): ChangePage {
  const rows = connection.all<Watermark & { source: string; target: string; key: string | null }>(
    `SELECT * FROM main._oncecache_log WHERE sequence > ? ORDER BY sequence LIMIT ${PAGE_ROWS}`,
    after.sequence,
  );
  const last = rows.at(-1);
  const next = last === undefined ? logEnd(connection) : { sequence: last.sequence, nonce: last.nonce };
  const unbroken = next.sequence === after.sequence + BigInt(rows.length);
  if (!unbroken || !isInLog(connection, after)) {
    return { changes: [], gap: true, next: logEnd(connection), more: false };
  }
  const readText = textReaderOf(connection);
  const changes = rows
    .filter(({ source }) => tables.includes(source))
    .map(({ target, key }) => ({ target, key: key === null ? undefined : parseLoggedKey(key, readText) }));
  return { changes, gap: false, next, more: rows.length === PAGE_ROWS };
}

export function loadWatermark(connection: Connection, reader: string): Watermark | undefined {
  return connection.all<Watermark>("SELECT sequence, nonce FROM main._oncecache_readers WHERE name = ?", reader)[0];
}

/** Stores a reader's watermark and compacts the log behind the slowest. Call it inside a write transaction. */
export function saveWatermark(connection: Connection, reader: string, { sequence, nonce }: Watermark): void {
  // A reader that the log's bound has overtaken will find a gap anyway, so it holds nothing back any longer.
  connection.exec(`
    DELETE FROM main._oncecache_readers WHERE max(sequence, 1) < (SELECT min(sequence) FROM main._oncecache_log);
    REPLACE INTO main._oncecache_readers VALUES (${quoteText(reader)}, ${sequence}, ${nonce});
    DELETE FROM main._oncecache_log WHERE sequence <= (SELECT min(sequence) FROM main._oncecache_readers) - ${KEPT_ROWS}`);
}
