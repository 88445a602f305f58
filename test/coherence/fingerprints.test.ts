import { fingerprintOfTools } from "oncecache";
import { expect, test } from "vitest";
import { clientOf, eventually, mirrored, mustNotRun, peerOf } from "../client/clients.js";
import { startTestCoordinator } from "../support/coordinator.js";

const subject = "tools";
const toolsWith = (properties) => [
  { name: "search", inputSchema: { type: "object", properties: { filter: { type: "object", properties } } } },
  { name: "ping", description: "" },
];

test("one nested field drops every credential's copy, and counts what went", async () => {
  const coordinator = await startTestCoordinator();
  const [cache, other] = [clientOf(coordinator), clientOf(coordinator)];
  const [v1, v2] = [toolsWith({}), toolsWith({ since: { type: "string" } })];
  await cache.set("stored without one", 1, { subject });
  await cache.set("unrelated", 1);
  expect(await cache.setFingerprint(subject, fingerprintOfTools(v1))).toEqual({ changed: true, removed: 1 });
  for (const user of ["ann", "bob"]) await other.getOrCompute(`tools:${user}`, () => v1, { subject });
  expect(await cache.setFingerprint(subject, fingerprintOfTools(v2))).toEqual({ changed: true, removed: 2 });
  await eventually(() => other.stats().mirrorEntries).toBe(0);
  expect((await other.acquire("tools:ann", { subject })).fingerprint).toBe(fingerprintOfTools(v2));
  expect([await other.getFingerprint(subject), await other.get("unrelated")]).toEqual([fingerprintOfTools(v2), 1]);
  expect(await cache.setFingerprint(subject, null)).toMatchObject({ changed: true });
  expect(await cache.getFingerprint(subject)).toBeUndefined();
});

test("two processes that derive it independently converge, and never clear each other's entries", async () => {
  const coordinator = await startTestCoordinator();
  const peers = await Promise.all([peerOf(coordinator), peerOf(coordinator)]);
  const [search, ping] = toolsWith({ a: {}, b: {} });
  const lists = [
    [search, ping],
    [{ name: "ping" }, toolsWith({ b: {}, a: {} })[0]],
  ];
  const announceAndRead = async ({ cache, oncecache }, tools) => {
    const fingerprint = oncecache.fingerprintOfTools(tools);
    const { changed } = await cache.setFingerprint("tools", fingerprint);
    await cache.getOrCompute(`tools:${process.pid}`, () => tools, { subject: "tools", fingerprint });
    return changed;
  };
  const changes = [];
  for (const turn of [0, 1, 0, 1, 0, 1]) changes.push(await peers[turn].run(announceAndRead, lists[turn]));
  expect(changes).toEqual([true, false, false, false, false, false]);
  for (const peer of peers)
    expect(await peer.run(({ cache }) => cache.stats())).toMatchObject({ computed: 1, mirrorHits: 2 });
});

test("a call from an old fingerprint is neither served nor stored, by the mirror or the coordinator", async () => {
  const cache = clientOf(await startTestCoordinator());
  await cache.setFingerprint(subject, "v2");
  const [old, current] = ["v1", "v2"].map((fingerprint) => ({ subject, fingerprint }));
  const answers = [
    cache.getOrCompute("key", () => "from v1", old),
    cache.getOrCompute("key", () => "from v2", current),
  ];
  expect(await Promise.all(answers)).toEqual(["from v1", "from v2"]);
  await mirrored(cache, "key");
  expect(await cache.getOrCompute("key", () => "again", old)).toBe("again");
  expect([await cache.get("key", old), await cache.set("key", "set", old)]).toEqual([undefined, false]);
  expect(await cache.acquire("key", old)).toMatchObject({ hit: false, source: "bypass", fingerprint: "v2" });
  expect(await cache.getOrCompute("key", mustNotRun, current)).toBe("from v2");
});

test("a client reads its own fingerprint change", async () => {
  const cache = clientOf(await startTestCoordinator());
  for (let version = 0; version < 50; version++) {
    await cache.setFingerprint(subject, `v${version}`);
    expect(await cache.getOrCompute("key", () => version, { subject })).toBe(version);
  }
});
