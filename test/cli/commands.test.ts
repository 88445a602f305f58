import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { binary, oncecache, startForTest } from "../support/processes.js";
import { clientFor } from "../tenants/transports.js";
import { ESCAPED, HOSTILE, hasTerminal, isSafe, onTerminal } from "./terminal.js";

async function start(options) {
  const coordinator = await startTestCoordinator(options);
  const env = { ONCECACHE_URL: coordinator.url };
  const cli = (...args) => oncecache(args, { env });
  const json = async (...args) => JSON.parse((await cli(...args, "--json")).stdout);
  return { ...coordinator, env, cli, json };
}

test("a hit, a miss and an error have different exit codes", async () => {
  const { cli, json, close } = await start();
  expect(await cli("set", "empty", "")).toMatchObject({ code: 0, stdout: "", stderr: "" });
  expect(await cli("get", "empty")).toMatchObject({ code: 0, stdout: "" });
  expect(await cli("get", "absent")).toMatchObject({ code: 1, stdout: "", stderr: "" });
  expect(await cli("inspect", "absent", "--json")).toMatchObject({ code: 1, stdout: "null\n" });
  expect((await cli("set", "empty", "x", "--if-absent")).code).toBe(1);
  expect(await json("health")).toEqual({ status: "ok" });
  await close();
  for (const args of [["get", "empty"], ["set", "k", "v"], ["health"], ["watch"]]) {
    const stderr = expect.stringMatching(/^oncecache: cannot reach a coordinator at http.*refused.*\n$/);
    expect(await cli(...args)).toMatchObject({ code: 2, stdout: "", stderr });
  }
});

test.each([
  ["small", 70_000, {}],
  ["over a lowered unary limit", 70_000, { maxUnaryValueBytes: "1kB" }],
  ["too large for a unary call", 17 * 2 ** 20, {}],
])("binary values that are %s cross stdin and stdout unchanged", async (_, sizeBytes, limits) => {
  const { env } = await start({ limits });
  const input = randomBytes(sizeBytes);
  expect(await oncecache(["set", "k", "--ttl", "1h"], { env, input })).toMatchObject({ code: 0, stderr: "" });
  const get = startForTest(process.execPath, [binary, "get", "k"], { env });
  get.child.stdout.setEncoding("latin1");
  const { code, stdout } = await get.exited;
  expect([code, Buffer.from(stdout, "latin1").equals(input)]).toEqual([0, true]);
});

test("set, get, inspect and stats agree, as tables and as JSON", async () => {
  const { cli, json, stub } = await start();
  await cli("set", "-n", "web", "greeting", "héllo", "--ttl", "2h", "--tag", "a", "--tag", "b", "--subject", "s");
  expect(await json("get", "-n", "web", "greeting")).toEqual({ key: "greeting", encoding: "utf8", value: "héllo" });
  await stub.set({ key: "raw", value: Uint8Array.of(0xff) });
  expect(await json("get", "raw")).toEqual({ key: "raw", encoding: "base64", value: "/w==" });

  const entry = await json("inspect", "greeting", "--namespace", "web");
  expect(entry).toMatchObject({ state: "DELIVERED", sizeBytes: 6, tags: ["a", "b"], subject: "s", pins: 0 });
  expect(Math.round(entry.ttlMs / 600_000)).toBe(12);
  expect((await cli("inspect", "greeting", "-n", "web")).stdout).toMatch(
    /^state +DELIVERED\nsize +6B\n.*\nexpires +in 2h$/m,
  );
  expect((await json("stats", "-n", "web")).namespaces).toMatchObject([{ namespace: "web", entries: 1, hits: 1 }]);
  expect((await cli("stats")).stdout).toMatch(/^NAMESPACE +ENTRIES.*\ndefault +1 +1B .*\nweb +1 +6B .* 100.0% +0$/m);
});

test("keys lists every page", async () => {
  const { url, cli, json } = await start();
  const cache = clientFor(url);
  const keys = Array.from({ length: 2100 }, (_, at) => `k${String(at).padStart(4, "0")}`);
  await Promise.all(keys.map((key) => cache.set(key, 1)));
  expect((await json("keys")).map(({ key }) => key)).toEqual(keys);
  expect(await json("keys", "*")).toEqual([]);
  expect((await cli("keys", "k1", "--limit", "2")).stdout).toMatch(/^STATE .* KEY\nDELIVERED .* k1000\n.* k1001\n$/);
});

test("invalidate takes each selector, and fingerprint reads, sets and clears", async () => {
  const { cli, json, stub } = await start();
  for (const selector of [["key"], ["--key", "key"], ["--prefix", "k"], ["--tag", "t"], ["--subject", "s"]]) {
    await stub.set({ key: "other" });
    await stub.set({ key: "key", tags: ["t"], subject: "s" });
    expect((await cli("invalidate", ...selector)).stdout).toBe("removed 1\n");
  }
  expect(await json("invalidate", "--all")).toEqual({ removed: 1, cursor: expect.any(String) });

  await stub.set({ key: "key", subject: "s" });
  expect(await json("fingerprint", "s", "v1")).toEqual({ changed: true, removed: 1 });
  expect((await cli("fingerprint", "s", "v1")).stdout).toBe("unchanged\n");
  expect((await cli("fingerprint", "s")).stdout).toBe("v1\n");
  await cli("fingerprint", "s", "--clear");
  expect(await cli("fingerprint", "s")).toMatchObject({ code: 1, stdout: "" });
});

test("watch resumes after a lost connection and misses nothing", async () => {
  const { url, stub } = await start();
  const link = await linkTo(url);
  const watch = startForTest(process.execPath, [binary, "watch", "--json", "--url", link.url]);
  await watch.printed(/progress/);
  await stub.set({ key: "k" });
  await watch.printed(/"k"/);
  link.cut();
  await watch.printed(/reconnecting/, "stderr");
  await stub.invalidate({ selector: { case: "tag", value: "t" } });
  await stub.setFingerprint({ subject: "s", fingerprint: "f" });
  link.restore();
  await watch.printed(/"f".*\n/);
  const events = watch.output.stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(events.filter(({ type }) => type !== "progress")).toMatchObject([
    { type: "invalidation", selector: { key: "k" }, overwritten: true },
    { type: "invalidation", selector: { tag: "t" }, overwritten: false },
    { type: "fingerprint", subject: "s", fingerprint: "f" },
  ]);
});

test("a token and a namespace come from flags or variables", async () => {
  const { env, cli } = await start({ principals: { a: { token: "secret", namespace: "a" } } });
  expect(await cli("get", "k")).toMatchObject({ code: 2, stderr: expect.stringContaining("--token") });
  expect((await cli("set", "k", "v", "--token", "secret")).code).toBe(0);
  const withToken = { ...env, ONCECACHE_TOKEN: "secret\n" };
  expect((await oncecache(["get", "k"], { env: withToken })).stdout).toBe("v");
  const elsewhere = await oncecache(["watch"], { env: { ...withToken, ONCECACHE_NAMESPACE: "b" } });
  expect(elsewhere).toMatchObject({ code: 2, stderr: 'oncecache: principal "a" may not read in namespace "b"\n' });
});

test("a second URL is tried, and a server that is silent or no coordinator is an error", async () => {
  const { url, cli } = await start();
  const gone = await startTestCoordinator();
  await gone.close();
  expect((await cli("health", "--url", `${gone.url},${url}`)).stdout).toBe("ok\n");

  const link = await linkTo(url);
  link.silence();
  const silent = await cli("get", "k", "--url", link.url, "--timeout", "100ms");
  expect(silent).toMatchObject({ code: 2, stderr: expect.stringContaining("no answer within 100ms") });

  const other = createServer((_, response) => response.end("<html>"));
  onTestFinished(() => other.close());
  await once(other.listen(0, "127.0.0.1"), "listening");
  const foreign = await cli("get", "k", "--url", `127.0.0.1:${other.address().port}`);
  expect(foreign).toMatchObject({ code: 2, stderr: expect.stringContaining("is not a coordinator's") });
});

test.each([
  [["gte", "k"], /unknown command 'gte'[\s\S]*get/],
  [["get"], /missing required argument 'key'/],
  [["get", "k", "--tokne=secret"], /unknown option '--tokne'/],
  [["get", "k", "--url", "http://me:secret@localhost"], /--url must not hold credentials/],
  [["get", "k", "--token", "secret\nx"], /--token has spaces/],
  [["get", "k".repeat(5000)], /key has 5000 bytes; the limit is 4096/],
  [["set", "k", "v", "--ttl", "5"], /--ttl needs a unit/],
  [["set", "k", "too large"], /quota has no room/],
  [["invalidate"], /exactly one of/],
  [["invalidate", "--tag", "a", "--tag", "b"], /exactly one of/],
  [["invalidate", "--prefix", ""], /prefix is required/],
])("mistake %# exits with 2 and names its cause", async (args, cause) => {
  const { code, stdout, stderr } = await (await start({ namespaces: { default: { maxBytes: "4B" } } })).cli(...args);
  expect({ code, stdout, stderr }).toEqual({ code: 2, stdout: "", stderr: expect.stringMatching(cause) });
  expect(stderr).not.toContain("secret");
});

test.each([
  ["--interval", "5"],
  ["--interval", "2h"],
  ["--max-log-rows", "5"],
  ["--name", ""],
])("a feed that is given %s %j names the flag", async (flag, value) => {
  const { code, stderr } = await (await start()).cli("feed", "sqlite", "absent.db", "--table", "nodes", flag, value);
  expect([code, stderr]).toEqual([2, expect.stringMatching(`^oncecache: ${flag} `)]);
});

test("an unusable client certificate is a mistake, and not an outage that run would ride out", async () => {
  const url = (await start()).url.replace("http:", "https:");
  const flags = ["--url", url, "--client-cert", binary, "--client-key", binary];
  const stderr = expect.stringMatching(/^oncecache: --client-cert and --client-key must be a PEM certificate and its/);
  expect(await oncecache(["health", ...flags])).toMatchObject({ code: 2, stderr });
  expect(await oncecache(["run", ...flags, "--", "true"])).toMatchObject({ code: 125, stderr });
});

test("every command has help with examples, and none shows the token", async () => {
  const { stdout } = await oncecache(["--help"]);
  const commands = [...stdout.matchAll(/^ {2}([a-z]+) /gm)].map(([, name]) => name).filter((name) => name !== "help");
  expect(commands).toEqual(expect.arrayContaining(["serve", "get", "run", "stop"]));
  for (const command of commands) {
    const args = { config: ["config", "check"], feed: ["feed", "sqlite"] }[command] ?? [command];
    const help = await oncecache([...args, "--help"], { env: { ONCECACHE_TOKEN: "hunter2" } });
    expect(help, command).toMatchObject({ code: 0, stdout: expect.stringMatching(/\nExamples?:\n/) });
    expect(help.stdout).not.toContain("hunter2");
  }
});

test.skipIf(!hasTerminal)("control characters in a key or a value do not reach a terminal raw", async () => {
  const { env, cli } = await start();
  const watch = onTerminal(["watch"], { env });
  await watch.printed(/up to date/);
  await cli("set", HOSTILE, HOSTILE.replace("\n", ""), "--tag", HOSTILE);
  await watch.printed(/forged/);
  const shown = [watch.output.stdout];
  for (const args of [["keys"], ["keys", "--json"], ["inspect", HOSTILE], ["get", HOSTILE], ["get", `${HOSTILE}?`]]) {
    shown.push((await onTerminal(args, { env }).exited).stdout);
  }
  expect(shown.filter((output) => !isSafe(output) || !output.includes(ESCAPED))).toEqual([]);
});

test("client commands load no package but the option parser", async () => {
  const { env } = await start();
  const logImports = `export function load(url, context, next) {
    if (url.includes("node_modules")) process.getBuiltinModule("fs").writeSync(2, url.split("node_modules/")[1] + "\\n");
    return next(url, context);
  }`;
  const inline = (code) => `data:text/javascript,${encodeURIComponent(code)}`;
  const hook = inline(`import { register } from "node:module"; register(${JSON.stringify(inline(logImports))});`);
  for (const args of [["set", "k", "v"], ["get", "k"], ["stats"], ["run", "--key", "k", "--", "false"]]) {
    const { code, stderr } = await startForTest(process.execPath, ["--import", hook, binary, ...args], { env }).exited;
    expect([code, new Set(stderr.match(/^[^/\n]+/gm))]).toEqual([0, new Set(["commander"])]);
  }
});
