import fc from "fast-check";
import { expect, test } from "vitest";
import { mediaTypeOf } from "./media-type.js";

const typeOf = (text) => mediaTypeOf(Buffer.from(text));

test("whatever the state API can store is JSON, at any length", () => {
  const long = fc.constantFrom(`-1${"0".repeat(300)}`, `"${"é".repeat(300)}"`);
  const text = fc.oneof(fc.json(), long, fc.array(fc.jsonValue(), { minLength: 60 }).map(JSON.stringify));
  const property = fc.property(text, fc.constantFrom("", "\r\n"), (json, space) => {
    expect(typeOf(space + json + space)).toBe("application/json");
  });
  fc.assert(property, { seed: 4, numRuns: 100 });
});

test.each(["", "true story", "{a}", "<p>".repeat(200), " ".repeat(300), `{${"a".repeat(300)}`, [0x22, 0xff, 0x22]])(
  "other bytes are not: %#",
  (value) => expect(typeOf(value)).toBe("application/octet-stream"),
);
