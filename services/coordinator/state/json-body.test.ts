import fc from "fast-check";
import { expect, test } from "vitest";
import { parseJsonObject } from "./json-body.js";

const parse = (text, maxDepth = 128) => Object.fromEntries(parseJsonObject(Buffer.from(text), maxDepth));

test("finds the members that JSON.parse finds", () => {
  const awkward = fc.string({ unit: fc.constantFrom(...'{}[]:,"\\ é😀') });
  const object = fc.dictionary(awkward, fc.oneof(fc.jsonValue(), awkward, fc.array(awkward)));
  const property = fc.property(object, fc.constantFrom("", "\t", "\r\n "), (sent, indent) => {
    const text = JSON.stringify(sent, null, indent);
    const members = Object.entries(parse(text)).map(([name, value]) => [name, JSON.parse(value)]);
    expect(Object.fromEntries(members)).toEqual(JSON.parse(text));
  });
  fc.assert(property, { seed: 4, numRuns: 300 });
});

test("keeps numbers as they were written", () => {
  expect(parse('\ufeff {"v\\u0061lue" : [9007199254740993, 1e999] }\n')).toEqual({
    value: "[9007199254740993, 1e999]",
  });
});

test("counts the depth of the value, and no bracket inside a string", () => {
  expect(parse('{"value":[{"a":"[[[["}]}', 2)).toEqual({ value: '[{"a":"[[[["}]' });
  expect(() => parse('{"value":[{"a":[]}]}', 2)).toThrow(/depth; the limit is 2/);
});
