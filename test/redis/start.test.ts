import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { hasCommand } from "../support/available.js";
import { linkTo } from "../support/link.js";
import { oncecache, root } from "../support/processes.js";
import { eventually, forTest, freePort, hasRedis, startRedis } from "../support/redis.js";
import { openEngine } from "./engines.js";

const [PASSWORD, WRONG] = ["right-s3cr3t", "wrong-s3cr3t"];
const [, ACL] = /^ACL SETUSER \S+ on \S+ (.*)$/m.exec(readFileSync(`${root}docs/scaling.md`, "utf8"));

async function expectOneLine(url, cause) {
  const { code, stdout, stderr } = await oncecache(["serve", "--listen", "127.0.0.1:0", "--redis", url]);
  expect([code === 0, stdout]).toEqual([false, ""]);
  expect(stderr.trimEnd().split("\n")).toEqual([expect.stringMatching(cause)]);
  expect(stderr).not.toContain("s3cr3t");
}

describe("serve gives a one-line cause without the password for", () => {
  it.each([
    "redis://:PASSWORD@ADDRESS",
    "redis+cluster://:PASSWORD@ADDRESS",
    "redis+sentinel://:PASSWORD@ADDRESS/cache",
  ])("an unreachable address in %s", async (pattern) => {
    const address = `127.0.0.1:${await freePort()}`;
    await expectOneLine(pattern.replace("PASSWORD", WRONG).replace("ADDRESS", address), `${address}.*ECONNREFUSED`);
  });

  it.skipIf(!hasRedis)("a wrong password", async () => {
    const redis = await forTest(startRedis({ password: PASSWORD }));
    await expectOneLine(`redis://:${WRONG}@${redis.address}`, /WRONGPASS/);
  });
});

describe.skipIf(!hasRedis)("opening the engine", () => {
  const causeOf = (url) =>
    openEngine(url).then(
      () => "opened",
      (error) => `${error.message} ${JSON.stringify(error)}`,
    );

  it("names what is wrong with the server", async () => {
    const redis = await forTest(startRedis({ password: PASSWORD }));
    await redis.call("acl", "setuser", "noscripts", "on", `>${PASSWORD}`, ...ACL.split(" "), "-evalsha");
    await redis.call("acl", "setuser", "nochannels", "on", `>${PASSWORD}`, ...ACL.split(" "), "resetchannels");
    const silent = await linkTo(redis.url);
    silent.silence();
    const writable = [`replicaof 127.0.0.1 ${silent.port}`, "replica-read-only no"];
    const replica = await forTest(startRedis({ config: writable }));
    const noAuth = await forTest(startRedis({ config: ['rename-command AUTH ""'] }));
    const busPort = await freePort();
    const node = await forTest(startRedis({ config: ["cluster-enabled yes", `cluster-port ${busPort}`] }));
    const sentinel = await forTest(
      startRedis({ config: [`sentinel monitor cache 127.0.0.1 ${replica.port} 1`], args: ["--sentinel"] }),
    );
    const cases = [
      [`redis://${redis.address}`, /NOAUTH/],
      [`${redis.url}/99`, /out of range/],
      [`redis://noscripts:${PASSWORD}@${redis.address}`, /NOPERM.*evalsha/],
      [`redis://nochannels:${PASSWORD}@${redis.address}`, /NOPERM.*channel/],
      [silent.url, /no answer for 3000 ms/],
      [replica.url, /READONLY this server is a replica/],
      [`redis://:${WRONG}@${noAuth.address}`, /unknown command/],
      [node.url, /needs a redis\+cluster:/],
      [`redis+cluster://${node.address}`, /no slots/],
      [redis.url.replace("redis:", "redis+cluster:"), /cluster support disabled/],
      [sentinel.url, /needs a redis\+sentinel:/],
      [`redis+sentinel://${sentinel.address}/other`, /no master is named "other"/],
    ];
    const causes = await Promise.all(cases.map(([url]) => causeOf(url)));
    expect(causes).toEqual(cases.map(([, cause]) => expect.stringMatching(cause)));
    expect(causes.join()).not.toMatch(/s3cr3t|\n/);
  });

  it("works as an ACL user with the documented rights, in its own database and prefix", async () => {
    const redis = await forTest(startRedis({ password: PASSWORD }));
    await redis.call("acl", "setuser", "app", "on", ">p@ss/word", ...ACL.split(" "));
    const urlOf = (rest) => `redis://app:${encodeURIComponent("p@ss/word")}@${redis.address}${rest}`;
    const caches = await Promise.all(["/2", "/2?prefix=oncecache:other:", "/3"].map((rest) => openEngine(urlOf(rest))));
    for (const [i, cache] of caches.entries()) {
      await cache.setFingerprint("tools", "f1");
      await cache.set("large", "x".repeat(300_000), { ttlMs: 60_000 });
      await cache.release("k", (await cache.compute("k", `value ${i}`)).pin, false);
    }
    await caches[0].engine.shred(caches[0].namespace);
    expect(await Promise.all(caches.map((cache) => cache.text("k")))).toEqual([undefined, "value 1", "value 2"]);
    expect([await redis.call("dbsize"), await redis.call("acl", "log")]).toEqual([0, []]);
  });

  it.each([
    [["maxmemory-policy allkeys-lru"], [/maxmemory-policy lets Redis evict bookkeeping/]],
    [["maxmemory 100mb"], [/maxmemory cannot hold the budget/]],
    [["maxmemory 2gb", "maxmemory-policy volatile-lru"], []],
  ])("warns as it should about %j", async (config, warnings) => {
    const { logged } = await openEngine((await forTest(startRedis({ config }))).url);
    expect(logged.map((record) => record.msg)).toEqual(warnings.map((warning) => expect.stringMatching(warning)));
  });

  it("warns when coordinators' settings differ", async () => {
    const { url } = await forTest(startRedis());
    const caches = [await openEngine(url, { budgetBytes: 1 }), await openEngine(url, { budgetBytes: 2 })];
    await eventually(() => expect(caches[0].logged).toMatchObject([{ there: { budgetBytes: 2 } }]));
    expect(caches[1].logged).toMatchObject([{ here: { budgetBytes: 2 }, there: { budgetBytes: 1 } }]);
  });
});

describe.skipIf(!hasRedis || !hasCommand("openssl"))("TLS", () => {
  it("verifies the server and presents a certificate, alone, through a Sentinel and in a Cluster", async () => {
    const folder = mkdtempSync(join(tmpdir(), "oncecache-tls-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=redis".split(" ");
    const files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key];
    execFileSync("openssl", [...request, ...files], { stdio: "ignore" });
    const startSecured = async (config = [], args = []) => {
      const port = await freePort();
      const tls = [`tls-port ${port}`, `tls-cert-file ${cert}`, `tls-key-file ${key}`, `tls-ca-cert-file ${cert}`];
      return { ...(await forTest(startRedis({ config: [...tls, ...config], args }))), port };
    };
    const server = await startSecured();
    const monitor = ["tls-replication yes", `sentinel monitor cache 127.0.0.1 ${server.port} 1`];
    const sentinel = await startSecured(monitor, ["--sentinel"]);
    const node = await startSecured(["cluster-enabled yes", "tls-cluster yes", `cluster-port ${await freePort()}`]);
    await node.call("cluster", "addslotsrange", 0, 16_383);
    await eventually(async () => expect(await node.call("cluster", "info")).toContain("cluster_state:ok"));

    const query = `?ca=${cert}&cert=${cert}&key=${key}`;
    const url = `rediss://127.0.0.1:${server.port}`;
    const urls = [url, `rediss+sentinel://127.0.0.1:${sentinel.port}/cache`, `rediss+cluster://127.0.0.1:${node.port}`];
    for (const cache of await Promise.all(urls.map((each) => openEngine(each + query)))) {
      await cache.set("k", "value");
      expect(await cache.text("k")).toBe("value");
    }
    await expect(openEngine(url)).rejects.toThrow(/self.signed certificate/);
    await expect(openEngine(`${url}${query}&servername=other`)).rejects.toThrow(/does not match/);
    await expect(openEngine(`${url}?ca=${cert}`)).rejects.toThrow(/cannot use Redis/);
  });
});
