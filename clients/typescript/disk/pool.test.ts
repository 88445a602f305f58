import {
  chmodSync,
  chownSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { filesUnder, tempFolder, writeTree } from "../../../test/datasets/site.js";
import { describe, namespaceFolder } from "./layout.js";
import { Pool } from "./pool.js";
import { scrub } from "./scrub.js";
import { wipeFolder, wipeFolderNow } from "./wipe.js";

function createPool(dir, namespace = "data") {
  const pool = Pool.create(dir, { namespace, shredMark: "" });
  onTestFinished(() => pool.leave());
  return pool;
}

const modeOf = (path) => statSync(path).mode & 0o7777;

test("a pool is private, and its namespace folder is shared only where its parent is", () => {
  const [dir, shared] = [join(tempFolder(), "new"), tempFolder()];
  const pool = createPool(dir);
  expect(pool.id).toMatch(/^[0-9a-f]{32}$/);
  expect([dir, join(dir, "data"), pool.folder, join(pool.folder, "chunks")].map(modeOf)).toEqual(Array(4).fill(0o700));
  expect(new Set(filesUnder(dir).map(modeOf))).toEqual(new Set([0o600]));
  chmodSync(shared, 0o1777);
  const { folder } = createPool(shared);
  expect([dirname(folder), folder].map(modeOf)).toEqual([0o1777, 0o700]);
});

test("any namespace is one folder of its own inside the directory", () => {
  const names = ["a-b_c.d", "..", ".", "../up", "a/b", "a%2Fb", "é 数", "数".repeat(42)];
  const folders = names.map((name) => namespaceFolder("/pools", name));
  expect(new Set(folders.map(dirname))).toEqual(new Set(["/pools"]));
  expect(folders.map((folder) => basename(folder))).toEqual([
    ...["a-b_c.d", "%2E.", "%2E", "%2E.%2Fup", "a%2Fb", "a%252Fb", "%C3%A9%20%E6%95%B0"],
    expect.stringMatching(/^%%[0-9a-f]{64}$/),
  ]);
});

test("at no step of a hand-off can a scrub take the pool, or a second job adopt it", async () => {
  const dir = tempFolder();
  const stager = createPool(dir);
  const expectLive = async () => expect(await scrub(dir)).toEqual({ wiped: [], live: [stager.folder], failed: [] });
  await expectLive();
  expect(await Pool.open(stager.folder)).toBe("busy");
  stager.offer();
  await expectLive();
  const job = await Pool.open(stager.folder);
  await expectLive();
  const rival = Pool.open(stager.folder);
  job.accept();
  expect(await rival).toBe("busy");
  await stager.wipe();
  await expectLive();
  job.leave();
  expect((await scrub(dir)).wiped).toEqual([stager.folder]);
  expect(await Pool.open(stager.folder)).toBe("unknown");
});

test("a scrub spares whatever is not a dead pool of ours", async () => {
  const [dir, elsewhere] = [tempFolder(), tempFolder()];
  const id = (digit) => `data/${digit.repeat(32)}`;
  writeTree(dir, {
    "notes.txt": "mine",
    "data/photos/hold.lock": "",
    [`${id("1")}/thesis.tex`]: "mine",
    [`${id("1")}/hold.lock`]: "",
    [`${id("2")}/pool.json`]: '{"format":"oncecache-pool","version":2,"namespace":"data","shredMark":""}',
    [`${id("2")}/hold.lock`]: "",
    [`${id("3")}/hold.lock`]: "",
    [`${id("4")}/hold.lock`]: "",
  });
  mkdirSync(join(dir, id("5")));
  // 3 is being created, and 4 was being created long ago.
  for (const digit of "1245") utimesSync(join(dir, id(digit)), 1, 1);
  const linked = createPool(elsewhere);
  linked.leave();
  symlinkSync(linked.folder, join(dir, id("6")));
  symlinkSync(dirname(linked.folder), join(dir, "linked"));

  expect(await scrub(dir)).toEqual({ wiped: [join(dir, id("4"))], live: [], failed: [] });
  expect(readdirSync(join(dir, "data"))).toHaveLength(6);
  expect(existsSync(join(linked.folder, "pool.json"))).toBe(true);
});

test.each([wipeFolder, wipeFolderNow])("%o zeroes each file before it goes, and follows no link", async (wipe) => {
  const [dir, outside] = [tempFolder(), tempFolder()];
  const { folder } = createPool(dir);
  const secret = Buffer.alloc(1_500_000, "s");
  writeTree(folder, { "chunks/a": secret, "stray/deep/b": "secret" });
  writeTree(outside, { "kept/file": "kept" });
  linkSync(join(folder, "chunks/a"), join(outside, "witness"));
  symlinkSync(join(outside, "kept/file"), join(folder, "chunks/link"));
  symlinkSync(join(outside, "kept"), join(folder, "folder-link"));
  await wipe(folder);
  expect(existsSync(folder)).toBe(false);
  expect(readFileSync(join(outside, "witness")).equals(Buffer.alloc(secret.length))).toBe(true);
  expect(readFileSync(join(outside, "kept/file"), "utf8")).toBe("kept");
});

test("a pool that was swapped for a link is neither repaired nor wiped through it", async () => {
  const [dir, outside] = [tempFolder(), tempFolder()];
  writeTree(outside, { thesis: "kept" });
  const pool = createPool(dir);
  renameSync(pool.folder, join(dir, "moved"));
  symlinkSync(outside, pool.folder);
  expect.soft(() => pool.repair()).toThrow("is not a real folder");
  expect.soft(() => wipeFolderNow(pool.folder)).toThrow("is not a real folder");
  await expect.soft(pool.wipe()).rejects.toThrow("is not a real folder");
  expect(readdirSync(outside)).toEqual(["thesis"]);
  expect(readFileSync(join(outside, "thesis"), "utf8")).toBe("kept");
});

test.each(["hold.lock", "owner.lock", "usage"])(
  "a repair that fails after the loss of %s keeps both locks",
  async (lost) => {
    const dir = tempFolder();
    const pool = createPool(dir);
    for (const name of [lost, "pool.json"]) rmSync(join(pool.folder, name));
    // It stops the repair where a full disk would.
    mkdirSync(join(pool.folder, "pool.json.tmp"));
    expect(() => pool.repair()).toThrow("EISDIR");
    rmSync(join(pool.folder, "pool.json.tmp"), { recursive: true });
    writeTree(pool.folder, { "pool.json": describe(pool.description) });
    expect((await scrub(dir)).live).toEqual([pool.folder]);
    expect(await Pool.open(pool.folder)).toBe("busy");
  },
);

test("a pool whose files were removed is put back, locks included", async () => {
  const dir = tempFolder();
  const pool = createPool(dir);
  expect(pool.repair()).toBe(false);
  for (const lost of [join(pool.folder, "chunks"), join(pool.folder, "hold.lock"), dir]) {
    rmSync(lost, { recursive: true });
    expect(pool.repair()).toBe(true);
    expect((await scrub(dir)).live).toEqual([pool.folder]);
    expect(await Pool.open(pool.folder)).toBe("busy");
  }
});

test("a pool that lost its hold.lock is scrubbed once its owner has gone, and not before", async () => {
  const dir = tempFolder();
  const pool = createPool(dir);
  rmSync(join(pool.folder, "hold.lock"));
  utimesSync(pool.folder, 1, 1);
  expect((await scrub(dir)).live).toEqual([pool.folder]);
  pool.leave();
  expect((await scrub(dir)).wiped).toEqual([pool.folder]);
});

test("an offer has one daemon at a time, and a job still adopts it", async () => {
  const first = createPool(tempFolder());
  first.offer();
  expect(first.becomeDaemon()).toBe(true);
  const second = await Pool.open(first.folder);
  second.offer();
  expect(second.becomeDaemon()).toBe(false);
  first.leave();
  expect(second.becomeDaemon()).toBe(true);
  const job = await Pool.open(first.folder);
  job.accept();
  for (const pool of [second, job]) pool.leave();
  expect(existsSync(join(first.folder, "offer"))).toBe(false);
});

test("a namespace folder that is a link holds no pool", () => {
  const dir = tempFolder();
  symlinkSync(tempFolder(), join(dir, "data"));
  expect(() => createPool(dir)).toThrow("is not a real folder");
});

// Only root can give a folder away.
test.runIf(process.getuid?.() === 0)("no pool is made, adopted or wiped where another user could swap it", async () => {
  const dir = tempFolder();
  const pool = createPool(dir);
  pool.leave();
  chownSync(join(dir, "data"), 65_534, 65_534);
  expect(() => createPool(dir)).toThrow("belongs to user 65534");
  expect(await Pool.open(pool.folder)).toBe("unknown");
  expect(await scrub(dir)).toEqual({ wiped: [], live: [], failed: [] });
  chownSync(dir, 65_534, 65_534);
  expect((await scrub(dir)).wiped).toEqual([pool.folder]);
});
