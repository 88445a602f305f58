import { linkSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { chunkFiles, tempFolder } from "../../../test/datasets/site.js";
import { DiskMeters } from "./chunk-files.js";
import { DiskTier } from "./disk-tier.js";
import { NodeSpace } from "./node-space.js";
import { Pool } from "./pool.js";

/** Each makes a file of 100 bytes. */
const dataOf = (name) => Buffer.alloc(96, name);
const idOf = (name) => name.repeat(64);
const sizesOf = (names) => new Map([...names].map((name) => [idOf(name), 96]));

function tierIn(dir, limits = {}, fileSystem = { usedBytes: 0, availableBytes: 1e9 }) {
  const pool = Pool.create(dir, { namespace: "data", shredMark: "" });
  onTestFinished(() => pool.leave());
  const meters = new DiskMeters();
  const space = new NodeSpace(pool.folder, () => fileSystem);
  const tier = new DiskTier(pool, () => ({ maxBytes: 1e9, maxNodeBytes: 1e9, ...limits }), meters, space);
  const write = async (names) => {
    const results = [];
    for (const name of names) results.push(await tier.write(idOf(name), dataOf(name)));
    return results;
  };
  const stored = () =>
    readdirSync(join(pool.folder, "chunks"))
      .map((id) => id[0])
      .join("");
  return { tier, pool, meters, write, stored };
}

test("the least used chunk is evicted, and zeroed", async () => {
  const dir = tempFolder();
  const { tier, pool, write, stored } = tierIn(dir, { maxBytes: 300 });
  await write("abc");
  await tier.read(idOf("a"), Buffer.alloc(96));
  linkSync(join(pool.folder, "chunks", idOf("b")), join(dir, "witness"));
  await write("def");
  expect(stored()).toBe("aef");
  expect(readFileSync(join(dir, "witness"))).toEqual(Buffer.alloc(100));
});

test("a reservation counts the whole blocks that small chunks take", () => {
  const { tier } = tierIn(tempFolder(), {}, { usedBytes: 0, availableBytes: 10_000, blockBytes: 4096 });
  expect(tier.reserve(sizesOf("abc"))).toMatch(/90% full/);
  expect(tier.reserve(sizesOf("ab"))).toBeUndefined();
});

test("a reservation evicts only unpinned chunks, and a refused one evicts nothing", async () => {
  const { tier, write, stored } = tierIn(tempFolder(), { maxBytes: 400 });
  expect(tier.reserve(sizesOf("ab"))).toBeUndefined();
  await write("abcd");
  expect(tier.reserve(sizesOf("ef1"))).toMatch(/need 500B, and the limit for a process is 400B/);
  expect(stored()).toBe("abcd");
  expect(tier.reserve(sizesOf("aef"))).toBeUndefined();
  expect(await write("ef1")).toEqual([true, true, false]);
  expect(await tier.unpin(sizesOf("ab").keys())).toEqual([idOf("b")]);
  expect(stored()).toBe("aef");
});

test.each([
  ["the policy", { maxNodeBytes: 800 }, undefined],
  ["80% of the file system", {}, { usedBytes: 0, availableBytes: 1000 }],
])("all pools together stay within %s", async (_, limits, fileSystem) => {
  const dir = tempFolder();
  const [first, second] = [tierIn(dir, limits, fileSystem), tierIn(dir, limits, fileSystem)];
  first.tier.reserve(sizesOf("12345"));
  await first.write("12345");
  expect(second.tier.reserve(sizesOf("abcd"))).toMatch(/limit for the node/);
  await second.write("abcdef");
  expect(second.stored()).toBe("ef");
  await first.tier.unpin(sizesOf("12345").keys());
  expect(second.tier.reserve(sizesOf("abcd"))).toBeUndefined();
});

test("nothing is written past 90% full, and writing resumes when there is space again", async () => {
  const fileSystem = { usedBytes: 8950, availableBytes: 1050 };
  const { tier, write } = tierIn(tempFolder(), {}, fileSystem);
  expect(await write("a")).toEqual([false]);
  expect(tier.reserve(sizesOf("a"))).toMatch(/90% full/);
  Object.assign(fileSystem, { usedBytes: 8900, availableBytes: 1100 });
  expect(await write("a")).toEqual([true]);
});

test("under any overlap of calls, reads are right, no fault is counted, and the files match the books", async () => {
  const step = fc.tuple(
    fc.constantFrom("write", "write", "read", "pin", "unpin", "discard", "wait"),
    fc.constantFrom(..."abcde"),
  );
  const property = fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 50 }), async (steps) => {
    const { tier, pool, meters } = tierIn(tempFolder(), { maxBytes: 300 });
    const calls = [];
    const read = async (name) => {
      const data = Buffer.alloc(96);
      if (await tier.read(idOf(name), data)) expect(data).toEqual(dataOf(name));
    };
    for (const [kind, name] of steps) {
      if (kind === "write") calls.push(tier.write(idOf(name), dataOf(name)));
      else if (kind === "read") calls.push(read(name));
      else if (kind === "pin") tier.tryPin(idOf(name), 96);
      else if (kind === "unpin") calls.push(tier.unpin([idOf(name)]));
      else if (kind === "discard") tier.discard(idOf(name));
      else await calls.at(-1);
    }
    await Promise.all(calls);
    await tier.close();
    expect(chunkFiles(pool.folder).reduce((sum, file) => sum + statSync(file).size, 0)).toBe(tier.storedBytes);
    expect(tier.storedBytes).toBeLessThanOrEqual(300);
    expect(meters.errors).toBe(0);
  });
  await fc.assert(property, { seed: 6, numRuns: 40 });
});
