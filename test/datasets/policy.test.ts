import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { datasetSettingsOf } from "../../clients/typescript/datasets/options.js";
import { FALLBACK_POLICY, rulesOf } from "../../clients/typescript/datasets/policy.js";
import { linkTo } from "../support/link.js";
import { oncecache } from "../support/processes.js";
import { chunkFiles, mapSource, noise, startSite, tempFolder, until } from "./site.js";

const sourceOf = () => mapSource({ file: noise(5000) });

test("options beat variables, and both are clamped to the workload's policy", async () => {
  const workloads = { small: { maxBytesPerProcess: "2500B", allowedModes: ["organic"], staging: false } };
  const policy = { maxBytesPerProcess: "4500B", organisations: { lab: { projects: { data: { workloads } } } } };
  const site = await startSite({}, { policy });
  const chunksKept = async (disk, workload = undefined) => {
    const cache = site.client({ disk, datasets: { source: sourceOf(), workload } });
    for (let offset = 0; offset < 5000; offset += 1000) await cache.datasets.read("file", { offset, length: 1 });
    return cache.stats().datasets.diskBytes / 1004;
  };
  onTestFinished(() => vi.unstubAllEnvs());
  expect(await chunksKept({})).toBe(4);
  vi.stubEnv("ONCECACHE_DISK_MAX_BYTES", "1500B");
  expect([
    await chunksKept({}),
    await chunksKept({ maxBytes: "3500B" }),
    await chunksKept({ maxBytes: "1GB" }),
  ]).toEqual([1, 3, 4]);
  expect(await chunksKept({ maxBytes: "1GB", mode: "bypass" }, "small")).toBe(2);
  vi.stubEnv("ONCECACHE_WORKLOAD", "small");
  await expect(site.client().datasets.stage("file")).rejects.toThrow("the policy does not allow staging");
});

test("a change applies to new connections only", async () => {
  const config = join(tempFolder(), "oncecache.json");
  writeFileSync(config, "{}");
  const site = await startSite({ file: "data" }, { config });
  const earlier = site.client();
  await earlier.datasets.status();
  writeFileSync(config, JSON.stringify({ policy: { enabled: false } }));
  await site.coordinator.reload();
  const later = site.client();
  for (const cache of [earlier, later]) await cache.datasets.read("file");
  expect(earlier.stats().datasets).toMatchObject({ diskBytes: 8, memoryBytes: 4, bypasses: 0 });
  expect(later.stats().datasets).toMatchObject({ diskBytes: 0, memoryBytes: 0, bypasses: 1 });
});

test("with no coordinator a client takes the last known policy, else the fallback, until one answers", async () => {
  const site = await startSite({}, { policy: { enabled: false } });
  const [seen, unseen] = [await linkTo(site.url), await linkTo(site.url)];
  await site.client({ url: seen.url }).datasets.status();
  const offline = async (link) => {
    link.cut();
    const cache = site.client({ url: link.url, timeout: "300ms", datasets: { source: sourceOf() } });
    await cache.datasets.read("file");
    return cache.stats().datasets.diskBytes;
  };
  expect([await offline(seen), await offline(unseen)]).toEqual([0, 5020]);
  unseen.restore();
  await until(() => expect(chunkFiles(site.dir)).toEqual([]));
});

test("the fallback is organic, 10 GB and 5 s, whatever more was asked for", () => {
  const settings = datasetSettingsOf({ dir: "pools", mode: "pinned" }, { manifestTtl: "1h" }, {});
  expect(rulesOf(settings, FALLBACK_POLICY)).toMatchObject({ mode: "organic", maxBytes: 10e9, manifestTtlMs: 5000 });
});

test("a policy that widens its parent stops the coordinator from starting", async () => {
  const config = join(tempFolder(), "oncecache.yaml");
  writeFileSync(config, "policy:\n  staging: false\n  organisations:\n    lab:\n      staging: true\n");
  const { code, stderr } = await oncecache(["serve", "--listen", "127.0.0.1:0", "--config", config]);
  expect(code).toBe(2);
  expect(stderr).toMatch(/policy\.organisations\.lab\.staging.*may only narrow its parent/);
});
