import { expect, test } from "vitest";
import { formatBytes, formatDuration, formatShare } from "./format.js";

test.each([
  [0, "0 s"],
  [0.2, "1 ms"],
  [999.7, "1 s"],
  [4240, "4.2 s"],
  [59_600, "1 min"],
  [200_000, "3 min 20 s"],
  [3_605_000, "1 h"],
  [1234 * 86_400_000 + 4 * 3_600_000, "1,234 d 4 h"],
])("%d ms reads as %s", (ms, text) => expect(formatDuration(ms)).toBe(text));

test("a size that rounds up moves to the next unit", () => {
  expect([0, 999, 999_600, 1_234_567].map(formatBytes)).toEqual(["0 B", "999 B", "1 MB", "1.23 MB"]);
});

test("only a perfect share is 100%", () => {
  expect([0, 0.29, 0.99999, 1].map(formatShare)).toEqual(["0%", "29%", "99.9%", "100%"]);
});
