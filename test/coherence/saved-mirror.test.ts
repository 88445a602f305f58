import { randomUUID } from "node:crypto";
import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { AdminService } from "oncecache/proto";
import { expect, test } from "vitest";
import { clientOf, deadAddress, eventually, mustNotRun, runScript, temporaryFolder } from "../client/clients.js";
import { startTestCoordinator, stubFor } from "../support/coordinator.js";

/** A coordinator, and a file that one run has left with the keys "a" and "b". */
async function afterFirstRun(entryOptions) {
  const coordinator = await startTestCoordinator();
  const file = `${temporaryFolder()}/nested/mirror`;
  const run = (options, address = coordinator) => clientOf(address, { mirror: { file }, ...options });
  const first = run();
  for (const key of "ab") await first.getOrCompute(key, () => ({ key }), { tags: [key], ...entryOptions });
  await first.close();
  return { coordinator, file, run };
}

test("the next run catches up, then serves from the file", async () => {
  const { coordinator, file, run } = await afterFirstRun();
  expect(statSync(file).mode & 0o777).toBe(0o600);
  await clientOf(coordinator).invalidate({ tag: "b" });
  const cache = run();
  const answers = await Promise.all([cache.getOrCompute("a", mustNotRun), cache.getOrCompute("b", () => "new")]);
  expect(answers).toEqual([{ key: "a" }, "new"]);
  expect(Object.isFrozen(answers[0])).toBe(true);
  expect(cache.stats()).toMatchObject({ mirrorHits: 1, remoteHits: 0, resets: 0 });
});

test("it serves nothing before it has caught up, and a run with no coordinator leaves it alone", async () => {
  const { file, run } = await afterFirstRun();
  const before = readFileSync(file);
  const cache = run({ offline: "serve-stale", timeout: "100ms" }, await deadAddress());
  expect(await cache.get("a")).toBeUndefined();
  await cache.close();
  expect(readFileSync(file)).toEqual(before);
});

test("a TTL runs on between runs", async () => {
  const { coordinator, run } = await afterFirstRun({ ttl: "300ms" });
  const other = clientOf(coordinator);
  await eventually(() => other.inspect("b")).toBeUndefined();
  expect(await run().get("b")).toBeUndefined();
});

const flipLastValueByte = (file) => {
  const bytes = readFileSync(file);
  bytes[bytes.lastIndexOf('"b"') + 1] ^= 1;
  writeFileSync(file, bytes);
};

test.each([
  ["is empty", (file) => writeFileSync(file, "")],
  ["is cut short", (file) => writeFileSync(file, readFileSync(file).subarray(0, -9))],
  ["has one wrong bit", flipLastValueByte],
  ["is something else", (file) => writeFileSync(file, '{"version":1}')],
  ["others may write", (file) => chmodSync(file, 0o666)],
])("a file that %s is a cold start, and is replaced", async (_, spoil) => {
  const { file, run } = await afterFirstRun();
  spoil(file);
  const cold = run();
  expect([await cold.get("b"), cold.stats().mirrorHits]).toEqual([{ key: "b" }, 0]);
  await cold.close();
  const warm = run();
  expect([await warm.get("b"), warm.stats().mirrorHits]).toEqual([{ key: "b" }, 1]);
});

test("a file from another namespace, codec or coordinator is a cold start", async () => {
  const { run } = await afterFirstRun();
  expect(await run({ namespace: "other" }).get("a")).toBeUndefined();
  expect(await run({ codec: "text" }).get("a")).toBe('{"key":"a"}');
  expect(await run({}, await startTestCoordinator()).get("a")).toBeUndefined();
});

test("a path that cannot be written is no error", async () => {
  const { file, run } = await afterFirstRun();
  mkdirSync(`${file}.folder`);
  for (const path of [`${file}/below-a-file`, `${file}.folder`]) {
    const cache = run({ mirror: { file: path } });
    expect(await cache.get("a")).toEqual({ key: "a" });
    await cache.close();
  }
  expect(readdirSync(dirname(file)).sort()).toEqual(["mirror", "mirror.folder"]);
});

test("runs that exit together without close leave one whole file", async () => {
  const { coordinator, file, run } = await afterFirstRun();
  const script = `const cache = connect({ timeout: "20s", mirror: { file: process.env.FILE } });
    await cache.getOrCompute("large", () => "x".repeat(2e6));`;
  const exits = await Promise.all(
    [1, 2, 3].map(() => runScript(script, { ONCECACHE_URL: coordinator.url, FILE: file })),
  );
  expect(exits).toMatchObject(Array(3).fill({ code: 0, stderr: "" }));
  expect(readdirSync(dirname(file))).toEqual(["mirror"]);
  const cache = run();
  expect([(await cache.get("large")).length, await cache.get("a"), cache.stats().mirrorHits]).toEqual([
    2e6,
    { key: "a" },
    2,
  ]);
});

test("the draft of a run that was killed while saving goes, and nothing else beside the file", async () => {
  const { file, run } = await afterFirstRun();
  const [abandoned, beingWritten] = [1, 2].map(() => `${file}.${randomUUID()}.tmp`);
  const others = [`${file}.notes.tmp`, `${file}2.${randomUUID()}.tmp`];
  for (const path of [abandoned, beingWritten, ...others]) writeFileSync(path, "entries");
  for (const path of [abandoned, ...others]) utimesSync(path, 0, 0);
  run();
  const kept = [file, beingWritten, ...others].map((path) => basename(path));
  expect(readdirSync(dirname(file)).sort()).toEqual(kept.sort());
});

test.each(["while it runs", "between runs"])("a shred %s wipes the mirror, the file and its drafts", async (when) => {
  const { coordinator, file, run } = await afterFirstRun();
  const shred = () => stubFor(coordinator.url, AdminService).shred({ namespace: "default" });
  writeFileSync(`${file}.${randomUUID()}.tmp`, "entries");
  if (when === "between runs") await shred();
  const cache = run();
  await cache.inspect("a");
  if (when === "while it runs") await shred();
  await eventually(() => readdirSync(dirname(file))).toEqual([]);
  expect(cache.stats().mirrorEntries).toBe(0);
});
