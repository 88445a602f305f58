import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { runInNewContext } from "node:vm";
import { describe, expect, test } from "vitest";
import { testData } from "../../../test/support/available.js";
import { fingerprintOf, fingerprintOfTools, keyOf } from "./keys.js";

const vectors = JSON.parse(readFileSync(new URL("../../../test/vectors/keys.json", import.meta.url), "utf8"));
const sha256 = (data) => createHash("sha256").update(data).digest("hex");
const named = expect.objectContaining({
  name: "CacheError",
  code: expect.stringMatching(/INVALID_ARGUMENT|LIMIT_EXCEEDED/),
});

describe("the vectors that every client shares", () => {
  test.each(vectors.keyOf)("keyOf: $name", ({ json, canonical, key }) => {
    expect(keyOf(JSON.parse(json))).toBe(key);
    expect(sha256(canonical)).toBe(key);
  });
  test.each(vectors.refused)("keyOf refuses $name", ({ json }) => {
    expect(() => keyOf(JSON.parse(json))).toThrow(named);
  });
  test.each(vectors.refusedIntegers)("keyOf refuses the integer %s", (digits) => {
    expect(() => keyOf(BigInt(digits))).toThrow(named);
  });
  test.each(vectors.fingerprintOf)("fingerprintOf: $name", ({ json, fingerprint }) => {
    expect(fingerprintOf(JSON.parse(json))).toBe(fingerprint);
  });
  test.each(vectors.fingerprintOfTools)("fingerprintOfTools: $name", ({ json, fingerprint }) => {
    expect(fingerprintOfTools(JSON.parse(json))).toBe(fingerprint);
  });
  test.each(vectors.refusedTools)("fingerprintOfTools refuses $name", ({ json }) => {
    expect(() => fingerprintOfTools(JSON.parse(json))).toThrow(named);
  });
});

const data = testData();
test.skipIf(!data)("keyOf passes the RFC 8785 vectors", () => {
  const names = readdirSync(`${data}/jcs/input`);
  expect(names.length).toBeGreaterThan(0);
  for (const name of names) {
    const input = JSON.parse(readFileSync(`${data}/jcs/input/${name}`, "utf8"));
    expect(keyOf(input), name).toBe(sha256(readFileSync(`${data}/jcs/output/${name}`)));
  }
});

class Query {
  text = "a";
}
const cycle = { list: [] };
cycle.list.push(cycle);

test.each([
  [undefined, "value is undefined"],
  [{ a: [Number.NaN] }, 'value["a"][0] is NaN'],
  [Number.POSITIVE_INFINITY, "is Infinity"],
  [[undefined], "value[0] is undefined"],
  [new Array(1), "value[0] is undefined"],
  [{ f() {} }, "is a function"],
  [Symbol("s"), "is a symbol"],
  [new Map(), "instance of Map"],
  [new Date(0), "instance of Date"],
  [Buffer.from("a"), "instance of Buffer"],
  [new Query(), "instance of Query"],
  [cycle, 'value["list"][0] closes a cycle'],
])("keyOf refuses what JSON would merge (%#)", (value, message) => {
  expect(() => keyOf(value)).toThrow(message);
});

test("an undefined member is an absent one, and an object may appear twice", () => {
  const twice = { a: 1 };
  expect(keyOf({ a: 1, b: undefined })).toBe(keyOf(twice));
  expect(keyOf([twice, twice])).toBe(keyOf([{ a: 1 }, { a: 1 }]));
});

test("objects with no prototype, or from another context, are plain", () => {
  expect(keyOf(Object.assign(Object.create(null), { a: [1] }))).toBe(keyOf({ a: [1] }));
  expect(keyOf(runInNewContext("({ a: [1] })"))).toBe(keyOf({ a: [1] }));
});

test("fingerprintOf takes any iterable but a string", () => {
  expect(fingerprintOf(new Set(["b", "a"]))).toBe(fingerprintOf(["a", "b"]));
  expect(() => fingerprintOf("ab")).toThrow("items must be an array");
});
