import { createHash } from "node:crypto";
import { copyFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { connect } from "oncecache";
import { expect, onTestFinished, test, vi } from "vitest";
import { rowKey, startFeed } from "../../clients/typescript/sqlite/index.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { count, createDatabase, EDGE_TAGS, GRAPH, insertMany, openHandle, scratchFolder } from "./database.js";

const KEYS = ["nodes:1", "nodes:2", "nodes:3", "neighbours of 1", "unrelated"];
const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

function client(url, options) {
  const cache = connect({ url, timeout: "20s", mirror: false, ...options });
  onTestFinished(() => cache.close());
  return cache;
}

async function world({ schema, coordinator } = {}) {
  const { url } = await startTestCoordinator(coordinator);
  const database = createDatabase(schema);
  const cache = client(url);
  const errors = [];
  return {
    ...database,
    ...{ url, cache, errors },
    async start(options = {}, through = cache) {
      const defaults = { database: database.file, tables: ["nodes", "edges"], tags: EDGE_TAGS, interval: "10ms" };
      const feed = await startFeed(through, { ...defaults, onError: (error) => errors.push(error), ...options });
      onTestFinished(() => feed.close());
      return feed;
    },
    fill: () => Promise.all(KEYS.map((key) => cache.set(key, 0, { tags: key === KEYS[3] ? ["nodes:1"] : [] }))),
    async gone() {
      const entries = await Promise.all(KEYS.map((key) => cache.inspect(key)));
      return KEYS.filter((_, place) => entries[place] === undefined);
    },
  };
}

test("a commit invalidates the row's key and tag, and a start on an empty log nothing", async () => {
  const { writer, start, fill, gone, errors } = await world();
  await fill();
  await (await start()).close();
  await start();
  expect(await gone()).toEqual([]);
  writer.exec("UPDATE nodes SET name = 'new' WHERE id = 1");
  await eventually(async () => expect(await gone()).toEqual(["nodes:1", "neighbours of 1"]));
  expect(errors).toEqual([]);
});

test("a new edge reaches both its nodes, in every mirror by the time that flush returns", async () => {
  const { url, writer, start, fill, gone } = await world({ coordinator: { stalenessBound: "1s" } });
  const feed = await start({ interval: "1h" });
  await fill();
  const mirrored = client(url, { mirror: true });
  expect(await mirrored.get("nodes:2")).toBe(0);
  writer.exec("INSERT INTO edges VALUES (2, 3, 0)");
  await feed.flush({ waitForMirrors: true });
  expect(await mirrored.get("nodes:2")).toBeUndefined();
  expect(await gone()).toEqual(["nodes:2", "nodes:3"]);
});

test("changes made while no feed runs are sent at the next start, and only once", async () => {
  const { writer, start, fill, gone } = await world();
  await (await start()).close();
  await fill();
  writer.exec("DELETE FROM nodes WHERE id = 2");
  await (await start()).close();
  expect(await gone()).toEqual(["nodes:2"]);
  await fill();
  await start();
  expect(await gone()).toEqual([]);
});

test("the watermark waits for the coordinator", async () => {
  const { url, writer, start, fill, gone, errors } = await world();
  const link = await linkTo(url);
  const cutOff = client(link.url, { timeout: "300ms" });
  await fill();
  const feed = await start({}, cutOff);
  link.cut();
  writer.exec("DELETE FROM nodes WHERE id = 2");
  await expect(feed.flush()).rejects.toMatchObject({ code: "UNAVAILABLE" });
  await eventually(() => expect(errors).toHaveLength(1));
  await feed.close();
  expect(count(writer, "_oncecache_readers WHERE sequence = 0")).toBe(1);

  await start({}, cutOff);
  expect(await gone()).toEqual([]);
  link.restore();
  await eventually(async () => expect(await gone()).toEqual(["nodes:2"]));
  await eventually(() => expect(count(writer, "_oncecache_readers WHERE sequence = 1")).toBe(1));
});

test.each(["DELETE", "WAL"])("a locked database (%s) delays the feed and loses nothing", async (mode) => {
  const { writer, start, fill, gone, errors } = await world({ schema: `PRAGMA journal_mode = ${mode}; ${GRAPH}` });
  await fill();
  writer.exec("BEGIN EXCLUSIVE");
  const starting = start();
  expect(await gone()).toEqual([]);
  writer.exec("COMMIT");
  const feed = await starting;

  writer.exec("DELETE FROM nodes WHERE id = 2; BEGIN EXCLUSIVE; DELETE FROM nodes");
  const flushed = feed.flush();
  // With a write-ahead log the feed can still read, and does not wait to store its watermark.
  if (mode === "WAL") await flushed;
  expect(await gone()).toEqual(mode === "WAL" ? ["nodes:2"] : []);
  writer.exec("ROLLBACK");
  await flushed;
  expect(await gone()).toEqual(["nodes:2"]);
  writer.exec("BEGIN EXCLUSIVE; COMMIT");
  expect(errors).toEqual([]);
});

test("on the writer's own handle, the feed sees its commits and not its open transaction", async () => {
  const { writer, start, fill, gone } = await world();
  const feed = await start({ database: writer });
  await fill();
  writer.exec("BEGIN; DELETE FROM nodes WHERE id = 3");
  await expect(feed.flush()).rejects.toThrow(/inside a transaction/);
  writer.exec("ROLLBACK; DELETE FROM nodes WHERE id = 2");
  await eventually(async () => expect(await gone()).toEqual(["nodes:2"]));
  await feed.close();
  expect(count(writer, "nodes")).toBe(2);
  await expect(feed.flush()).rejects.toThrow(/closed/);
});

test("the log is compacted behind the slowest reader, and a dead one holds it only up to the bound", async () => {
  const { url, writer, start, fill, gone } = await world();
  const fast = async () => (await start({ name: "fast", maxLogRows: 2000 }, client(url, { namespace: "b" }))).close();
  const onGap = vi.fn();
  const slow = async () => (await start({ name: "slow", onGap })).close();
  await fast();
  await slow();
  writer.exec(insertMany(1001, 2200));
  await fast();
  expect(count(writer, "_oncecache_log")).toBe(1200);
  await slow();
  expect(count(writer, "_oncecache_log")).toBe(256);
  expect(onGap).not.toHaveBeenCalled();

  await fill();
  for (const first of [3001, 5001]) {
    writer.exec(insertMany(first, first + 1199));
    await fast();
  }
  expect([count(writer, "_oncecache_log"), count(writer, "_oncecache_readers")]).toEqual([256, 1]);
  await slow();
  expect(onGap).toHaveBeenCalledOnce();
  expect(await gone()).toEqual(KEYS);
});

test("with the scope of a table, a gap spares the rest of the namespace", async () => {
  const { writer, cache, start, fill, gone } = await world();
  await (await start()).close();
  await fill();
  await cache.set("all nodes", 0, { tags: ["nodes"] });
  writer.exec("DELETE FROM nodes; DELETE FROM _oncecache_log WHERE sequence = 2");
  await start({ gapScope: "table" });
  expect(await gone()).toEqual(["nodes:1", "nodes:2", "nodes:3"]);
  expect(await cache.get("all nodes")).toBeUndefined();
});

test.each(["running", "stopped"])("a backup restored under a %s feed invalidates everything", async (state) => {
  const { file, writer, start, fill, gone } = await world();
  await (await start()).close();
  copyFileSync(file, `${file}.backup`);
  writer.exec("DELETE FROM nodes WHERE id = 2");
  const feed = await start();
  if (state === "stopped") await feed.close();
  await fill();
  renameSync(`${file}.backup`, file);
  const current = state === "stopped" ? await start() : feed;
  await current.flush();
  expect(await gone()).toEqual(KEYS);
  await fill();
  openHandle(file).exec("DELETE FROM nodes WHERE id = 3");
  await current.flush();
  expect(await gone()).toEqual(["nodes:3"]);
});

test("a dropped table is reported, and the others are still followed", async () => {
  const { writer, start, fill, gone, errors } = await world();
  await start();
  await fill();
  writer.exec("DROP TABLE edges");
  await eventually(() => expect(errors.map(({ message }) => message)).toEqual(['there is no table "edges"']));
  expect(await gone()).toEqual(KEYS);
  await fill();
  writer.exec("DELETE FROM nodes WHERE id = 2");
  await eventually(async () => expect(await gone()).toEqual(["nodes:2"]));
});

test("long keys are invalidated under both their names, and one over every limit does not stop the feed", async () => {
  const { writer, cache, start } = await world({ schema: "CREATE TABLE t (k TEXT PRIMARY KEY)" });
  const feed = await start({ tables: ["t"], tags: [] });
  const [long, huge] = ["0".repeat(300), "0".repeat(10_000)];
  const keys = [`t:${long}`, rowKey("t", long), rowKey("t", huge), "t:after"];
  for (const key of keys) await cache.set(key, 0);
  writer.exec(`INSERT INTO t VALUES ('${long}'), ('${huge}'), (char(0)), ('after')`);
  await feed.flush();
  for (const key of keys) expect(await cache.inspect(key)).toBeUndefined();
});

test("refused credentials and bad options fail the start", async () => {
  const { start } = await world({ coordinator: { principals: { a: { token: "right", namespace: "a" } } } });
  await expect(start()).rejects.toMatchObject({ code: "UNAUTHENTICATED" });
  await expect(start({ interval: "0" })).rejects.toThrow(/interval/);
  await expect(start({ gapScope: "row" })).rejects.toThrow(/gapScope/);
  await expect(start({ tag: EDGE_TAGS })).rejects.toThrow(/no option "tag"/);
  await expect(start({ onError: "log" })).rejects.toThrow(/onError must be a function/);
  await expect(startFeed({ tables: ["nodes"] })).rejects.toThrow(/needs a cache/);
});

test("a misspelt barrier is refused, and not skipped", async () => {
  const feed = await (await world()).start();
  await expect(feed.flush({ waitForMirror: true })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
});

test("a watermark of format 1 at the coordinator outranks the file's", async () => {
  const { file, writer, cache, start, fill, gone } = await world();
  await (await start()).close();
  writer.exec("DELETE FROM nodes WHERE id = 2; DELETE FROM nodes WHERE id = 3");
  const [{ nonce }] = writer.prepare("SELECT nonce || '' AS nonce FROM _oncecache_log WHERE sequence = 1").all();
  const hash = createHash("sha256").update(JSON.stringify([file, '["default","edges","nodes"]']));
  await cache.setFingerprint(`sqlite-feed:${hash.digest("hex").slice(0, 32)}`, `1:1:${nonce}`);
  await fill();
  await start();
  expect(await gone()).toEqual(["nodes:3"]);
});

test("a database with a log of format 1 resumes from its watermark", async () => {
  const { start, fill, gone, errors } = await world();
  const file = join(scratchFolder(), "format-1.db");
  copyFileSync(new URL("fixtures/format-1.db", import.meta.url), file);
  await fill();
  // Its feed had accepted a change to node 1 and stopped. Then an edge from 2 to 3 was inserted.
  const feed = await start({ database: file });
  expect(await gone()).toEqual(["nodes:2", "nodes:3"]);
  openHandle(file).exec("DELETE FROM nodes WHERE id = 1");
  await feed.flush();
  expect(await gone()).toEqual(KEYS.slice(0, 4));
  expect(errors).toEqual([]);
});
