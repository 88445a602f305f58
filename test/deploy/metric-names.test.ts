import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { rig, search, send, until } from "../proxy/rig.js";
import { hasCommand } from "../support/available.js";
import { root } from "../support/processes.js";
import { alertRules } from "./stack.js";

// Dashboards and alerts outside this repository rely on these. Add to them, and never rename or remove one.
const RELEASED = [
  "oncecache_budget_bytes gauge",
  "oncecache_build_info gauge engine version",
  "oncecache_compute_saved_seconds_total counter namespace",
  "oncecache_compute_spent_seconds_total counter namespace",
  "oncecache_cpu_seconds_total counter",
  "oncecache_engine_duration_seconds histogram operation",
  "oncecache_engine_errors_total counter operation",
  "oncecache_engine_up gauge",
  "oncecache_entries gauge namespace state",
  "oncecache_entry_bytes gauge namespace state",
  "oncecache_evictions_total counter cause namespace",
  "oncecache_expirations_total counter namespace",
  "oncecache_failed_deliveries_total counter cause namespace",
  "oncecache_fenced_publishes_total counter namespace",
  "oncecache_in_flight_bytes gauge",
  "oncecache_invalidations_total counter namespace",
  "oncecache_leases gauge namespace",
  "oncecache_mirror_hits_total counter namespace",
  "oncecache_mirror_lag_events gauge namespace",
  "oncecache_mirrors gauge namespace",
  "oncecache_proxy_acknowledgements_total counter outcome",
  "oncecache_proxy_buffered_bytes gauge",
  "oncecache_proxy_coordinator_connected gauge",
  "oncecache_proxy_failed_deliveries_total counter route",
  "oncecache_proxy_fingerprint_polls_total counter outcome",
  "oncecache_proxy_open_requests gauge",
  "oncecache_proxy_request_duration_seconds histogram outcome",
  "oncecache_proxy_requests_total counter outcome route",
  "oncecache_proxy_upstream_failures_total counter",
  "oncecache_proxy_upstream_requests_total counter",
  "oncecache_refusals_total counter reason",
  "oncecache_requests_total counter namespace outcome",
  "oncecache_rescued_retries_total counter namespace",
  "oncecache_resets_total counter namespace",
  "oncecache_resident_memory_bytes gauge",
  "oncecache_stores_total counter namespace",
  "oncecache_streams gauge",
  "oncecache_takeovers_total counter namespace",
  "oncecache_unstored_total counter namespace",
  "oncecache_waiters gauge namespace",
];

const manual = readFileSync(`${root}docs/monitoring.md`, "utf8");

/** What a coordinator and a proxy export once each of their metrics has a sample. */
async function scrapeBoth() {
  const { coordinator, proxy, url } = await rig({
    route: { acknowledge: true, fingerprint: { url: "/stats", interval: "1h" } },
  });
  const scrape = async (from) => (await send(from, { path: "/metrics" })).text;
  await proxy.cache.set("a-private-key", Buffer.from("value"));
  await search(url, "{}", { path: "/search?q=a-private-key" });
  await until(async () => expect(await scrape(url)).toMatch(/_seconds_count/));
  return [await scrape(coordinator.url), await scrape(url)];
}

function familiesIn(text) {
  return [...text.matchAll(/^# TYPE (\S+) (\S+)$/gm)].map(([, name, type]) => {
    const samples = text.match(new RegExp(`^${name}(_count)?[{ ].*`, "gm")) ?? [];
    const pairs = samples.flatMap((line) => [...line.matchAll(/(\w+)="([^"]*)"/g)]);
    const fixedWords = pairs.filter(([, label]) => !["namespace", "route", "version"].includes(label));
    const labels = [...new Set(pairs.map(([, label]) => label))].sort();
    return { name, type, labels, words: fixedWords.map(([, , word]) => word) };
  });
}

test("the names, types and labels are the released ones, and the manual has a row for each", async () => {
  const text = (await scrapeBoth()).join("\n");
  const families = familiesIn(text);
  expect(families.map(({ name, type, labels }) => [name, type, ...labels].join(" ")).sort()).toEqual(RELEASED);
  expect(text).not.toContain("a-private-key");

  const rows = new Map([...manual.matchAll(/^\| `(oncecache_\w+)`(.*)/gm)].map(([, name, rest]) => [name, rest]));
  expect([...rows.keys()].sort()).toEqual(families.map(({ name }) => name).sort());
  for (const { name, labels, words } of families) {
    for (const label of labels) expect(rows.get(name), name).toContain(`\`${label}\``);
    for (const word of words) expect(manual, name).toContain(`\`${word}\``);
  }
});

test.skipIf(!hasCommand("promtool"))("promtool finds no fault in them", async () => {
  for (const input of await scrapeBoth()) {
    expect(spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" })).toMatchObject({
      status: 0,
      stderr: "",
    });
  }
});

test("each alert has its entry in the runbook", () => {
  const entries = [...manual.matchAll(/^### (Oncecache\w+)\n\n\S/gm)].map(([, name]) => name);
  expect(entries).toEqual(alertRules.map(({ alert }) => alert));
  for (const { alert, annotations } of alertRules) {
    expect(annotations.runbook).toBe(`docs/monitoring.md#${alert.toLowerCase()}`);
  }
});
