import fc from "fast-check";
import { expect, test } from "vitest";
import { canonicalText, parseJsonTree } from "./json-tree.js";

const parse = (text) => parseJsonTree(Buffer.from(text));

test("the canonical text means what the original means, however that was spaced", () => {
  const keepsMeaning = fc.property(fc.jsonValue({ stringUnit: "binary" }), (value) => {
    const canonical = canonicalText(parse(JSON.stringify(value)));
    expect(JSON.parse(canonical)).toEqual(JSON.parse(JSON.stringify(value)));
    expect(canonicalText(parse(JSON.stringify(value, null, "\t")))).toBe(canonical);
  });
  fc.assert(keepsMeaning, { seed: 1, numRuns: 300 });
});

test("it accepts exactly what JSON.parse accepts", () => {
  const pieces = fc.constantFrom(...'[]{},:"\\ 01.-e\n', '"a"', '"\\""', "true", "nul");
  const agrees = fc.property(fc.string({ unit: pieces, maxLength: 6 }), (text) => {
    const check = expect(() => JSON.parse(text), text);
    if (parse(text) === undefined) check.toThrow();
    else check.not.toThrow();
  });
  fc.assert(agrees, { seed: 1, numRuns: 5000 });
});

test("a tree that is too deep or too large has no canonical form", () => {
  const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);
  expect(canonicalText(parse(nested(128)))).toBe(nested(128));
  expect([parse(nested(129)), parse(nested(100_000)), parse(`[${"0,".repeat(100_000)}0]`)]).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
});
