import { expect, test } from "vitest";
import { formatSize, parseDuration, parseSize } from "./units.js";

test("sizes and durations are read with their units", () => {
  expect(["100B", "0.5GB", "256MiB", " 1 kb ", "0", 0].map((text) => parseSize("size", text))).toEqual([
    100, 5e8, 268_435_456, 1000, 0, 0,
  ]);
  expect(["300ms", "1.5s", "5m", "2h", "30d", "0.1ms"].map((text) => parseDuration("ttl", text))).toEqual([
    300, 1500, 300_000, 7_200_000, 2_592_000_000, 1,
  ]);
});

test.each([
  [100, "ttl needs a unit"],
  ["-1s", "ttl must not be negative"],
  ["1M", "ttl has an unknown unit"],
  ["1,5s", "ttl must be a number with a unit"],
  [Number.NaN, "ttl must be a number with a unit"],
  ["99999999d", "ttl is too large"],
])("%s is refused by name", (input, message) => {
  expect(() => parseDuration("ttl", input)).toThrow(message);
});

test("sizes are written to three digits", () => {
  expect([0, 999, 999_999, 1_234_567].map(formatSize)).toEqual(["0B", "999B", "1MB", "1.23MB"]);
});
