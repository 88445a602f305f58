import { closeSync, openSync, statSync, truncateSync, utimesSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { MiB, noise, sha256, tempFolder, writeTree } from "../../../test/datasets/site.js";
import { ManifestCache } from "./manifest-cache.js";
import { SourceTree } from "./source-tree.js";

async function cacheOver(files) {
  const folder = tempFolder();
  writeTree(folder, files);
  const [cache, tree] = [new ManifestCache(), await SourceTree.at(folder)];
  return { cache, folder, get: (path, signal = new AbortController().signal) => cache.get(tree, path, signal) };
}

test("an unchanged file is hashed once, however many ask and whenever", async () => {
  const { cache, get } = await cacheOver({ file: noise(3 * MiB) });
  await Promise.all([get("file"), get("file"), get("file")]);
  await get("file");
  expect(cache.hashedBytes).toBe(3 * MiB);
});

test("a rewrite is noticed at once, even with the same size and modification time", async () => {
  const { folder, get } = await cacheOver({ file: "" });
  for (let version = 0; version < 10; version++) {
    writeFileSync(join(folder, "file"), `version ${version}`);
    utimesSync(join(folder, "file"), 1000, 1000);
    expect((await get("file")).chunkIds.toString("hex")).toBe(sha256(`version ${version}`));
  }
});

test("a file that changes while it is hashed gets the manifest of one version", async () => {
  const { cache, folder, get } = await cacheOver({ file: Buffer.alloc(16 * MiB, "a") });
  const manifest = get("file");
  while (cache.hashedBytes === 0) await new Promise(setImmediate);
  const file = openSync(join(folder, "file"), "r+");
  writeSync(file, Buffer.alloc(16 * MiB, "b"));
  closeSync(file);
  expect((await manifest).chunkIds.toString("hex")).toBe(sha256(Buffer.alloc(MiB, "b")).repeat(16));
});

test("a huge file holds up no small one, and its hashing stops when its callers leave", async () => {
  const { cache, folder, get } = await cacheOver({ one: "", two: "", small: "x" });
  for (const name of ["one", "two"]) truncateSync(join(folder, name), 64 * 1024 * MiB);
  const leave = new AbortController();
  const huge = Promise.allSettled([get("one", leave.signal), get("two", leave.signal)]);
  while (cache.hashedBytes < 4 * MiB) await new Promise(setImmediate);
  expect((await get("small")).sizeBytes).toBe(1);
  leave.abort();
  expect((await huge).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
  expect(cache.hashedBytes).toBeLessThan(statSync(join(folder, "one")).size);
});

test("a caller that leaves a shared hashing is let go, with its descriptor, while the hashing goes on", async () => {
  const { cache, folder, get } = await cacheOver({ huge: "" });
  truncateSync(join(folder, "huge"), 1024 * 1024 * MiB);
  const [stay, leave] = [new AbortController(), new AbortController()];
  onTestFinished(() => stay.abort());
  const hashMore = async () => {
    for (const end = cache.hashedBytes + 8 * MiB; cache.hashedBytes < end; ) await new Promise(setImmediate);
  };
  const staying = get("huge", stay.signal).catch((error) => error);
  await hashMore();
  let left = 0;
  for (let count = 0; count < 20; count++) get("huge", AbortSignal.any([leave.signal])).catch(() => left++);
  await hashMore();
  leave.abort();
  await vi.waitFor(() => expect(left).toBe(20), { timeout: 10_000 });
  await hashMore();
  stay.abort("enough");
  expect(await staying).toBe("enough");
});

test("only a chunk that the manifest really names can disprove it", async () => {
  const { cache, folder, get } = await cacheOver({ file: "data" });
  const { chunkIds } = await get("file");
  cache.disprove(join(folder, "file"), 0, 4, Buffer.alloc(32));
  cache.disprove(join(folder, "file"), 0, 3, chunkIds);
  await get("file");
  expect(cache.hashedBytes).toBe(4);
  cache.disprove(join(folder, "file"), 0, 4, chunkIds);
  await get("file");
  expect(cache.hashedBytes).toBe(8);
});
