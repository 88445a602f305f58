import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseSize } from "../../proto/contract/units.js";
import { DEFAULT_LIMITS } from "../../services/coordinator/core/limits.js";
import { startTestCoordinator, stubFor } from "../support/coordinator.js";
import { oncecache, root, serve } from "../support/processes.js";
import { scratchFolder } from "../tenants/scratch.js";
import { codeOf, eventually, exchange, stateApi, stubAs } from "../tenants/transports.js";
import { ESCAPED, HOSTILE, hasTerminal, isSafe, onTerminal } from "./terminal.js";

function configFile(text) {
  const file = join(scratchFolder(), "oncecache.yaml");
  writeFileSync(file, text);
  return file;
}

test("flags beat variables, which beat the file", async () => {
  const config = configFile("cacheSize: 1MB\nleaseTtl: 11s\nstalenessBound: 1s");
  const env = { ONCECACHE_CONFIG: config, ONCECACHE_CACHE_SIZE: "2MB", ONCECACHE_LEASE_TTL: "22s" };
  const { url, output } = await serve(["--cache-size", "3MB"], { env: { ...env, ONCECACHE_STALENESS_BOUND: "" } });
  expect(output.stdout).toBe(`listening on ${url}\n`);
  expect(JSON.parse((await oncecache(["stats", "--json", "--url", url])).stdout).budgetBytes).toBe(3e6);
  expect((await stubFor(url).acquire({ key: "k" })).result.value.ttl.seconds).toBe(22n);
  expect((await exchange(stubAs(url), {}).next()).value.welcome.stalenessBound.seconds).toBe(1n);
});

test.each([
  [["--cache-size", "100"], {}, /--cache-size needs a unit/],
  [["--cache-size", "-1GB"], {}, /--cache-size must not be negative/],
  [[], { ONCECACHE_PIN_TTL: "soon" }, /ONCECACHE_PIN_TTL must be a number with a unit/],
  [["--colour"], {}, /unknown option '--colour'/],
  [["--config", "absent.yaml"], {}, /absent.yaml: cannot be read: no such file/],
  [[], { ONCECACHE_INSECURE: "maybe" }, /ONCECACHE_INSECURE must be true, false, 1 or 0/],
])("serve %j with %j fails in one line", async (args, env, cause) => {
  const { code, stdout, stderr } = await oncecache(["serve", "--listen", "127.0.0.1:0", ...args], { env });
  expect([code, stdout, stderr.trimEnd().split("\n")]).toEqual([2, "", [expect.stringMatching(cause)]]);
});

test("the manual lists every flag with its variable, and every limit with its default", async () => {
  const manual = readFileSync(join(root, "docs/configuration.md"), "utf8");
  const flags = (await oncecache(["serve", "--help"])).stdout.match(/(?<=^ {2})--[a-z-]+/gm);
  const rows = [...manual.matchAll(/^\| `(--[a-z-]+)` +\| `?(\w*)/gm)].map(([, flag, variable]) => [flag, variable]);
  const variableOf = (flag) => (flag === "--daemon" ? "" : `ONCECACHE${flag.toUpperCase().replace(/-+/g, "_")}`);
  expect(rows.sort()).toEqual(flags.map((flag) => [flag, variableOf(flag)]).sort());

  const limits = [...manual.matchAll(/^\| `(max\w+)` +\| `(\w+)`/gm)].map(([, name, value]) => [
    name,
    name.endsWith("Bytes") ? parseSize(name, value) : Number(value),
  ]);
  expect(Object.fromEntries(limits)).toEqual(DEFAULT_LIMITS);
});

test("a port in use gets one line", async () => {
  const { host } = new URL((await startTestCoordinator()).url);
  const stderr = `oncecache: cannot listen on ${host}: the address is already in use\n`;
  expect(await oncecache(["serve", "--listen", host])).toMatchObject({ code: 2, stderr });
});

test.each(["SIGTERM", "SIGINT"])("%s wakes the waiters with a retryable error and exits within 5 s", async (signal) => {
  const server = await serve();
  const stub = stubFor(server.url);
  await exchange(stubAs(server.url), {}).next();
  await stub.acquire({ key: "k" });
  const waiter = codeOf(stub.acquire({ key: "k" }));
  await eventually(async () => expect((await stub.inspect({ key: "k" })).entry.waiters).toBe(1));
  const sentMs = performance.now();
  expect((await server.stop(signal)).code).toBe(0);
  expect(performance.now() - sentMs).toBeLessThan(5000);
  expect(await waiter).toBe("Unavailable");
});

test("config check validates without serving", async () => {
  const good = configFile("listen: 0.0.0.0:7777\nprincipals:\n  a: { tokenEnv: A_TOKEN, namespace: a }");
  expect(await oncecache(["config", "check", good], { env: { A_TOKEN: "secret" } })).toMatchObject({
    code: 0,
    stdout: `${good} is valid (principals: a; quotas: none)\n`,
    stderr: "oncecache: warning: without TLS, tokens cross the network in the clear\n",
  });
  const bad = configFile("namespaces:\n  a:\n    maxEntires: 1\n    maxBytes: 5");
  const { code, stderr } = await oncecache(["config", "check", bad]);
  expect([code, ...stderr.trimEnd().split("\n")]).toEqual([
    2,
    `oncecache: ${bad}:3: namespaces.a.maxEntires is not a known key; did you mean maxEntries?`,
    expect.stringContaining(`oncecache: ${bad}:4: namespaces.a.maxBytes needs a unit`),
  ]);
  const exposed = await oncecache(["config", "check", configFile("listen: 0.0.0.0:7777")]);
  expect(exposed).toMatchObject({ code: 2, stderr: expect.stringContaining("refusing to listen on 0.0.0.0") });
});

test("SIGHUP reloads principals and quotas, and a bad file keeps the old ones", async () => {
  const principal = (name) => `principals: { ${name}: { tokenEnv: ${name}, namespace: n } }\n`;
  const config = configFile(principal("OLD"));
  const server = await serve(["--config", config], { env: { OLD: "old-token", NEW: "new-token" } });
  const reload = (text, logged) => {
    writeFileSync(config, text);
    server.child.kill("SIGHUP");
    return server.printed(logged, "stderr");
  };
  const put = async (token, key = "k") =>
    (await stateApi(server.url, token)("PUT", `/state/n:${key}`, { value: 1 })).status;

  await reload(`${principal("NEW")}namespaces: { n: { maxEntries: many } }`, /oncecache.yaml:2: .*keeping the old/);
  await reload("", /principals is missing/);
  expect([await put("old-token"), await put("new-token"), await put(undefined)]).toEqual([204, 401, 401]);

  await reload(`${principal("NEW")}namespaces: { n: { maxEntries: 1 } }\ncacheSize: 1MB`, /at the next start/);
  expect([await put("old-token"), await put("new-token", "other")]).toEqual([401, 204]);
  expect((await stateApi(server.url, "new-token")("GET", "/stats")).body.totalEntries).toBe(1);
});

test("no token appears in a log, an error or a metric, and no control character in the log", async () => {
  const config = configFile("principals: { a: { tokenEnv: A, namespace: a } }\nmetrics: { tokenEnv: SCRAPE }");
  const env = { A: "s3cret-a", SCRAPE: "s3cret-scrape" };
  const server = await serve(["--config", config, "--log-level", "debug"], { env });
  const seen = [];
  for (const token of [env.A, env.SCRAPE, "s3cret-wrong", "s3cret malformed"]) {
    for (const namespace of ["a", "b"]) {
      const path = `/state/${namespace}:${encodeURIComponent(HOSTILE)}`;
      seen.push((await stateApi(server.url, token)("PUT", path, { value: 1 })).text);
      seen.push(await stubAs(server.url, token).get({ namespace, key: HOSTILE }).catch(String));
    }
  }
  const metrics = await stateApi(server.url, env.SCRAPE)("GET", "/metrics");
  expect(metrics.text).toContain("oncecache_");
  server.child.kill("SIGHUP");
  await server.printed(/reloaded/, "stderr");
  const { stdout, stderr } = await server.stop("SIGTERM");

  expect([...seen, metrics.text, stdout, stderr].join("\n")).not.toContain("s3cret");
  expect(isSafe(stderr)).toBe(true);
  const lines = stderr
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(lines).toContainEqual(expect.objectContaining({ key: HOSTILE }));
});

test.skipIf(!hasTerminal)("on a terminal the log is for people, with control characters escaped", async () => {
  const server = onTerminal(["serve", "--listen", "127.0.0.1:0", "--log-level", "debug"], { env: { NO_COLOR: "1" } });
  const [, url] = await server.printed(/listening on (\S+)\r\n/);
  await stubFor(url).set({ key: HOSTILE });
  const [line] = await server.printed(/^.*forged.*$/m);
  server.child.stdin.write("\x03");
  expect((await server.exited).code).toBe(0);
  expect(line).toMatch(/\d\d:\d\d:\d\d.*DEBUG/);
  expect(line.replaceAll("\\\\", "\\")).toContain(ESCAPED);
  expect(isSafe(server.output.stdout)).toBe(true);
});
