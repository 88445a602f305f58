import fc from "fast-check";
import { expect, test } from "vitest";
import { rowKey } from "./row-key.js";

test.each([
  [42, "t:42"],
  ["42", "t:42"],
  [[42], "t:42"],
  [9007199254740993n, "t:9007199254740993"],
  [2 ** 60, "t:1152921504606846976"],
  [-0, "t:0"],
  [1.5, "t:1.5"],
  ["", "t:"],
  ["urn:a:50%", "t:urn:a:50%"],
  ["%null", "t:%25null"],
  [null, "t:%null"],
  [Uint8Array.of(0, 255), "t:%x00ff"],
  [[1, "a:b%", null], "t:1:a%3Ab%25:%null"],
])("the key of %o is %s", (primaryKey, expected) => {
  expect(rowKey("t", primaryKey)).toBe(expected);
});

test("a key too long for a tag is hashed", () => {
  expect(rowKey("t", "x".repeat(254))).toHaveLength(256);
  expect(rowKey("t", "x".repeat(255))).toMatch(/^t:%h[0-9a-f]{64}$/);
  expect(rowKey("t", "é".repeat(128))).toMatch(/^t:%h/);
  expect(rowKey("t", `${"x".repeat(300)}a`)).not.toBe(rowKey("t", `${"x".repeat(300)}b`));
});

test("different keys of one table never share a name", () => {
  const text = fc.array(fc.constantFrom(":", "%", "3A", "25", "null", "x"), { maxLength: 3 }).map((s) => s.join(""));
  const part = fc.oneof(text, fc.constant(null), fc.constantFrom(new Uint8Array(), Uint8Array.of(0x25)));
  for (const length of [1, 2]) {
    const owners = new Map();
    for (const key of fc.sample(fc.array(part, { minLength: length, maxLength: length }), { seed: 1, numRuns: 5000 })) {
      const name = rowKey("t", key);
      expect(owners.get(name) ?? JSON.stringify(key)).toBe(JSON.stringify(key));
      owners.set(name, JSON.stringify(key));
    }
  }
});

test.each([[undefined], [Number.NaN], [{}], [true], [[]], [[1, undefined]]])("%o is no primary key", (primaryKey) => {
  expect(() => rowKey("t", primaryKey)).toThrow(/primary key/);
});
