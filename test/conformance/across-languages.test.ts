import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { eventually, startClient, waiters } from "./adapter.js";
import { languages } from "./languages.js";

/** At least three processes: with fewer languages, some appear again. */
const fleet = Array.from({ length: Math.max(3, languages.length) }, (_, index) => languages[index % languages.length]);
const startFleet = (url, options) => Promise.all(fleet.map((language) => startClient(language, url, options)));
const othersThan = (client, clients) => clients.filter((other) => other !== client);

/** One query, as different programs might write it. */
const SPELLINGS = [
  '{"sequence":"ACGT","threshold":1.0,"offset":-0.0,"labels":{"\\ud83d\\ude02":1e21,"\\ufb33":0.70}}',
  '{"labels":{"\ufb33":0.7,"😂":1e+21},"offset":0,"threshold":1,"sequence":"ACGT"}',
  '{ "threshold": 1e0, "sequence": "\\u0041CGT", "offset": -0, "labels": { "😂": 10e20, "\ufb33": 7e-1 } }',
];

/** Longer than the chunk window, and with no two chunks alike. */
const large = createHash("shake256", { outputLength: 4_300_000 }).update("seed").digest();
const VALUES = {
  json: [
    null,
    false,
    0,
    1e21,
    2 ** 53 - 1,
    "",
    [],
    { "😂": [0.1, { "<a>": "\u2028\0" }] },
    [large.toString("hex", 0, 99_000)],
  ],
  text: ["", "plain", "\ufeff😂 é\r\n\0", "é".repeat(70_000)],
  bytes: [Buffer.of(), Buffer.of(0, 255, 192, 10), large.subarray(0, 65_536), large.subarray(0, 65_537), large],
};
const WRITE = { json: JSON.stringify, text: (text) => text, bytes: (bytes) => bytes.toString("base64") };

describe(fleet.join(", "), () => {
  test("ask for the same query object together, and one computes", async () => {
    const coordinator = await startTestCoordinator();
    const clients = await startFleet(coordinator.url, { codec: "json" });
    const keyAt = (client, index) => client.call("keyOf", { json: SPELLINGS[index % SPELLINGS.length] });
    const keys = (await Promise.all(clients.map(keyAt))).map(({ key }) => key);
    const calls = clients.map((client, index) => client.begin(keys[index]));
    await waiters(coordinator, keys[0], clients.length - 1);
    await eventually(() => expect(calls.some(({ computed }) => computed)).toBe(true));
    await calls.find(({ computed }) => computed).finish('{"matches":[3,1]}');
    for (const call of calls) expect(JSON.parse((await call.result).value)).toEqual({ matches: [3, 1] });
    expect(calls.filter(({ computed }) => computed)).toHaveLength(1);
  });

  test("an invalidation from any one reaches the others' mirrors", async () => {
    // With this bound no mirror stops serving by itself, so only the event can empty it.
    const { url } = await startTestCoordinator({ stalenessBound: "10m" });
    const clients = await startFleet(url);
    for (const [index, invalidator] of clients.entries()) {
      await invalidator.getOrCompute("k", `v${index}`, { tags: ["graph"] });
      for (const client of clients) await client.mirrors("k", `v${index}`);
      await invalidator.call("invalidate", { selector: { tag: "graph" } });
      for (const client of othersThan(invalidator, clients)) {
        await eventually(async () => expect((await client.stats()).mirrorEntries).toBe(0));
        expect(await client.get("k")).toBe(null);
      }
    }
  });

  test.each(Object.keys(VALUES))("a %s value written by each is read by each", async (codec) => {
    const { url } = await startTestCoordinator();
    const clients = await startFleet(url, { codec });
    for (const [writerIndex, writer] of clients.entries()) {
      for (const [index, value] of VALUES[codec].entries()) {
        const [key, written] = [`${fleet[writerIndex]} ${writerIndex}, value ${index}`, WRITE[codec](value)];
        if (index % 2 === 0) await writer.getOrCompute(key, written);
        else await writer.call("set", { key, value: written });
        for (const read of await Promise.all(clients.map((reader) => reader.get(key)))) {
          expect(read, key).not.toBe(null);
          if (codec === "json") expect(JSON.parse(read), key).toEqual(value);
          else expect(read === written, key).toBe(true);
        }
      }
    }
  });
});
