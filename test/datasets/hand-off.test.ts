import { chmodSync, chownSync, existsSync, linkSync, readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { isHeld } from "../../clients/typescript/disk/pool.js";
import { scrub } from "../../clients/typescript/disk/scrub.js";
import { linkTo } from "../support/link.js";
import { binary, oncecache, root, startForTest } from "../support/processes.js";
import { staged, startJob, startStage } from "./commands.js";
import { chunkFiles, filesUnder, MiB, noise, sha256, startSite, until, writeTree } from "./site.js";

const FILES = { "set/a b": noise(2 * MiB + 1), "set/deep/空": noise(100), other: noise(200) };
const PATHS = ["set/a b", "set/deep/空"];
const HASHES = Object.fromEntries(PATHS.map((path) => [path, sha256(FILES[path])]));

test("a job adopts a staged pool between scrubs, fetches nothing, sees no later change, and wipes it on exit", async () => {
  const site = await startSite(FILES);
  const stager = await staged(site.env, ["set"]);
  writeTree(site.source, { "set/a b": "changed" });
  let adopted = false;
  const scrubbing = (async () => {
    for (; !adopted; await new Promise((resolve) => setTimeout(resolve, 1)))
      expect((await scrub(site.dir)).wiped).toEqual([]);
  })();
  const job = await startJob({ ...site.env, ONCECACHE_POOL_ID: stager.poolId }, PATHS);
  const { code, stdout, stderr } = await stager.exited;
  adopted = true;
  await scrubbing;

  expect({ code, stdout }).toEqual({ code: 0, stdout: `${stager.poolId}\n` });
  expect(stderr).toMatch(/4\/4 chunks, 2.1MB\/2.1MB, \S+B\/s, 0s left/);
  expect(job.hashes).toEqual(HASHES);
  expect(job.stats).toMatchObject({ poolId: stager.poolId, sourceBytes: 0, manifestMisses: 0, diskHits: 4 });
  expect(await job.finish()).toMatchObject({ code: 0, stderr: "" });
  expect(readdirSync(join(site.dir, "data"))).toEqual([]);
});

test("with --daemon the command returns, is idempotent, and the holder leaves when a job comes", async () => {
  const site = await startSite(FILES);
  const link = await linkTo(site.url);
  const stage = () => oncecache(["stage", "set", "--daemon", "--url", link.url], { env: site.env });
  const first = await stage();
  expect(first).toMatchObject({ code: 0, stdout: expect.stringMatching(/^[0-9a-f]{32}\n$/) });
  expect((await stage()).stdout).toBe(first.stdout);
  expect(link.bytes.down).toBeLessThan(2.2 * MiB);
  const poolId = first.stdout.trim();
  expect(isHeld(site.poolFolder(poolId))).toBe(true);

  const job = await startJob({ ...site.env, ONCECACHE_POOL_ID: poolId }, PATHS);
  expect(job).toMatchObject({ hashes: HASHES, stats: { sourceBytes: 0 } });
  await job.stop("SIGKILL");
  await until(() => expect(isHeld(site.poolFolder(poolId))).toBe(false));
});

test.each(["SIGKILL", "SIGINT"])(
  "after %s during staging, the next run fetches only what was missing",
  async (signal) => {
    const data = noise(40 * MiB);
    const site = await startSite({ big: data });
    const [first, second] = [await linkTo(site.url), await linkTo(site.url)];
    const killed = startStage(site.env, ["big", "--url", first.url]);
    // The coordinator is in this process, so it cannot run far ahead of this loop.
    while (first.bytes.down < 12 * MiB && killed.child.exitCode === null)
      await new Promise((resolve) => setTimeout(resolve, 1));
    first.silence();
    await until(() => expect(chunkFiles(site.dir).length).toBeGreaterThan(0));
    killed.child.kill(signal);
    expect((await killed.exited).stdout).toBe("");
    const missing = 40 - chunkFiles(site.dir).length;
    const [poolId] = readdirSync(join(site.dir, "data"));
    expect(missing).toBeGreaterThan(0);

    expect((await staged(site.env, ["big", "--url", second.url])).poolId).toBe(poolId);
    expect(Math.floor(second.bytes.down / MiB)).toBe(missing);
    const job = await startJob({ ...site.env, ONCECACHE_POOL_ID: poolId }, ["big"]);
    expect(job).toMatchObject({ hashes: { big: sha256(data) }, stats: { sourceBytes: 0 } });
  },
);

test("after SIGKILL of a job, a scrub leaves no file of it and does not touch its neighbour", async () => {
  const site = await startSite(FILES);
  const [victim, neighbour] = await Promise.all([startJob(site.env, PATHS), startJob(site.env, PATHS)]);
  const contents = (folder) => filesUnder(folder).map((file) => [file, sha256(readFileSync(file))]);
  const before = contents(site.poolFolder(neighbour.stats.poolId));
  await victim.stop("SIGKILL");
  expect(await oncecache(["scrub"], { env: site.env })).toMatchObject({
    code: 0,
    stdout: "wiped 1 pool, left 1 in use\n",
  });
  expect(contents(site.dir)).toEqual(before);

  const scrubber = startForTest(process.execPath, [binary, "scrub", "--every", "50ms"], { env: site.env });
  await neighbour.stop("SIGKILL");
  await scrubber.printed(/wiped 1 pool, left 0/);
  expect(filesUnder(site.dir)).toEqual([]);
  expect((await scrubber.stop("SIGTERM")).code).toBe(0);
});

test("an unknown or busy pool id is a warning and a fresh pool, and every start scrubs", async () => {
  const site = await startSite(FILES);
  const owner = await startJob(site.env, PATHS);
  const busy = await startJob({ ...site.env, ONCECACHE_POOL_ID: owner.stats.poolId }, PATHS);
  await busy.printed(/is busy/, "stderr");
  await busy.stop("SIGKILL");
  const unknown = await startJob({ ...site.env, ONCECACHE_POOL_ID: "../nowhere" }, PATHS);
  expect([busy.hashes, unknown.hashes]).toEqual([HASHES, HASHES]);
  expect((await unknown.finish()).stderr).toMatch(/pool "..\/nowhere" is unknown/);
  expect(readdirSync(join(site.dir, "data"))).toEqual([owner.stats.poolId]);
});

test("--pool adds to a pool, --status shows it, and releasing its last dataset ends its holder", async () => {
  const site = await startSite(FILES);
  const run = (...args) => oncecache(["stage", ...args], { env: site.env });
  const stager = await staged(site.env, ["set"]);
  const second = await staged(site.env, ["other", "--pool", stager.poolId]);
  expect(await second.stop("SIGTERM")).toMatchObject({ code: 0, stdout: `${stager.poolId}\n` });
  expect(JSON.parse((await run("--status", "--json")).stdout)).toMatchObject([
    { path: "other", poolId: stager.poolId, poolState: "offered", complete: true },
    { path: "set", files: 2, chunks: 4, storedChunks: 4 },
  ]);
  expect((await run("--release", "set")).code).toBe(0);
  expect(chunkFiles(site.dir).map((file) => basename(file))).toEqual([sha256(FILES.other)]);
  expect(await run("--release", "set")).toMatchObject({ code: 1, stderr: expect.stringContaining("is not staged") });
  expect((await run("--release-all", "--pool", stager.poolId)).code).toBe(0);
  expect((await stager.exited).code).toBe(0);
  expect(filesUnder(site.dir)).toEqual([]);
});

test("a staging that is refused, or stopped while it holds, prints no id and leaves nothing", async () => {
  const site = await startSite(FILES);
  const refusals = [
    [["set", "--max-bytes", "1MB"], "does not fit"],
    [["missing"], 'the source has no "missing"'],
    [["set", "--timeout", "5"], "--timeout needs a unit"],
    [["--status", "--dir", join(site.source, "other")], "is not a folder"],
    [["--release-all", "--pool", ""], "--pool must not be empty"],
  ];
  for (const [args, problem] of refusals) {
    const result = await oncecache(["stage", ...args], { env: site.env });
    expect(result).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining(problem) });
  }
  expect((await (await staged(site.env, ["set"])).stop("SIGTERM")).code).toBe(0);
  expect(filesUnder(site.dir)).toEqual([]);
});

test("staging again after a holder died takes its chunks, but the source as it is now", async () => {
  const site = await startSite(FILES);
  const killed = await staged(site.env, ["set"]);
  await killed.stop("SIGKILL");
  writeTree(site.source, { [PATHS[1]]: "changed" });
  const link = await linkTo(site.url);
  const { poolId } = await staged(site.env, ["set", "--url", link.url]);
  expect([poolId, link.bytes.down < MiB]).toEqual([killed.poolId, true]);
  const { datasets } = site.client({ disk: { poolId } });
  expect(String(await datasets.read(PATHS[1]))).toBe("changed");
});

test("--timeout also ends the wait for a silent coordinator", async () => {
  const site = await startSite(FILES);
  const link = await linkTo(site.url);
  link.silence();
  const result = await oncecache(["stage", "set", "--timeout", "100ms", "--url", link.url], { env: site.env });
  expect(result).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("longer than 100ms") });
  expect(filesUnder(site.dir)).toEqual([]);
});

test("a pool is left to its job by other commands, and by a process that is not told its folder", async () => {
  const site = await startSite(FILES);
  const { poolId } = await staged(site.env, ["set"]);
  const env = { ...site.env, ONCECACHE_POOL_ID: poolId };
  expect(await oncecache(["run", "--", "echo", "hello"], { env })).toMatchObject({ code: 0, stdout: "hello\n" });
  const lost = await startJob({ ...env, ONCECACHE_DIR: "" }, PATHS);
  expect((await lost.finish()).stderr).toContain("ONCECACHE_POOL_ID is ignored");
  expect(existsSync(join(site.poolFolder(poolId), "offer"))).toBe(true);
});

test("when writes fail half way, a job still reads, staging says why, and no torn chunk stays", async () => {
  const site = await startSite(FILES);
  const cramped = (...args) =>
    startForTest("sh", ["-c", 'ulimit -f 64; exec "$@"', "sh", process.execPath, ...args], { env: site.env });
  const job = cramped(`${root}test/datasets/job.mjs`, ...PATHS);
  const [line] = await job.printed(/^\{.*\n/);
  expect(JSON.parse(line)).toMatchObject({ hashes: HASHES, stats: { errors: 2, diskBytes: 109 } });
  expect(await cramped(binary, "stage", "set").exited).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining("cannot write to the pool: EFBIG"),
  });
  expect(filesUnder(site.dir).filter((file) => file.endsWith(".tmp"))).toEqual([]);
});

// Only root can make another user's pool.
test.runIf(process.getuid?.() === 0)("root scrubs another user's pool with that user's rights", async () => {
  const site = await startSite(FILES);
  const job = await startJob(site.env, PATHS);
  await job.stop("SIGKILL");
  const folder = site.poolFolder(job.stats.poolId);
  for (const name of ["", ...readdirSync(folder, { recursive: true })]) chownSync(join(folder, name), 65_534, 65_534);
  for (const shared of [site.base, site.dir, join(site.dir, "data")]) chmodSync(shared, 0o1777);
  linkSync(join(site.source, "other"), join(folder, "chunks", "linked"));
  expect((await oncecache(["scrub"], { env: site.env })).code).toBe(0);
  expect(existsSync(folder)).toBe(false);
  expect(readFileSync(join(site.source, "other"))).toEqual(FILES.other);
});

test.runIf(process.getuid?.() === 0)(
  "a file that will not go saves no other data, and the pool waits for the next scrub",
  async () => {
    const site = await startSite(FILES);
    const stager = await staged(site.env, ["set"]);
    await stager.stop("SIGKILL");
    const folder = site.poolFolder(stager.poolId);
    for (const name of ["", ...readdirSync(folder, { recursive: true })]) chownSync(join(folder, name), 65_534, 65_534);
    for (const shared of [site.base, site.dir, join(site.dir, "data")]) chmodSync(shared, 0o1777);
    chmodSync(join(folder, "datasets"), 0o500);
    const scrubOnce = () => oncecache(["scrub"], { env: site.env });
    expect(await scrubOnce()).toMatchObject({ code: 2, stderr: expect.stringContaining("cannot wipe") });
    expect(chunkFiles(site.dir)).toEqual([]);
    chmodSync(join(folder, "datasets"), 0o700);
    expect((await scrubOnce()).code).toBe(0);
    expect(existsSync(folder)).toBe(false);
  },
);
