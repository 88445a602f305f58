import { expect, onTestFinished, test } from "vitest";
import { configSchema } from "../../services/proxy/config/schema.js";
import { settingsOf } from "../../services/proxy/config/settings.js";
import { FingerprintPoll, PATIENCE_POLLS } from "../../services/proxy/fingerprint-poll.js";
import { Metrics } from "../../services/proxy/metrics.js";
import { countingUpstream, gate, metric, rig, search, times, until } from "./rig.js";

test("a swapped index invalidates its results, and a failed or respelled poll changes nothing", async () => {
  let index = "old";
  let answerPoll = () => '{"index":"old","k":31}';
  const answer = (response, { url }) => (url === "/stats" ? answerPoll(response) : `from the ${index} index`);
  const { url, proxy, stateOf } = await rig({ answer, route: { fingerprint: { url: "/stats", interval: "20ms" } } });
  const polls = (result) => metric(url, "oncecache_proxy_fingerprint_polls_total", `"${result}"`);
  await until(async () => expect(await polls("changed")).toBe(1));
  await search(url);
  index = "new";

  for (const [result, poll] of [
    ["failed", (response) => response.writeHead(503) && "loading"],
    ["failed", (response) => void response.destroy()],
    ["unchanged", () => '{ "k": 31, "index": "old" }'],
  ]) {
    answerPoll = poll;
    const before = await polls(result);
    await until(async () => expect(await polls(result)).toBeGreaterThan(before + 1));
    expect((await search(url)).text).toBe("from the old index");
  }

  answerPoll = () => '{"index":"new","k":31}';
  await until(async () => expect(await stateOf(proxy.keys()[0])).toBeUndefined());
  expect((await search(url)).text).toBe("from the new index");
  expect((await search(url)).cacheStatus).toMatch(/; hit/);
});

test("a proxy whose replica is behind neither reads nor writes the fleet's results", async () => {
  const route = { fingerprint: { url: "/stats", interval: "1h" } };
  const { url, another } = await rig({ answer: () => "old", route, config: { upstreamName: "search" } });
  const polled = (at) => until(async () => expect(await metric(at, "oncecache_proxy_fingerprint_polls_total")).toBe(1));
  await polled(url);
  const ahead = await another({ upstream: (await countingUpstream(() => "new")).url });
  await polled(ahead.url);
  for (const _ of [1, 2]) {
    expect(await search(url)).toMatchObject({ text: "old", cacheStatus: "oncecache; fwd=bypass" });
    expect((await search(ahead.url)).text).toBe("new");
  }
});

test("a poll leaves another proxy's fingerprint standing for a while, and restores a lost one at once", async () => {
  const { upstream, proxy } = await rig();
  const { cache } = proxy;
  const versions = await countingUpstream((_response, { url, headers }) => `${url} ${headers["x-token"]}`);
  const fingerprint = { url: `${versions.url}/build?of=index`, subject: "index", headers: { "X-Token": "t" } };
  const settings = settingsOf(
    configSchema.parse({ upstream: upstream.url, routes: [{ match: "GET /", fingerprint }] }),
  );
  const dependencies = { settings, cache, logger: { info() {} }, metrics: new Metrics([]) };
  const poll = new FingerprintPoll(settings.routes[0].fingerprint, dependencies);
  onTestFinished(() => poll.stop());
  await poll.poll();
  expect(versions.requests).toMatchObject([{ url: "/build?of=index", headers: { "x-token": "t" } }]);

  await cache.setFingerprint("index", "another");
  for (let count = 1; count < PATIENCE_POLLS; count++) await poll.poll();
  expect(await cache.getFingerprint("index")).toBe("another");
  await poll.poll();
  expect(await cache.getFingerprint("index")).toBe(poll.fingerprint);

  await cache.setFingerprint("index", null);
  await poll.poll();
  expect(await cache.getFingerprint("index")).toMatch(/^[0-9a-f]{64}$/);
});

test("tags come from the route and from a response header", async () => {
  const answer = (response, { number }) => response.setHeader("surrogate-key", "graph:1 graph:2, all") && `${number}`;
  const { url, proxy } = await rig({ answer, route: { tags: ["search"], tagsHeader: "Surrogate-Key" } });
  await search(url);
  expect((await proxy.cache.inspect(proxy.keys()[0])).tags.sort()).toEqual(["all", "graph:1", "graph:2", "search"]);
  await proxy.cache.invalidate({ tag: "graph:2" });
  expect((await search(url)).text).toBe("2");
});

test("a response whose header names a tag that was invalidated during its query is not stored", async () => {
  const held = gate();
  const answer = (response, { number }) => held.opened.then(() => response.setHeader("cache-tag", "v1") && `${number}`);
  const { url, proxy, requests } = await rig({ answer, route: { tagsHeader: "cache-tag" } });
  const running = search(url);
  await until(() => expect(requests).toHaveLength(1));
  await proxy.cache.invalidate({ tag: "v1" });
  held.open();
  expect([(await running).text, (await search(url)).text]).toEqual(["1", "2"]);
});

test("a response with more tags than an entry holds is delivered, and not stored without them", async () => {
  const tags = times(65, (index) => `tag${index}`).join();
  const answer = (response, { number }) => response.setHeader("cache-tag", tags) && `${number}`;
  const { url, proxy } = await rig({ answer, route: { tagsHeader: "cache-tag" } });
  expect([(await search(url)).text, (await search(url)).text]).toEqual(["1", "2"]);
  expect(proxy.logs).toContainEqual(expect.objectContaining({ msg: "response not stored" }));
});

test.each([
  ["subject", { fingerprint: { url: "/stats", subject: "index" } }],
  ["tags", { tags: ["graph"] }],
  ["tagsHeader", { tagsHeader: "surrogate-key" }],
  ["ttl", { ttl: "1h" }],
  ["requireFreshness", { requireFreshness: true }],
])("a route with a new %s is not served an entry that it could never end", async (_what, change) => {
  const route = { match: "POST /search", fingerprint: { url: "/stats" } };
  const { url, another } = await rig({ route, answer: () => "same" });
  await search(url);
  const changed = await another({ routes: [{ ...route, ...change }] });
  expect((await search(changed.url)).cacheStatus).not.toContain("hit");
});
