import { connect } from "oncecache";
import { expect, onTestFinished, test, vi } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { binary, oncecache, startForTest } from "../support/processes.js";
import { count, createDatabase } from "./database.js";

test("oncecache feed sqlite follows a file, survives a kill, and uninstalls", async () => {
  const { url } = await startTestCoordinator({ stalenessBound: "500ms" });
  const { file, writer } = createDatabase();
  const cache = connect({ url, namespace: "graph", timeout: "20s", mirror: false });
  onTestFinished(() => cache.close());
  const cached = () => Promise.all([1, 2, 3].map((id) => cache.get(`nodes:${id}`)));
  const args = ["feed", "sqlite", file, "--url", url, "--namespace", "graph", "--table", "nodes", "--table", "edges"];
  args.push("--tag", "edges.source=nodes");
  const follow = async () => {
    const feed = startForTest(process.execPath, [binary, ...args]);
    await feed.printed(/following nodes, edges in /);
    return feed;
  };

  for (const id of [1, 2, 3]) await cache.set(`nodes:${id}`, id);
  const killed = await follow();
  writer.exec("INSERT INTO edges VALUES (1, 2, 0)");
  await vi.waitFor(async () => expect(await cached()).toEqual([undefined, 2, 3]), 30_000);
  await killed.stop("SIGKILL");

  writer.exec("DELETE FROM nodes WHERE id = 2");
  expect(await oncecache([...args, "--once"])).toMatchObject({ code: 0, stderr: "" });
  expect(await cached()).toEqual([undefined, undefined, 3]);
  expect(await (await follow()).stop("SIGTERM")).toMatchObject({ code: 0, stderr: "" });

  expect(await oncecache(["feed", "sqlite", file, "--uninstall"])).toMatchObject({ code: 0 });
  expect(count(writer, "sqlite_master WHERE name GLOB '_oncecache*'")).toBe(0);
});

test.each([
  [[], /at least one table/],
  [["--table", "missing"], /no table "missing"/],
  [["--table", "nodes", "--tag", "edges.source=nodes"], /--tag must be TABLE.COLUMN=TARGET/],
])("%j is refused in one line", async (args, message) => {
  const { url } = await startTestCoordinator();
  const { code, stderr } = await oncecache(["feed", "sqlite", createDatabase().file, "--url", url, ...args]);
  expect(code).toBe(2);
  expect(stderr).toMatch(message);
  expect(stderr.trim().split("\n")).toHaveLength(1);
});
