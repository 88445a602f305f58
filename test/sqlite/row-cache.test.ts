import { execFileSync } from "node:child_process";
import { copyFileSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { openRowCache, rowKey, uninstall } from "../../clients/typescript/sqlite/index.js";
import { hasCommand } from "../support/available.js";
import { count, createDatabase, EDGE_TAGS, GRAPH, insertMany, openHandle, scratchFolder } from "./database.js";

function open(database, options = {}) {
  const rows = openRowCache({ database, tables: ["nodes", "edges"], tags: EDGE_TAGS, ...options });
  onTestFinished(() => rows.close());
  return rows;
}

describe.each(["DELETE", "WAL"])("with journal mode %s", (mode) => {
  function shared() {
    const { file, writer } = createDatabase(`PRAGMA journal_mode = ${mode}; ${GRAPH}`);
    const own = openHandle(file);
    return { writer, own, rows: open(own) };
  }

  test("a row is served from memory until it changes", () => {
    const { writer, rows } = shared();
    for (const id of [1, 2, 1, 2]) rows.get("nodes", id);
    expect(rows.stats()).toMatchObject({ hits: 2, misses: 2, entries: 2 });
    writer.exec("UPDATE nodes SET name = 'new' WHERE id = 1");
    expect([rows.get("nodes", 1).name, rows.get("nodes", 2).name]).toEqual(["new", "b"]);
    expect(rows.stats()).toMatchObject({ hits: 3, misses: 3 });
  });

  test("an absent row is found as soon as it is inserted", () => {
    const { writer, rows } = shared();
    expect(rows.get("edges", [1, 2])).toBeUndefined();
    writer.exec("INSERT INTO edges VALUES (1, 2, 0.5)");
    expect(rows.get("edges", [1, 2])).toEqual({ source: 1, target: 2, weight: 0.5 });
  });

  test("the process's own write is seen, and hides nobody else's", () => {
    const { writer, own, rows } = shared();
    const names = () => [1, 2].map((id) => rows.get("nodes", id).name);
    names();
    own.exec("UPDATE nodes SET name = 'own' WHERE id = 1");
    expect(names()).toEqual(["own", "b"]);
    writer.exec("UPDATE nodes SET name = 'other' WHERE id = 2");
    own.exec("UPDATE nodes SET name = 'own again' WHERE id = 1");
    expect(names()).toEqual(["own again", "other"]);
  });

  test("what is read inside a transaction is not kept", () => {
    const { writer, own, rows } = shared();
    rows.get("nodes", 1);
    own.exec("BEGIN; UPDATE nodes SET name = 'draft' WHERE id = 1");
    expect(rows.get("nodes", 1).name).toBe("draft");
    own.exec("ROLLBACK");
    expect(rows.get("nodes", 1).name).toBe("a");
    writer.exec("UPDATE nodes SET name = 'other' WHERE id = 1");
    expect(rows.get("nodes", 1).name).toBe("other");
  });
});

test("a computed value goes when one of its rows does, and a new edge reaches both its nodes", () => {
  const { file, writer } = createDatabase();
  const rows = open(file);
  const degree = (id) =>
    rows.getOrCompute(`degree ${id}`, () => count(writer, `edges WHERE ${id} IN (source, target)`), {
      tags: [rowKey("nodes", id)],
    });
  expect([1, 2, 3].map(degree)).toEqual([0, 0, 0]);
  writer.exec("INSERT INTO edges VALUES (1, 2, 0)");
  expect([1, 2, 3].map(degree)).toEqual([1, 1, 0]);
  expect(rows.stats().hits).toBe(1);
  expect(() => rows.getOrCompute("k", async () => 1)).toThrow(/synchronous/);
});

test("a value is not kept when its row changed while it was computed", () => {
  const { file, writer } = createDatabase();
  const rows = open(file);
  rows.getOrCompute("nodes:1", () => {
    const { name } = rows.get("nodes", 1);
    writer.exec("UPDATE nodes SET name = 'new' WHERE id = 1");
    return name + rows.get("nodes", 2).name;
  });
  expect(rows.getOrCompute("nodes:1", () => "computed again")).toBe("computed again");
});

test("values keep their type, and no caller can change another's", () => {
  const { file } = createDatabase(`CREATE TABLE t (k PRIMARY KEY, v); CREATE TABLE plain (v);
    INSERT INTO plain VALUES ('by rowid');
    INSERT INTO t VALUES (1, 9007199254740993), ('1', char(97, 0, 98)), (x'01', x'02'), (NULL, CAST(x'ff' AS TEXT))`);
  const rows = open(file, { tables: ["t", "plain"], tags: [] });
  for (let round = 0; round < 3; round++) {
    const found = [1, "1", Uint8Array.of(1), null].map((key) => rows.get("t", key));
    expect(found.map(({ v }) => v)).toEqual([9007199254740993n, "a\0b", Uint8Array.of(2), "\ufffd"]);
    found[0].v = 0;
    found[2].v.fill(9);
  }
  expect(rows.get("plain", 1)).toEqual({ v: "by rowid" });
});

test("a row found under another spelling of its key is invalidated too", () => {
  const { file, writer } = createDatabase(
    "CREATE TABLE t (k TEXT PRIMARY KEY COLLATE NOCASE, v); INSERT INTO t VALUES ('ann', 1), ('7', 1)",
  );
  const rows = open(file, { tables: ["t"], tags: [] });
  expect([rows.get("t", "ANN").v, rows.get("t", 7).v]).toEqual([1, 1]);
  writer.exec("UPDATE t SET v = 2");
  expect([rows.get("t", "ANN").v, rows.get("t", 7).v]).toEqual([2, 2]);
});

test("memory is bounded", () => {
  const { file } = createDatabase(`${GRAPH} ${insertMany(4, 200)}`);
  const rows = open(file, { maxBytes: "5kB" });
  for (let id = 1; id <= 200; id++) expect(rows.get("nodes", id).id).toBe(id);
  expect(rows.stats().sizeBytes).toBeLessThanOrEqual(5000);
  expect(rows.stats().entries).toBeGreaterThan(5);
});

test("the writers keep the log within its bound, and the reader they overtake starts cold", () => {
  const { file, writer } = createDatabase();
  const rows = open(file, { maxLogRows: 1000 });
  rows.get("nodes", 1);
  writer.exec(`UPDATE nodes SET name = 'new' WHERE id = 1; ${insertMany(4, 5000)}`);
  expect(count(writer, "_oncecache_log")).toBeLessThan(1256);
  expect(rows.get("nodes", 1).name).toBe("new");
});

test.each([
  ["a new column", "ALTER TABLE nodes ADD size DEFAULT 5", { id: 1, name: "a", size: 5 }],
  ["a renamed key", "ALTER TABLE nodes RENAME id TO node", { node: 1, name: "a" }],
  [
    "a rebuilt table",
    `CREATE TABLE next (id INTEGER PRIMARY KEY, name TEXT UNIQUE); INSERT INTO next VALUES (1, 'rebuilt');
     DROP TABLE nodes; ALTER TABLE next RENAME TO nodes`,
    { id: 1, name: "rebuilt" },
  ],
  [
    "a table swapped by renaming",
    "ALTER TABLE nodes RENAME TO former; CREATE TABLE nodes (id PRIMARY KEY, name); INSERT INTO nodes VALUES (1, 'z')",
    { id: 1, name: "z" },
  ],
  [
    "a new unique index",
    "CREATE UNIQUE INDEX folded ON nodes (upper(name)); REPLACE INTO nodes VALUES (9, 'A')",
    undefined,
  ],
  ["a dropped trigger", `DROP TRIGGER "_oncecache_delete:nodes"; DELETE FROM nodes WHERE id = 1`, undefined],
  ["an emptied log", "DELETE FROM nodes WHERE id = 1; DELETE FROM _oncecache_log", undefined],
  ["a dropped log", "DELETE FROM nodes WHERE id = 1; DROP TABLE _oncecache_log", undefined],
])("every reader notices %s, and goes on following", (_, sql, expected) => {
  const { file, writer } = createDatabase();
  const readers = [open(file), open(file)];
  for (const rows of readers) rows.get("nodes", 1);
  writer.exec(sql);
  for (const rows of readers) expect(rows.get("nodes", 1)).toEqual(expected);
  for (const name of ["later", "latest"]) {
    openHandle(file).exec(`REPLACE INTO nodes (${Object.keys(expected ?? { id: 1 })[0]}, name) VALUES (1, '${name}')`);
    for (const rows of readers) expect([rows.get("nodes", 1).name, rows.get("nodes", 1).name]).toEqual([name, name]);
  }
  expect(readers[0].stats().hits).toBe(2);
});

test("a change to another table's schema, or another reader's tags, costs nothing", () => {
  const { file, writer } = createDatabase();
  const rows = open(file, { tags: [] });
  rows.get("nodes", 1);
  writer.exec("CREATE TABLE other (a); ALTER TABLE other RENAME TO another; CREATE INDEX i ON nodes (name); VACUUM");
  open(file);
  rows.get("nodes", 1);
  expect(rows.stats().hits).toBe(1);
});

test("VACUUM may renumber a table without a primary key", () => {
  const { file, writer } = createDatabase("CREATE TABLE t (v); INSERT INTO t VALUES ('a'), ('b'), ('c')");
  const rows = open(file, { tables: ["t"], tags: [] });
  writer.exec("DELETE FROM t WHERE v = 'a'");
  expect(rows.get("t", 2).v).toBe("b");
  writer.exec("VACUUM");
  expect(rows.get("t", 2).v).toBe("c");
});

test("a dropped table is an error until it is back", () => {
  const { file, writer } = createDatabase();
  const rows = open(file);
  rows.get("nodes", 1);
  writer.exec("DROP TABLE nodes");
  expect(() => rows.get("nodes", 1)).toThrow('there is no table "nodes"');
  writer.exec("CREATE TABLE nodes (id INTEGER PRIMARY KEY); INSERT INTO nodes VALUES (1)");
  expect(rows.get("nodes", 1)).toEqual({ id: 1 });
});

test("a replaced file is opened afresh, even if its log is just as long", () => {
  const { file, writer } = createDatabase();
  const rows = open(file);
  const byHandle = open(writer);
  copyFileSync(file, `${file}.copy`);
  writer.exec("UPDATE nodes SET name = 'lost' WHERE id = 1");
  expect(rows.get("nodes", 1).name).toBe("lost");
  openHandle(`${file}.copy`).exec("UPDATE nodes SET name = 'fork' WHERE id = 2");
  renameSync(`${file}.copy`, file);
  expect(rows.get("nodes", 1).name).toBe("a");
  expect(() => byHandle.get("nodes", 1)).toThrow(/was replaced/);
});

test.skipIf(!hasCommand("python3"))("a backup restored in place is noticed", () => {
  const { file, writer } = createDatabase();
  const rows = open(file);
  const script = "import sqlite3, sys; sqlite3.connect(sys.argv[1]).backup(sqlite3.connect(sys.argv[2]))";
  execFileSync("python3", ["-c", script, file, `${file}.backup`]);
  writer.exec("UPDATE nodes SET name = 'lost' WHERE id = 1");
  expect(rows.get("nodes", 1).name).toBe("lost");
  execFileSync("python3", ["-c", script, `${file}.backup`, file]);
  expect(rows.get("nodes", 1).name).toBe("a");
});

test("uninstall leaves the schema as it was", () => {
  const { file, writer } = createDatabase();
  const schema = () => writer.prepare("SELECT sql FROM sqlite_master WHERE name <> 'sqlite_sequence'").all();
  const before = schema();
  open(file).close();
  expect(schema()).not.toEqual(before);
  expect([uninstall(file), uninstall(writer)]).toEqual([true, false]);
  expect(schema()).toEqual(before);
  writer.exec("DELETE FROM nodes");
});

test.each([
  [{ tables: [] }, /at least one table/],
  [{ tables: ["nodes", "missing"] }, /no table "missing"/],
  [{ tables: ["Nodes"] }, /spelled "nodes"/],
  [{ tables: ["names"] }, /not a table/],
  [{ tables: ["words"] }, /virtual table/],
  [{ tables: ["sqlite_master"] }, /internal/],
  [{ tables: ["a", "a:b"] }, /could share a key/],
  [{ tables: ["x".repeat(181)] }, /longer than 180 bytes/],
  [{ tags: [{ table: "nodes", column: "nope", target: "t" }] }, /no column "nope"/],
  [{ tags: EDGE_TAGS }, /not in tables/],
  [{ tag: EDGE_TAGS }, /no option "tag"/],
  [{ tags: "edges.source=nodes" }, /must be an array/],
  [{ tags: ["edges.source=nodes"] }, /must be an object/],
  [{ maxLogRows: 5 }, /at least 1000/],
  [{ maxBytes: "5" }, /needs a unit/],
  [{ database: {} }, /must be a path/],
])("%j is refused, and nothing is installed", (options, message) => {
  const { file, writer } = createDatabase(
    `${GRAPH} CREATE VIEW names AS SELECT name FROM nodes; CREATE VIRTUAL TABLE words USING fts5(word)`,
  );
  expect(() => openRowCache({ database: file, tables: ["nodes"], ...options })).toThrow(
    expect.objectContaining({ code: "INVALID_ARGUMENT", message: expect.stringMatching(message) }),
  );
  expect(count(writer, "sqlite_master WHERE name GLOB '_oncecache*'")).toBe(0);
});

test("tags that could never be invalidated are refused", () => {
  const rows = open(createDatabase().file);
  expect(() => rows.getOrCompute("k", () => 1, { tags: "nodes:1" })).toThrow(/must be an array/);
  expect(() => rows.getOrCompute("k", () => 1, { tags: [1] })).toThrow(/must be a string/);
  expect(() => rows.getOrCompute("k", () => 1, { tag: ["nodes:1"] })).toThrow(/no option "tag"/);
  expect(() => rowKey(undefined, 1)).toThrow(/table must be a string/);
});

test("a missing file is not created, and another kind of file is not touched", () => {
  const file = join(scratchFolder(), "notes.txt");
  expect(() => open(file)).toThrow(/no database file/);
  writeFileSync(file, "plain text ".repeat(100));
  expect(() => open(file)).toThrow(/not a database/);
  expect(readFileSync(file, "utf8")).toBe("plain text ".repeat(100));
});

test("a log of an unknown format is refused", () => {
  const { file, writer } = createDatabase();
  open(file).close();
  writer.exec("UPDATE _oncecache_meta SET format = 2");
  expect(() => open(file)).toThrow(/format 2/);
});

test.each([
  ["the table", () => "DROP TABLE t; CREATE TABLE t (k PRIMARY KEY, v)"],
  ["its triggers", (triggers) => triggers.map(({ name }) => `DROP TRIGGER "${name}"`).join(";")],
])("a migration that drops %s and puts everything back as it was is noticed", (_, drop) => {
  const { file, writer } = createDatabase("CREATE TABLE t (k PRIMARY KEY, v); INSERT INTO t VALUES (1, 0)");
  const rows = open(file, { tables: ["t"], tags: [] });
  for (const v of [1, 2, 3]) {
    rows.get("t", 1);
    const triggers = writer
      .prepare("SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = 't'")
      .all();
    writer.exec(`${drop(triggers)}; REPLACE INTO t VALUES (1, ${v}); ${triggers.map(({ sql }) => sql).join(";")}`);
    if (v === 3) writer.exec("VACUUM");
    expect(rows.get("t", 1)).toEqual({ k: 1, v });
  }
});

test("inside a transaction, a row has the columns that its table has now", () => {
  const { writer } = createDatabase();
  const rows = open(writer);
  rows.get("nodes", 1);
  writer.exec("ALTER TABLE nodes ADD size DEFAULT 5; BEGIN");
  expect(rows.get("nodes", 1)).toEqual({ id: 1, name: "a", size: 5 });
  writer.exec("ROLLBACK");
});

test.each([
  "a NOT NULL DEFAULT (1 + 1) UNIQUE",
  'a NOT NULL DEFAULT "x" UNIQUE',
  "a NOT NULL DEFAULT 1e3 UNIQUE",
  "a NOT NULL DEFAULT 2, b AS (a * 2) UNIQUE",
  "a NOT NULL DEFAULT (1 + 1), b AS (a * 2) UNIQUE",
])("a row goes when REPLACE turns a NULL into the default that it holds: %s", (columns) => {
  const { file, writer } = createDatabase(`CREATE TABLE t (k PRIMARY KEY, ${columns})`);
  const rows = open(file, { tables: ["t"], tags: [] });
  writer.exec("INSERT INTO t (k) VALUES (1)");
  expect(rows.get("t", 1)).toBeDefined();
  writer.exec("INSERT INTO t (k, a) VALUES (3, 3)");
  rows.get("t", 1);
  expect(rows.stats().hits).toBe(1);
  writer.exec("REPLACE INTO t (k, a) VALUES (2, NULL)");
  expect([rows.get("t", 1), rows.get("t", 2)?.k]).toEqual([undefined, 2]);
  writer.exec("UPDATE OR REPLACE t SET a = NULL WHERE k = 3");
  expect(rows.get("t", 2)).toBeUndefined();
});
