import { spawnSync } from "node:child_process";
import { connect } from "oncecache";
import { expect, onTestFinished, test, vi } from "vitest";
import { parse } from "yaml";
import { countingUpstream, proxyFor, search, send } from "../proxy/rig.js";
import { hasCommand } from "../support/available.js";
import { stubFor } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { root } from "../support/processes.js";
import { hasRedis } from "../support/redis.js";
import { alertRules, shipped, startPrometheus, startStack } from "./stack.js";

const dashboard = JSON.parse(shipped("monitoring/dashboard.json"));
const VARIABLES = { $job: "oncecache", $namespace: ".*", $__rate_interval: "1m", $__range: "5m" };
const filledIn = (expression) => expression.replace(/\$\w+/g, (name) => VARIABLES[name]);
const eventually = (check) => vi.waitFor(check, { timeout: 45_000, interval: 250 });

function clientOf(url, token, options) {
  const cache = connect({ url, token, codec: "text", mirror: false, timeout: "30s", ...options });
  onTestFinished(() => cache.close());
  return cache;
}

/** Makes each thing happen a known number of times, over both coordinators. It leaves one lease with one waiter. */
async function knownTraffic(urls, token) {
  const [first, second] = urls.map((url) => clientOf(url, token));
  const waitedFor = (key) => eventually(async () => expect((await second.inspect(key)).waiters).toBe(1));

  const undelivered = await first.acquire("retried");
  await undelivered.publish("x".repeat(600));
  await undelivered.release("failed");
  await second.getOrCompute("retried", () => "not computed");
  await first.set("evicting", "x".repeat(900));
  await first.set("too large", "x".repeat(2000));

  const fenced = await first.acquire("fenced");
  await second.invalidate({ key: "fenced" });
  await fenced.publish("old");
  await fenced.release("delivered");

  const link = await linkTo(urls[0]);
  await clientOf(link.url, token).acquire("inherited");
  const heir = second.acquire("inherited");
  await waitedFor("inherited");
  link.cut();
  await heir;
  clientOf(urls[1], token)
    .acquire("inherited")
    .catch(() => {});
  await waitedFor("inherited");

  const mirrored = clientOf(urls[0], token, { mirror: true });
  await eventually(async () => {
    await mirrored.get("evicting");
    expect(mirrored.stats().mirrorHits).toBe(1);
  });
  await expect(clientOf(urls[0], "wrong").get("any")).rejects.toThrow(/token/);
}

test.skipIf(!hasRedis || !hasCommand("prometheus"))(
  "Prometheus scrapes two coordinators under traffic: the sums are right, and every query has data",
  { timeout: 240_000 },
  async () => {
    const stack = await startStack({ cacheSize: "1kB" });
    const token = stack.secret("operator-token");
    const routes = [{ match: "POST /search", fingerprint: { url: "/stats" } }];
    const upstream = await countingUpstream(() => "{}");
    const proxy = await proxyFor(stack.urls, { upstream: upstream.url, routes }, { token, namespace: "proxied" });
    const api = await startPrometheus(stack, proxy.url);
    const valuesOf = async (query) => (await api("query", { query })).result.map(({ value }) => Number(value[1]));
    await knownTraffic(stack.urls, stack.secret("app-token"));

    const app = 'namespace="app"';
    const expected = {
      [`sum(oncecache_requests_total{${app},outcome="lease"})`]: 4,
      [`sum(oncecache_mirror_hits_total{${app}})`]: 1,
      [`sum(oncecache_stores_total{${app}})`]: 2,
      [`sum(oncecache_unstored_total{${app}})`]: 1,
      [`sum(oncecache_evictions_total{${app},cause="budget"})`]: 1,
      [`sum(oncecache_failed_deliveries_total{${app}})`]: 1,
      [`sum(oncecache_rescued_retries_total{${app}})`]: 1,
      [`sum(oncecache_fenced_publishes_total{${app}})`]: 1,
      [`sum(oncecache_invalidations_total{${app}})`]: 1,
      [`sum(oncecache_takeovers_total{${app}})`]: 1,
      [`sum(oncecache_waiters{${app}})`]: 1,
      [`count(oncecache_leases{${app}} == 1)`]: 2,
      [`count(oncecache_mirrors{${app}} == 1)`]: 2,
      [`count(oncecache_entry_bytes{${app},state="delivered"} == 900)`]: 2,
      'sum(oncecache_refusals_total{reason="unauthenticated"}) > bool 0': 1,
    };
    await eventually(async () => {
      for (const [query, value] of Object.entries(expected)) expect(await valuesOf(query), query).toEqual([value]);
    });
    const { targets } = dashboard.panels.find(({ title }) => title === "Budget used");
    expect(await valuesOf(filledIn(targets[0].expr))).toEqual([0.9]);

    const queries = dashboard.panels.flatMap((panel) => panel.targets ?? []).map(({ expr }) => filledIn(expr));
    // An alert is silent while all is well, so it is the series that it reads which must exist.
    const selectors = alertRules.flatMap(({ expr }) => expr.match(/\b(oncecache_\w+|up)(\{[^}]*\})?/g));
    const variables = dashboard.templating.list.flatMap(({ query }) => {
      const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(filledIn(query)) ?? [];
      return selector ? `count(count by (${label}) (${selector}))` : [];
    });
    await eventually(async () => {
      for (let count = 0; count < 16; count++) await search(proxy.url);
      for (const query of [...queries, ...variables, ...selectors]) {
        expect((await valuesOf(query)).some(Number.isFinite), query).toBe(true);
      }
    });
    const rules = (await api("rules")).groups.flatMap((group) => group.rules);
    expect(rules.map(({ health }) => health)).toEqual(alertRules.map(() => "ok"));
  },
);

test.skipIf(!hasRedis)("without Redis a coordinator is alive, not ready, and says so to the scrape token", async () => {
  const { urls, redis, secret } = await startStack();
  const get = (path, token) =>
    send(urls[0], { path, headers: token ? { authorization: `Bearer ${secret(token)}` } : {} });
  const statusesOf = (...answers) => Promise.all(answers.map(async (answer) => (await answer).status));
  expect(await statusesOf(get("/healthz"), get("/readyz"))).toEqual([200, 200]);
  expect(await statusesOf(get("/metrics"), get("/metrics", "app-token"), get("/metrics", "scrape-token"))).toEqual([
    401, 403, 200,
  ]);
  await expect(clientOf(urls[0], secret("scrape-token")).get("any")).rejects.toThrow(/nothing else/);

  await redis.stop();
  await eventually(async () => expect(await statusesOf(get("/healthz"), get("/readyz"))).toEqual([200, 503]));
  const headers = { authorization: `Bearer ${secret("app-token")}` };
  await expect(stubFor(urls[0]).get({ key: "any" }, { headers })).rejects.toThrow(/unavailable/);
  const { text } = await get("/metrics", "scrape-token");
  expect(text).toContain("\noncecache_engine_up 0\n");
  expect(text).toContain('\noncecache_engine_errors_total{operation="get"} 1\n');
});

test.skipIf(!hasCommand("promtool"))("each alert fires on its fault, and not before", () => {
  const file = "monitoring/alerts.test.yaml";
  expect(parse(shipped(file)).tests.map(({ name }) => name)).toEqual(alertRules.map(({ alert }) => alert));
  const run = spawnSync("promtool", ["test", "rules", `${root}deploy/${file}`], { encoding: "utf8" });
  expect(run.status, run.stdout + run.stderr).toBe(0);
});
