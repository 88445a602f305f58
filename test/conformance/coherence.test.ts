import { setTimeout } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { bytes, eventually, selector, startClient } from "./adapter.js";
import { languages } from "./languages.js";

describe.each(languages)("%s", (language) => {
  test("the mirror drops what each kind of event matches, and nothing else", async () => {
    const { url, stub } = await startTestCoordinator({ stalenessBound: "10m" });
    const client = await startClient(language, url);
    await stub.set({ key: "bystander", value: bytes("stays"), tags: ["other"], subject: "other" });
    await client.mirrors("bystander", "stays");
    const events = [
      [() => stub.invalidate(selector("key", "q/1")), null],
      [() => stub.invalidate(selector("prefix", "q/")), null],
      [() => stub.invalidate(selector("tag", "graph")), null],
      [() => stub.invalidate(selector("subject", "index")), null],
      [() => stub.setFingerprint({ subject: "index", fingerprint: "v2" }), null],
      [() => stub.set({ key: "q/1", value: bytes("new") }), "new"],
    ];
    for (const [cause, expected] of events) {
      await stub.set({ key: "q/1", value: bytes("old"), tags: ["graph"], subject: "index" });
      await client.mirrors("q/1", "old");
      await cause();
      await eventually(async () => expect(await client.get("q/1")).toBe(expected));
      const { mirrorHits } = await client.stats();
      expect(await client.get("bystander")).toBe("stays");
      expect((await client.stats()).mirrorHits).toBe(mirrorHits + 1);
    }
    await stub.invalidate(selector("all", true));
    await eventually(async () => expect((await client.stats()).mirrorEntries).toBe(0));
  });

  test("a client reads its own writes, and its mirror keeps to TTLs and fingerprints", async () => {
    const { url } = await startTestCoordinator();
    const client = await startClient(language, url);
    for (let round = 0; round < 10; round++) {
      expect(await client.call("set", { key: "k", value: `set ${round}`, tags: ["t"] })).toEqual({ stored: true });
      expect(await client.get("k")).toBe(`set ${round}`);
      expect(await client.getOrCompute("k", `forced ${round}`, { force: true, tags: ["t"] })).toBe(`forced ${round}`);
      expect(await client.get("k")).toBe(`forced ${round}`);
      expect(await client.call("invalidate", { selector: { tag: "t" } })).toMatchObject({ removed: 1 });
      expect(await client.get("k")).toBe(null);
    }

    const under = (fingerprint) => ({ subject: "index", fingerprint });
    expect(await client.call("setFingerprint", under("v1"))).toMatchObject({ changed: true });
    expect(await client.call("getFingerprint", { subject: "index" })).toEqual({ fingerprint: "v1" });
    expect(await client.getOrCompute("f", "from v1", under("v1"))).toBe("from v1");
    await client.mirrors("f", "from v1");
    expect(await client.getOrCompute("f", "from v0", under("v0"))).toBe("from v0");
    expect(await client.get("f")).toBe("from v1");
    await client.call("setFingerprint", under("v2"));
    expect(await client.get("f")).toBe(null);

    await client.getOrCompute("brief", "v", { ttlMs: 300 });
    await setTimeout(310);
    expect(await client.get("brief")).toBe(null);
  });

  test("the barrier: no read after it is served the older value, even by a mirror that cannot hear it", async () => {
    const { url } = await startTestCoordinator({ stalenessBound: "1s" });
    const link = await linkTo(url);
    const [writer, reader] = await Promise.all([startClient(language, url), startClient(language, link.url)]);
    const barrier = () => writer.call("invalidate", { selector: { key: "k" }, waitForMirrors: true });
    for (let round = 0; round < 5; round++) {
      await writer.call("set", { key: "k", value: `old ${round}` });
      await reader.mirrors("k", `old ${round}`);
      await barrier();
      expect(await reader.get("k")).toBe(null);
    }

    await writer.call("set", { key: "k", value: "old" });
    await reader.mirrors("k", "old");
    link.silence();
    await barrier();
    const sentBytes = link.bytes.up;
    const read = reader.send("get", { key: "k" });
    // Once a later request is answered, a mirror that was going to serve the read has had its chance.
    await reader.stats();
    await reader.stats();
    link.restore();
    expect(await read.result).toEqual({ value: null });
    expect(link.bytes.up).toBeGreaterThan(sentBytes);
  });

  test("watch gives every event once and in order, across a cut and from a cursor", async () => {
    const { url, stub } = await startTestCoordinator();
    const link = await linkTo(url);
    const client = await startClient(language, link.url);
    const changes = ({ events }) => events.filter(({ type }) => type !== "progress");
    const { cursor } = await stub.invalidate(selector("key", "before"));
    const watch = client.send("watch", { cursor });
    await stub.invalidate(selector("key", "a"));
    await eventually(() => expect(changes(watch)).toHaveLength(1));
    link.cut();
    await stub.invalidate(selector("tag", "b"));
    await stub.setFingerprint({ subject: "c", fingerprint: "v1" });
    link.restore();
    await stub.invalidate(selector("all", true));
    await eventually(() => expect(changes(watch).at(-1).selector).toEqual({ all: true }));
    expect(changes(watch)).toMatchObject([
      { type: "invalidation", selector: { key: "a" } },
      { type: "invalidation", selector: { tag: "b" } },
      { type: "fingerprint", subject: "c", fingerprint: "v1" },
      { type: "invalidation", selector: { all: true } },
    ]);
    await client.call("cancel", { call: watch.id });
    expect(await watch.result).toEqual({});
  });
});
