import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { logEnd, readChanges } from "../../clients/typescript/sqlite/change-log.js";
import { Connection } from "../../clients/typescript/sqlite/connection.js";
import { install } from "../../clients/typescript/sqlite/install.js";
import { rowKey } from "../../clients/typescript/sqlite/row-key.js";
import { subscriptionOf } from "../../clients/typescript/sqlite/subscription.js";

// ONCECACHE_TEST_SQLITE_DRIVER names another module for the tests' own handles, such as node:sqlite.
const driver = createRequire(import.meta.url)(process.env.ONCECACHE_TEST_SQLITE_DRIVER ?? "libsql");
export const Database = driver.DatabaseSync ?? driver;

export const GRAPH = `
  CREATE TABLE nodes (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
  CREATE TABLE edges (source INTEGER, target INTEGER, weight REAL, PRIMARY KEY (source, target)) WITHOUT ROWID;
  INSERT INTO nodes VALUES (1, 'a'), (2, 'b'), (3, 'c');`;
export const EDGE_TAGS = ["source", "target"].map((column) => ({ table: "edges", column, target: "nodes" }));

export function openHandle(file) {
  const handle = new Database(file);
  handle.exec("PRAGMA busy_timeout = 10000; PRAGMA synchronous = OFF");
  onTestFinished(() => handle.close());
  return handle;
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "oncecache-sqlite-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A new database file with a handle to write to it. */
export function createDatabase(schema = GRAPH) {
  const file = join(scratchFolder(), "graph.db");
  const writer = openHandle(file);
  writer.exec(schema);
  return { file, writer };
}

/** Installs the triggers, and returns a function that runs SQL and lists the keys logged since its last call. */
export function loggedBy(handle, tables, tags = []) {
  const connection = new Connection(handle, 0);
  install(connection, subscriptionOf({ database: handle, tables, tags }), true);
  let watermark = logEnd(connection);
  return (sql) => {
    handle.exec(sql);
    const { changes, next } = readChanges(connection, watermark, tables);
    watermark = next;
    return [...new Set(changes.map(({ target, key }) => rowKey(target, key)))].sort();
  };
}

export const count = (handle, from) => handle.prepare(`SELECT count(*) AS n FROM ${from}`).all()[0].n;

export const insertMany = (first, last) => `
  WITH RECURSIVE ids(id) AS (SELECT ${first} UNION ALL SELECT id + 1 FROM ids WHERE id < ${last})
  INSERT INTO nodes SELECT id, 'n' || id FROM ids`;
