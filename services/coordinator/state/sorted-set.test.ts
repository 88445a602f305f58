import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { SortedSet } from "./sorted-set.js";

const fixture = readFileSync(new URL("fixtures/sorted-set-v1.json", import.meta.url));

test("version 1 still opens, and is still what is written", () => {
  const set = SortedSet.decode(fixture);
  expect(set.range(-Infinity, Infinity)).toEqual(["early", "a", "b", "späť"]);
  expect(Buffer.from(set.encode())).toEqual(fixture);
});

test.each(["", "null", "[]", '{"sortedSet":2,"members":[]}', '{"sortedSet":1,"members":[["1","a"]]}'])(
  "%j is no sorted set",
  (text) => {
    expect(SortedSet.decode(Buffer.from(text))).toBeUndefined();
  },
);
