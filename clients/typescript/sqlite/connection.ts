import { statSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { invalid } from "../error.js";

/** What oncecache uses of a statement of better-sqlite3, `node:sqlite` or libsql. */
export interface SqliteStatement {
  all(...parameters: never[]): unknown[];
  safeIntegers?(on: boolean): unknown;
  setReadBigInts?(on: boolean): unknown;
}

/** An open database of better-sqlite3, `node:sqlite` or libsql. */
export interface SqliteHandle {
  prepare(sql: string): SqliteStatement;
  exec(sql: string): unknown;
  readonly inTransaction?: boolean;
  readonly isTransaction?: boolean;
}

type OwnedHandle = SqliteHandle & { close(): void };

const SQLITE_BUSY = 5;
const SQLITE_LOCKED = 6;

export const quoteName = (name: string): string => `"${name.replaceAll('"', '""')}"`;
export const quoteText = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** Whether somebody else holds a lock, so that trying again later can succeed. */
export function isBusy(error: unknown): boolean {
  const { code, errcode } = Object(error);
  if (typeof errcode === "number") return [SQLITE_BUSY, SQLITE_LOCKED].includes(errcode & 0xff);
  return /^SQLITE_(BUSY|LOCKED)/.test(String(code));
}

function openFile(file: string, busyTimeoutMs: number): OwnedHandle {
  // The driver would create a missing file, and a mistyped path would then look like a missing table.
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`there is no database file at ${file}`);
  let Database: new (path: string) => OwnedHandle;
  try {
    Database = createRequire(import.meta.url)("libsql");
  } catch (cause) {
    const advice = "install it, or pass a better-sqlite3 or node:sqlite handle";
    throw new Error(`opening a database by its path needs the package libsql: ${advice}`, { cause });
  }
  const handle = new Database(file);
  handle.exec(`PRAGMA busy_timeout = ${busyTimeoutMs}`);
  return handle;
}

function inodeOf(file: string): string | undefined {
  const stats = file === "" ? undefined : statSync(file, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev}:${stats.ino}`;
}

/** One connection, with the differences between the drivers evened out. Integers are read as bigints. */
export class Connection {
  /** Empty for a database in memory. */
  readonly file: string;
  /** False for a caller's handle, which is never closed or reconfigured. */
  readonly owned: boolean;
  readonly #handle: SqliteHandle;
  readonly #inode: string | undefined;
  readonly #statements = new Map<string, SqliteStatement>();

  constructor(database: string | SqliteHandle, busyTimeoutMs: number) {
    this.owned = typeof database === "string";
    if (typeof database === "string") {
      this.file = resolve(database);
      // Taken first: a file swapped in between is then opened once too often rather than never.
      this.#inode = inodeOf(this.file);
      this.#handle = openFile(this.file, busyTimeoutMs);
      return;
    }
    if (typeof database?.prepare !== "function" || typeof database.exec !== "function") {
      throw invalid("database must be a path, or a handle of better-sqlite3, node:sqlite or libsql");
    }
    this.#handle = database;
    this.file = this.all<{ file: string }>("PRAGMA database_list")[0]?.file ?? "";
    this.#inode = inodeOf(this.file);
  }

  /** Whether the path no longer leads to the file that this connection reads. */
  get replaced(): boolean {
    return inodeOf(this.file) !== this.#inode;
  }

  /** Whether the handle's owner has a transaction open, whose changes may yet be rolled back. */
  get inTransaction(): boolean {
    const known = this.#handle.inTransaction ?? this.#handle.isTransaction;
    if (known !== undefined) return known;
    try {
      this.#handle.exec("BEGIN; COMMIT");
      return false;
    } catch {
      return true;
    }
  }

  /** Runs a query. `sql` must come from a small fixed set, because its statement is kept. */
  all<Row>(sql: string, ...parameters: unknown[]): Row[] {
    let statement = this.#statements.get(sql);
    if (statement === undefined) {
      statement = this.#handle.prepare(sql);
      statement.safeIntegers?.(true);
      statement.setReadBigInts?.(true);
      this.#statements.set(sql, statement);
    }
    // libsql takes a lone object, such as a blob or null, for a set of named parameters unless it is in an array.
    const wrapped = "sync" in this.#handle ? [parameters] : parameters;
    return statement.all(...(wrapped as never[])) as Row[];
  }

  exec(sql: string): void {
    this.#handle.exec(sql);
  }

  /** Whether SQLite accepts the statement, along with the triggers it would fire. Nothing runs. */
  compiles(sql: string): boolean {
    try {
      this.#handle.prepare(sql);
      return true;
    } catch {
      return false;
    }
  }

  forgetStatements(): void {
    this.#statements.clear();
  }

  /** Runs `work` on one snapshot. */
  read<T>(work: () => T): T {
    // The lock is taken here because libsql leaves a prepared statement running when it meets a busy database.
    return this.#transaction("BEGIN; SELECT 1 FROM main.sqlite_master WHERE 0", work);
  }

  /** Runs `work` under the write lock, all or nothing. */
  write<T>(work: () => T): T {
    return this.#transaction("BEGIN IMMEDIATE", work);
  }

  close(): void {
    this.forgetStatements();
    if (this.owned) (this.#handle as OwnedHandle).close();
  }

  #transaction<T>(begin: string, work: () => T): T {
    if (this.inTransaction) throw new Error("the database handle is inside a transaction: end it first");
    try {
      this.exec(begin);
      const result = work();
      this.exec("COMMIT");
      return result;
    } catch (error) {
      if (this.inTransaction) this.exec("ROLLBACK");
      throw error;
    }
  }
}
