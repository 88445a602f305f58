import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { decodeSaved } from "./saved-format.js";

const fixture = readFileSync(new URL("fixtures/mirror-v1.bin", import.meta.url));

test("a version 1 file still opens", () => {
  expect(decodeSaved(fixture)).toEqual({
    header: { namespace: "search", codec: "json", cursor: "opaque", shredMark: "", savedAtMs: 1_700_000_000_000 },
    entries: [
      {
        key: "ключ",
        tags: ["a"],
        subject: "index",
        fingerprint: "v1",
        ttlMs: 5000,
        computeMs: 12,
        bytes: Buffer.from('{"n":1}'),
      },
      { key: "lasting", tags: [], subject: "", fingerprint: "", ttlMs: null, computeMs: 0, bytes: Buffer.from("null") },
    ],
  });
});

test("a change to any byte, and a cut at any length, is noticed", () => {
  for (let index = 0; index < fixture.length; index++) {
    const changed = Buffer.from(fixture);
    changed[index] ^= 1;
    expect(() => decodeSaved(changed)).toThrow();
    expect(() => decodeSaved(fixture.subarray(0, index))).toThrow();
  }
});
