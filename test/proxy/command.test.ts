import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startCoordinator } from "oncecache/server";
import { expect, onTestFinished, test } from "vitest";
import { hasCommand } from "../support/available.js";
import { binary, oncecache, root, startForTest } from "../support/processes.js";
import { countingUpstream, gate, metric, search, send, times, until } from "./rig.js";

async function listening(script, args, options) {
  const started = startForTest(process.execPath, [script, ...args], options);
  const [, url] = await started.printed(/listening on (\S+)\n/);
  return { ...started, url };
}

const proxy = (args, options) => listening(binary, ["proxy", "--listen", "127.0.0.1:0", ...args], options);

function fileWith(name, text) {
  const folder = mkdtempSync(join(tmpdir(), "oncecache-proxy-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

async function coordinatorWith(options) {
  const coordinator = await startCoordinator({ listen: "127.0.0.1:0", ...options });
  onTestFinished(() => coordinator.close());
  return coordinator;
}

async function twoProxies(args) {
  const { url } = await coordinatorWith();
  const both = await Promise.all(times(2, () => proxy([...args, "--url", url])));
  for (const each of both) await each.printed(/connected to the coordinator/, "stderr");
  return both;
}

test("100 identical searches, with keys in different orders, across 2 proxies: 1 computation, 100 equal bodies", async () => {
  const bases = times(2000, (index) => "ACGT"[Math.floor(Math.abs(Math.sin(index)) * 1e6) % 4]).join("");
  const index = fileWith("index.fa", `>gene\n${bases}\n`);
  const upstream = await listening(`${root}dist/examples/search-server/main.js`, [index, "--port", "0", "--no-cache"]);
  const proxies = await twoProxies(["--upstream", upstream.url, "--preset", "metagraph"]);
  const fields = Object.entries({ FASTA: `>q\n${bases}`, discovery_fraction: 0.7, top_labels: 5, max_mismatches: 2 });

  const answers = await Promise.all(
    times(100, (number) => {
      const turn = Math.floor(number / 2) % fields.length;
      const rotated = [...fields.slice(turn), ["request_id", number], ...fields.slice(0, turn)];
      return search(proxies[number % 2].url, JSON.stringify(Object.fromEntries(rotated)));
    }),
  );
  const expected = JSON.stringify([{ seq_description: "q", results: [{ sample: "gene", kmer_count: 1980 }] }]);
  expect(answers.map(({ text }) => text)).toEqual(times(100, () => expected));
  expect(JSON.parse((await send(upstream.url, { path: "/counters" })).text).started).toBe(1);
});

test.skipIf(!hasCommand("curl"))(
  "curl is killed, 5 times the budget is delivered, and the retry is a hit",
  async () => {
    const held = gate();
    const upstream = await countingUpstream(async (_response, { body }) => {
      if (String(body) === '"slow"') await held.opened;
      return String(body).padEnd(10_000);
    });
    const { url, printed } = await proxy([
      "--upstream",
      upstream.url,
      "--cache",
      "POST /search",
      "--cache-size",
      "100kB",
    ]);
    await printed(/connected to the coordinator/, "stderr");
    const json = ["-H", "content-type: application/json", "-d", '"slow"'];
    const curl = startForTest("curl", ["-s", "--noproxy", "*", ...json, `${url}/search`]);
    await until(() => expect(upstream.requests).toHaveLength(1));
    await curl.stop("SIGKILL");
    expect(await metric(url, "oncecache_proxy_open_requests")).toBe(1);
    held.open();
    await printed(/"outcome":"miss","delivered":false/, "stderr");

    for (let number = 0; number < 50; number++) await search(url, `${number}`);
    const retry = await search(url, '"slow"');
    expect([retry.text.trim(), retry.cacheStatus]).toEqual(['"slow"', "oncecache; hit; detail=protected"]);
    expect(upstream.requests).toHaveLength(51);
    expect((await search(url, "0")).cacheStatus).toContain("fwd=miss");
  },
);

test("when a proxy stops in mid-query, another takes over for its own callers", async () => {
  const upstream = await countingUpstream((_response, { number }) => (number > 1 ? "taken over" : undefined));
  const [leaving, staying] = await twoProxies(["--upstream", upstream.url, "--cache", "POST /search"]);
  const lost = search(leaving.url).catch(() => "broken");
  await until(() => expect(upstream.requests).toHaveLength(1));
  const waiting = search(staying.url);
  expect((await leaving.stop("SIGTERM")).code).toBe(0);
  expect([await lost, (await waiting).text]).toEqual(["broken", "taken over"]);
});

test("the configuration in the docs works, and flags beat variables, which beat the file", async () => {
  const [, yaml] = /```yaml\n(.*?)```/s.exec(readFileSync(`${root}docs/proxy.md`, "utf8"));
  const upstream = await countingUpstream((_response, { url, number }) => (url === "/stats" ? "{}" : `${number}`));
  const env = { ONCECACHE_PROXY_UPSTREAM: upstream.url, ONCECACHE_PROXY_LISTEN: "not an address" };
  const { url } = await proxy(["--config", fileWith("proxy.yaml", yaml)], { env });
  await until(async () => expect(await metric(url, "oncecache_proxy_fingerprint_polls_total")).toBeGreaterThan(0));
  const { text } = await search(url, '{"q":"a","request_id":1}');
  expect((await search(url, '{"q":"a","limit":10}')).text).toBe(text);
});

test("the proxy's own coordinator keeps its entries in the namespace that other commands are given", async () => {
  const upstream = await countingUpstream();
  const env = { ONCECACHE_NAMESPACE: "web" };
  const args = ["--upstream", upstream.url, "--cache", "POST /search", "--coordinator-listen", "127.0.0.1:0"];
  const { url, printed } = await proxy(args, { env });
  const [, coordinator] = await printed(/"url":"([^"]+)","msg":"connected to the coordinator"/, "stderr");
  await search(url);
  expect((await oncecache(["invalidate", "--all", "--url", coordinator], { env })).stdout).toBe("removed 1\n");
  expect((await search(url)).cacheStatus).toContain("fwd=miss");
});

test("a bad start ends with one line that names the cause", async () => {
  const upstream = await countingUpstream();
  const guarded = await coordinatorWith({ principals: { ann: { token: "a".repeat(32), namespace: "ann" } } });
  const base = ["--listen", "127.0.0.1:0", "--log-level", "silent", "--upstream", upstream.url];
  const config = fileWith("proxy.yaml", "routes:\n  - match: POST /search\n    tll: 1h\n");
  for (const [args, message, env] of [
    [[], /--upstream/],
    [["--upstream", "localhost:5555"], /--upstream must be a URL like/],
    [[...base, "--cache", "/search"], /--cache must be like "POST \/search"/],
    [[...base, "--config", config], /proxy\.yaml:3: routes\[0\]\.tll is not a known key/],
    [[...base, "--url", guarded.url, "--cache-size", "1GB"], /cannot go with --url/],
    [[...base, "--cache-size", "1GB"], /--cache-size .* cannot go with ONCECACHE_URL/, { ONCECACHE_URL: guarded.url }],
    [base, /ONCECACHE_PROXY_CACHE_SIZE has an unknown unit/, { ONCECACHE_PROXY_CACHE_SIZE: "1G" }],
    [[...base, "--coordinator-listen", "nowhere"], /--coordinator-listen must be HOST:PORT/],
    [[...base, "--coordinator-listen", "cache.invalid:0"], /--coordinator-listen must be a loopback address/],
    [[...base, "--listen", new URL(upstream.url).host], /the port is in use/],
    [[...base, "--url", guarded.url, "--token", "wrong"], /token/],
  ]) {
    const { code, stderr } = await oncecache(["proxy", ...args], { env });
    expect([code, stderr.trim().split("\n")]).toEqual([2, [expect.stringMatching(message)]]);
  }
});
