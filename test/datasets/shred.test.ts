import { existsSync, linkSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { AdminService } from "oncecache/proto";
import { expect, test } from "vitest";
import { startTestCoordinator, stubFor } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { oncecache } from "../support/processes.js";
import { forTest, hasRedis, startRedis } from "../support/redis.js";
import { staged, startJob } from "./commands.js";
import { chunkFiles, filesUnder, mapSource, noise, startSite, tempFolder, until } from "./site.js";

const FILES = { "set/file": noise(1000), loose: noise(2000) };
const WIPED = { memoryBytes: 0, diskBytes: 0, stagedDatasets: 0, wipes: 1 };
const shred = ({ url }) => stubFor(url, AdminService).shred({ namespace: "data" });

async function filled(cache) {
  await cache.datasets.stage("set");
  await cache.datasets.read("loose");
  await cache.getOrCompute("key", () => "value");
  return cache;
}

async function expectWiped(site, cache) {
  await until(() => expect(cache.stats()).toMatchObject({ mirrorEntries: 0, datasets: WIPED }));
  await until(() => expect(filesUnder(site.dir)).toEqual([]));
}

test.each([true, false])("a connected client wipes at once, and works on (mirror: %s)", async (mirror) => {
  const site = await startSite(FILES);
  const cache = await filled(site.client({ mirror }));
  const witness = join(site.base, "witness");
  linkSync(chunkFiles(site.dir)[0], witness);
  await shred(site);
  await expectWiped(site, cache);
  expect(new Set(readFileSync(witness))).toEqual(new Set([0]));
  expect(await cache.datasets.read("loose")).toEqual(FILES.loose);
  expect(chunkFiles(site.dir)).toHaveLength(1);
});

const MARK_STORES = {
  "the data folder": async () => ({ dataDir: tempFolder() }),
  ...(hasRedis && { Redis: async () => ({ redis: (await forTest(startRedis())).url }) }),
};

test.each(Object.keys(MARK_STORES))(
  "a client that was away wipes after a restart, with the mark in %s",
  async (store) => {
    const site = await startSite(FILES, await MARK_STORES[store]());
    const link = await linkTo(site.url);
    const cache = await filled(site.client({ url: link.url }));
    link.cut();
    await shred(site);
    await site.coordinator.close();
    await startTestCoordinator({ ...site.settings, listen: new URL(site.url).host });
    expect(await cache.datasets.read("set/file")).toEqual(FILES["set/file"]);
    link.restore();
    await expectWiped(site, cache);
  },
);

test("a client that was away wipes though the log was trimmed past the shred", async () => {
  const site = await startSite(FILES, { limits: { maxLogEvents: 2 } });
  const link = await linkTo(site.url);
  const cache = await filled(site.client({ url: link.url }));
  link.cut();
  await shred(site);
  for (const value of "abcdef") {
    await site.coordinator.stub.invalidate({ namespace: "data", selector: { case: "key", value } });
  }
  link.restore();
  await expectWiped(site, cache);
  expect(cache.stats().resets).toBe(1);
});

test("a client without a mirror, whose watch was refused, learns of a shred once it gets one", async () => {
  const site = await startSite({}, { limits: { maxStreams: 2 } });
  const leave = new AbortController();
  await site.coordinator.stub.watch({ namespace: "data" }, { signal: leave.signal })[Symbol.asyncIterator]().next();
  const cache = await filled(site.client({ mirror: false, datasets: { source: mapSource(FILES) } }));
  await shred(site);
  expect(cache.stats().datasets.wipes).toBe(0);
  leave.abort();
  await expectWiped(site, cache);
});

test("a client without a mirror, which never gets a watch, learns of a shred from the policy", async () => {
  const site = await startSite(
    {},
    { limits: { maxStreams: 2 }, stalenessBound: "300ms", policy: { longestDisconnect: "2s" } },
  );
  const leave = new AbortController();
  await site.coordinator.stub.watch({ namespace: "data" }, { signal: leave.signal })[Symbol.asyncIterator]().next();
  const cache = await filled(site.client({ mirror: false, datasets: { source: mapSource(FILES) } }));
  await shred(site);
  await expectWiped(site, cache);
  leave.abort();
});

test("a client without a mirror, which may no longer read and so hears of no shred, counts as disconnected", async () => {
  const config = join(tempFolder(), "config.json");
  const allow = (...actions) => {
    const user = { tokenFile: "token", namespace: "data", allow: actions };
    writeFileSync(config, JSON.stringify({ principals: { user } }));
  };
  writeFileSync(join(config, "../token"), "user");
  allow("read", "write");
  const site = await startSite(FILES, { config, stalenessBound: "300ms", policy: { longestDisconnect: "2s" } });
  const cache = await filled(site.client({ mirror: false, token: "user" }));
  allow("write");
  await site.coordinator.reload();
  await expectWiped(site, cache);
});

test("shreds that a client missed cost it one wipe, and a restart that forgot them costs none", async () => {
  const site = await startSite(FILES);
  const link = await linkTo(site.url);
  const cache = await filled(site.client({ url: link.url }));
  link.cut();
  for (let count = 0; count < 3; count++) await shred(site);
  link.restore();
  await expectWiped(site, cache);
  await filled(cache);
  await site.coordinator.close();
  await startTestCoordinator({ ...site.settings, listen: new URL(site.url).host });
  await until(() => expect(cache.stats().resets).toBe(1));
  expect(cache.stats().datasets).toMatchObject({ wipes: 1, stagedDatasets: 1 });
});

test("a chunk that is on its way during a shred is not stored", async () => {
  const site = await startSite();
  const source = mapSource(FILES);
  const arrivals = [];
  const readChunk = (chunk) => new Promise((resolve) => arrivals.push(() => resolve(source.readChunk(chunk))));
  const cache = site.client({ datasets: { source: { ...source, readChunk } } });
  const [reading, staging] = [cache.datasets.read("loose"), cache.datasets.stage("set").catch((error) => error)];
  await until(() => expect(arrivals).toHaveLength(3));
  await shred(site);
  expect((await staging).message).toMatch(/the namespace was shredded/);
  for (const arrive of arrivals) arrive();
  await reading;
  await expectWiped(site, cache);
});

test("chunks are served through a short disconnect, and past the longest everything is wiped", async () => {
  const site = await startSite(FILES, { policy: { longestDisconnect: "4s", manifestTtl: 0 } });
  const link = await linkTo(site.url);
  const file = join(site.base, "mirror");
  const options = { url: link.url, timeout: "1s", mirror: { file } };
  await (await filled(site.client({ ...options, timeout: "20s" }))).close();
  const cache = site.client(options);
  await until(() => filled(cache));
  expect(existsSync(file)).toBe(true);
  link.cut();
  for (const [path, data] of Object.entries(FILES)) expect(await cache.datasets.read(path)).toEqual(data);
  await expectWiped(site, cache);
  expect(existsSync(file)).toBe(false);
  await expect(cache.datasets.read("set/file")).rejects.toMatchObject({ code: "UNAVAILABLE" });
  link.restore();
  await until(() => cache.datasets.stage("set"));
});

test("oncecache shred asks first, takes an admin, and reaches a pool that waits for its job", async () => {
  const principals = { root: { token: "admin", admin: true }, user: { token: "user", namespace: "data" } };
  const site = await startSite(FILES, { principals });
  const env = { ...site.env, ONCECACHE_TOKEN: "user" };
  const stager = await staged(env, ["set"]);
  const run = (args, input = "") => oncecache(["shred", ...args], { env, input });
  const asAdmin = ["--namespace", "data", "--token", "admin"];
  const refusals = await Promise.all([run(asAdmin, "n\n"), run(asAdmin), run(["--yes"]), run(["-n", "data", "--yes"])]);
  expect(refusals).toMatchObject([
    { code: 1, stderr: expect.stringContaining("[y/N]") },
    { code: 1 },
    { code: 2, stderr: expect.stringContaining("needs --namespace") },
    { code: 2, stderr: expect.stringContaining("admin") },
  ]);
  expect(chunkFiles(site.dir)).toHaveLength(1);
  expect(await run(asAdmin, "yes\n")).toMatchObject({ code: 0, stdout: "shredded data: 0 entries removed\n" });
  expect(await stager.exited).toMatchObject({ code: 2, stderr: expect.stringContaining("was shredded") });
  expect(filesUnder(site.dir)).toEqual([]);
});

test("a pool that was staged before a shred is wiped by the job that adopts it", async () => {
  const site = await startSite(FILES);
  const stager = await staged(site.env, ["set"]);
  await stager.stop("SIGKILL");
  await shred(site);
  const job = await startJob({ ...site.env, ONCECACHE_POOL_ID: stager.poolId }, ["set/file"]);
  expect(job.stats).toMatchObject({ wipes: 1, stagedDatasets: 0, diskHits: 0, misses: 1 });
  await until(() => expect(existsSync(site.poolFolder(stager.poolId))).toBe(false));
});
