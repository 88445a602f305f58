import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { rowKey } from "../../clients/typescript/sqlite/index.js";
import { hasCommand } from "../support/available.js";
import { createDatabase, Database, EDGE_TAGS, GRAPH, loggedBy, openHandle } from "./database.js";

function follow(schema, tables, tags = []) {
  const handle = openHandle(":memory:");
  handle.exec(schema);
  return loggedBy(handle, tables, tags);
}

test("inserts, updates and deletes log their rows and no others", () => {
  const run = follow(GRAPH, ["nodes"]);
  expect(run("INSERT INTO nodes (name) VALUES ('d')")).toEqual(["nodes:4"]);
  expect(run("UPDATE nodes SET name = 'z' WHERE id = 2")).toEqual(["nodes:2"]);
  expect(run("UPDATE nodes SET id = 9 WHERE id = 1")).toEqual(["nodes:1", "nodes:9"]);
  expect(run("INSERT INTO nodes VALUES (7, 'c') ON CONFLICT (name) DO UPDATE SET name = 'y'")).toEqual(["nodes:3"]);
  expect(run("INSERT INTO edges VALUES (1, 2, 0)")).toEqual([]);
  expect(run("DELETE FROM nodes")).toEqual(["nodes:2", "nodes:3", "nodes:4", "nodes:9"]);
});

test("what is rolled back is not logged", () => {
  const run = follow(GRAPH, ["nodes"]);
  expect(run("BEGIN; DELETE FROM nodes; ROLLBACK")).toEqual([]);
  expect(() => run("INSERT INTO nodes VALUES (8, 'new'), (9, 'a')")).toThrow(/UNIQUE/);
  const partly = "BEGIN; DELETE FROM nodes WHERE id = 1; SAVEPOINT s; DELETE FROM nodes; ROLLBACK TO s; COMMIT";
  expect(run(partly)).toEqual(["nodes:1"]);
});

test("REPLACE logs the rows that it deletes through another unique index", () => {
  const run = follow(GRAPH, ["nodes"]);
  expect(run("INSERT OR REPLACE INTO nodes VALUES (1, 'x')")).toEqual(["nodes:1"]);
  expect(run("INSERT OR REPLACE INTO nodes VALUES (7, 'b')")).toEqual(["nodes:2", "nodes:7"]);
  expect(run("UPDATE OR REPLACE nodes SET name = 'c' WHERE id = 7")).toEqual(["nodes:3", "nodes:7"]);
});

test("a tagged column logs its old and new value, and not NULL", () => {
  const schema = "CREATE TABLE edges (id INTEGER PRIMARY KEY, source, target)";
  const run = follow(schema, ["edges"], EDGE_TAGS);
  expect(run("INSERT INTO edges VALUES (1, 1, 2)")).toEqual(["edges:1", "nodes:1", "nodes:2"]);
  expect(run("UPDATE edges SET target = 3")).toEqual(["edges:1", "nodes:1", "nodes:2", "nodes:3"]);
  expect(run("REPLACE INTO edges VALUES (1, 4, NULL)")).toEqual(["edges:1", "nodes:1", "nodes:3", "nodes:4"]);
});

test("a foreign key's cascade is logged", () => {
  const schema = `${GRAPH} PRAGMA foreign_keys = ON;
    CREATE TABLE notes (id TEXT PRIMARY KEY, node REFERENCES nodes ON DELETE CASCADE);
    INSERT INTO notes VALUES ('n', 1)`;
  expect(follow(schema, ["notes"])("DELETE FROM nodes")).toEqual(["notes:n"]);
});

test("a writer's last rowid and count of changes are its own", () => {
  const { writer } = createDatabase();
  loggedBy(writer, ["nodes"]);
  expect(writer.prepare("INSERT INTO nodes VALUES (70, 'x')").run()).toMatchObject({ changes: 1, lastInsertRowid: 70 });
});

test.each(['a "b" c', "it's", "x; DROP TABLE y; --", "select", "new", "OLD", "main.t", "表 🙂", "a:b", "$&"])(
  "a table and its columns may be called %s",
  (name) => {
    const quoted = `"${name.replaceAll('"', '""')}"`;
    const schema = `CREATE TABLE ${quoted} (${quoted} PRIMARY KEY, u UNIQUE); INSERT INTO ${quoted} VALUES (1, 1), (2, 2)`;
    const run = follow(schema, [name], [{ table: name, column: name, target: "other" }]);
    expect(run(`REPLACE INTO ${quoted} VALUES (3, 1)`)).toEqual(
      [`${name}:1`, `${name}:3`, "other:1", "other:3"].sort(),
    );
  },
);

describe.each(["UTF-8", "UTF-16le", "UTF-16be"])("in %s", (encoding) => {
  test.each([
    ["9007199254740993", 9007199254740993n],
    ["-9223372036854775808", -(2n ** 63n)],
    ["0.1 + 0.2", 0.1 + 0.2],
    ["3.0", 3],
    ["-9e999", Number.NEGATIVE_INFINITY],
    ["x'00ff'", Uint8Array.of(0, 255)],
    ["x''", new Uint8Array()],
    ["NULL", null],
    ["''", ""],
    ["'a:b,é🙂%'", "a:b,é🙂%"],
    ["char(97, 0, 98)", "a\0b"],
    ["hex(zeroblob(3000))", "0".repeat(6000)],
  ])("the key %s arrives intact", (sql, value) => {
    const schema = `PRAGMA encoding = '${encoding}'; CREATE TABLE t (a PRIMARY KEY); CREATE TABLE u (a, b, PRIMARY KEY (b, a))`;
    const run = follow(schema, ["t", "u"]);
    expect(run(`INSERT INTO t VALUES (${sql})`)).toEqual([rowKey("t", value)]);
    expect(run(`INSERT INTO u VALUES (${sql}, 7)`)).toEqual([rowKey("u", [7, value])]);
  });
});

test("a key that is not UTF-8 does not stop the reader", () => {
  const run = follow("CREATE TABLE t (a TEXT PRIMARY KEY)", ["t"]);
  expect(run("INSERT INTO t VALUES (CAST(x'ff41' AS TEXT))")).toEqual(["t:\ufffdA"]);
});

test.each([
  "CREATE TABLE t (k INTEGER PRIMARY KEY, a UNIQUE, b)",
  "CREATE TABLE t (k TEXT PRIMARY KEY COLLATE NOCASE, a INTEGER, b TEXT, UNIQUE (a, b COLLATE NOCASE))",
  "CREATE TABLE t (k PRIMARY KEY, a UNIQUE ON CONFLICT REPLACE, b UNIQUE) WITHOUT ROWID",
  "CREATE TABLE t (k PRIMARY KEY, a NOT NULL DEFAULT 'a' UNIQUE, b)",
  "CREATE TABLE t (k PRIMARY KEY, a, b); CREATE UNIQUE INDEX i ON t (lower(a) DESC, coalesce(b, 0))",
  "CREATE TABLE t (k PRIMARY KEY, a, b); CREATE UNIQUE INDEX i ON t (a) WHERE t.b IS NOT NULL",
  "CREATE TABLE t (k PRIMARY KEY, a, b, c AS (a || b) UNIQUE)",
  "CREATE TABLE t (k PRIMARY KEY, a, b, c AS (a || b) STORED); CREATE UNIQUE INDEX i ON t (upper(c))",
])("random writes log every row that they change: %s", (schema) => {
  const key = fc.constantFrom("1", "2", "3", "'3'", ...(schema.includes("k INTEGER") ? [] : ["'k'", "'K'"]));
  const value = fc.constantFrom("1", "'1'", "'a'", "'A'", "NULL");
  const policy = fc.constantFrom("", "OR REPLACE", "OR REPLACE", "OR IGNORE", "OR FAIL");
  const hasRowid = !/WITHOUT|k INTEGER/.test(schema);
  const write = fc.tuple(policy, key, key, value, value, fc.nat(6)).map(([or, k, other, a, b, kind]) => {
    const insert = `INSERT ${or} INTO t (k, a, b) VALUES (${k}, ${a}, ${b})`;
    return [
      insert,
      insert,
      hasRowid ? `INSERT ${or} INTO t (rowid, k, a, b) VALUES (1, ${k}, ${a}, ${b})` : insert,
      `UPDATE ${or} t SET a = ${a} WHERE k = ${k}`,
      `UPDATE ${or} t SET b = ${b}`,
      `UPDATE ${or} t SET k = ${other} WHERE k = ${k}`,
      `DELETE FROM t WHERE k = ${k}`,
    ][kind];
  });
  const handle = new Database(":memory:");
  handle.exec(schema);
  const run = loggedBy(handle, ["t"], [{ table: "t", column: "b", target: "b" }]);
  const select = handle.prepare("SELECT k, a, b FROM t");
  const rows = () => select.all().map((row) => JSON.stringify(row));
  let changes = 0;
  for (const sql of fc.sample(write, { seed: 7, numRuns: 800 })) {
    const before = rows();
    try {
      handle.exec(sql);
    } catch (error) {
      expect(error.message).toMatch(/constraint failed/);
    }
    const [after, logged] = [rows(), run("SELECT 1 WHERE 0")];
    const changed = [...before, ...after].filter((row) => before.includes(row) !== after.includes(row));
    for (const { k, b } of changed.map((row) => JSON.parse(row))) {
      expect(logged, `${sql} on ${before}`).toContain(rowKey("t", k));
      if (b !== null) expect(logged, `${sql} on ${before}`).toContain(rowKey("b", b));
      changes++;
    }
  }
  expect(changes).toBeGreaterThan(250);
});

test("the triggers find a displaced row through its index", () => {
  const { writer } = createDatabase(`CREATE TABLE t (k TEXT PRIMARY KEY, a, b, c, UNIQUE (c COLLATE NOCASE));
    CREATE UNIQUE INDEX i ON t (lower(a)); CREATE UNIQUE INDEX j ON t (b) WHERE a > 0`);
  loggedBy(writer, ["t"]);
  for (const sql of ["INSERT INTO t VALUES (1, 2, 3, 4)", "UPDATE t SET a = 1 WHERE k = 1"]) {
    const opcodes = writer.prepare(`EXPLAIN ${sql}`).all();
    // A scan starts with Rewind. The only ones here are over sqlite_sequence and temporary results.
    const tableRoot = writer.prepare("SELECT rootpage FROM sqlite_master WHERE tbl_name = 't'").all();
    const roots = new Set(tableRoot.map(({ rootpage }) => rootpage).filter(Boolean));
    const onTable = new Map();
    let seeks = 0;
    for (const { opcode, p1, p2 } of opcodes) {
      if (opcode.startsWith("Open")) onTable.set(p1, /Read|Write/.test(opcode) && roots.has(p2));
      if (opcode === "Rewind") expect(onTable.get(p1)).toBe(false);
      if (opcode === "SeekGE" && onTable.get(p1)) seeks++;
    }
    expect(seeks).toBeGreaterThanOrEqual(4);
  }
});

test.skipIf(!hasCommand("python3"))("Python's sqlite3 is a writer like any other", () => {
  const { file, writer } = createDatabase();
  const run = loggedBy(writer, ["nodes", "edges"], EDGE_TAGS);
  const script = `
import sqlite3, sys
db = sqlite3.connect(sys.argv[1])
db.execute("PRAGMA trusted_schema = OFF")
db.execute("REPLACE INTO nodes VALUES (?, 'c')", (2**53 + 1,))
db.executemany("INSERT INTO edges VALUES (?, ?, 0.5)", [(1, 5)])
db.commit()
db.execute("DELETE FROM nodes")
db.rollback()`;
  execFileSync("python3", ["-c", script, file]);
  expect(run("SELECT 1 WHERE 0")).toEqual(["edges:1:5", "nodes:1", "nodes:3", "nodes:5", "nodes:9007199254740993"]);
});
