import { setTimeout } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { startTestCoordinator, stubFor } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { serve } from "../support/processes.js";
import { Adapter, bytes, eventually, selector, startClient } from "./adapter.js";
import { languages } from "./languages.js";

describe.each(languages)("%s", (language) => {
  test("a cut: the mirror catches up without a reset, and a computation under way is still stored", async () => {
    const { url, stub } = await startTestCoordinator({ stalenessBound: "10m" });
    const link = await linkTo(url);
    const client = await startClient(language, link.url);
    for (const key of ["kept", "dropped"]) {
      await stub.set({ key, value: bytes("old") });
      await client.mirrors(key, "old");
    }
    const slow = client.begin("slow");
    await slow.computing();

    link.cut();
    await client.connected(false);
    await stub.invalidate(selector("key", "dropped"));
    expect(await client.get("kept")).toBe("old");
    link.restore();
    await eventually(async () => expect(await client.get("dropped")).toBe(null));
    await client.connected();
    expect(await client.stats()).toMatchObject({ resets: 0, reconnects: 1, mirrorEntries: 1 });

    await eventually(async () => expect((await stub.inspect({ key: "slow" })).entry?.computing).toBe(true));
    await slow.finish("minutes of work");
    expect(await slow.result).toEqual({ value: "minutes of work" });
    expect((await stub.get({ key: "slow" })).hit.value).toEqual(bytes("minutes of work"));
  });

  test("a silent partition: the mirror stops at its bound, calls go on, and the client recovers", async () => {
    const { url, stub } = await startTestCoordinator({ stalenessBound: "1s" });
    const link = await linkTo(url);
    // The timeout is longer than the bound, so it is the bound that has to stop the mirror.
    const client = await startClient(language, link.url, { timeoutMs: 1500 });
    await stub.set({ key: "k", value: bytes("old") });
    await client.mirrors("k", "old");

    link.silence();
    await Promise.all([stub.set({ key: "k", value: bytes("new") }), setTimeout(1010)]);
    expect(await client.getOrCompute("k", "local")).toBe("local");
    expect(await client.stats()).toMatchObject({ connected: false, computed: 1 });
    link.restore();
    await client.mirrors("k", "new");
  });

  test("a restart: nothing from the old epoch is served or stored", async () => {
    const flags = ["--staleness-bound", "10m"];
    const first = await serve(flags);
    const client = await startClient(language, first.url);
    await client.call("set", { key: "k", value: "old" });
    await client.mirrors("k", "old");
    const slow = client.begin("slow");
    await slow.computing();

    await first.stop();
    const stub = stubFor((await serve([...flags, "--listen", new URL(first.url).host])).url);
    await eventually(async () => expect(await client.stats()).toMatchObject({ resets: 1, mirrorEntries: 0 }));
    expect(await client.getOrCompute("k", "new")).toBe("new");
    await client.mirrors("k", "new");
    await slow.finish("from before");
    expect(await slow.result).toEqual({ value: "from before" });
    expect((await stub.get({ key: "slow" })).hit).toBeUndefined();
    expect(await client.get("slow")).toBe(null);
  });

  test("a missing coordinator: work goes on once per process, and what must arrive raises", async () => {
    const { url, stub } = await startTestCoordinator();
    const link = await linkTo(url);
    link.cut();
    const client = new Adapter(language);
    await client.call("connect", { url: link.url, codec: "text" });
    const calls = Array.from({ length: 10 }, () => client.begin("k"));
    await eventually(() => expect(calls.some(({ computed }) => computed)).toBe(true));
    await calls.find(({ computed }) => computed).finish("local");
    for (const call of calls) expect(await call.result).toEqual({ value: "local" });
    expect(await client.stats()).toMatchObject({ connected: false, computed: 1, mirrorEntries: 0 });
    expect((await client.stats()).degraded).toBeGreaterThan(0);

    expect(await client.get("k")).toBe(null);
    expect(await client.call("set", { key: "k", value: "v" })).toEqual({ stored: false });
    expect(await client.call("acquire", { key: "other" })).toMatchObject({ hit: false, source: "degraded" });
    const unavailable = { reason: "UNAVAILABLE" };
    await expect(client.call("invalidate", { selector: { key: "k" } })).rejects.toMatchObject(unavailable);
    await expect(client.call("setFingerprint", { subject: "s", fingerprint: "f" })).rejects.toMatchObject(unavailable);
    await expect(client.getOrCompute("", "v")).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });

    link.restore();
    await eventually(async () => {
      await client.getOrCompute("k", "shared");
      expect((await stub.get({ key: "k" })).hit?.value).toEqual(bytes("shared"));
    });
  });

  test("failover: a call goes on with the next address", async () => {
    const { url } = await startTestCoordinator();
    const links = [await linkTo(url), await linkTo(url)];
    links[1].cut();
    const client = await startClient(language, [links[0].url, links[1].url], { mirror: false });
    await client.call("set", { key: "k", value: "v" });
    links[1].restore();
    links[0].cut();
    expect(await client.getOrCompute("k", "computed again")).toBe("v");
    expect(await client.stats()).toMatchObject({ connected: true, degraded: 0 });
  });

  test("a stored value that the codec cannot read: get-or-compute goes on, and get raises", async () => {
    const { url, stub } = await startTestCoordinator();
    const client = await startClient(language, url, { codec: "json" });
    await stub.set({ key: "k", value: bytes("not JSON") });
    expect(await client.getOrCompute("k", "1")).toBe("1");
    await expect(client.get("k")).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
    expect(await client.getOrCompute("k", "2")).toBe("2");
    expect(await client.stats()).toMatchObject({ computed: 2, degraded: 2 });
    expect((await stub.get({ key: "k" })).hit.value).toEqual(bytes("not JSON"));
  });

  test("bad credentials and bad arguments raise, and compute nothing", async () => {
    const token = "the-token-of-the-search-servers";
    const { url } = await startTestCoordinator({ principals: { search: { token, namespace: "search" } } });
    const stranger = new Adapter(language);
    await stranger.call("connect", { url, codec: "text", token: "a-token-that-nobody-was-given", timeoutMs: 20_000 });
    await expect(stranger.getOrCompute("k", "v")).rejects.toMatchObject({ reason: "UNAUTHENTICATED" });
    await expect(stranger.get("k")).rejects.toMatchObject({ reason: "UNAUTHENTICATED" });
    expect((await stranger.stats()).computed).toBe(0);

    const client = await startClient(language, url, { token });
    await expect(client.getOrCompute("k".repeat(4097), "v")).rejects.toMatchObject({ reason: "LIMIT_EXCEEDED" });
    expect(await client.getOrCompute("k", "v")).toBe("v");
    expect(await client.stats()).toMatchObject({ computed: 1, reconnects: 0, degraded: 0 });
  });
});
