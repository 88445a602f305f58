import { expect, test } from "vitest";
import { Report } from "./report.js";

test("a claim that does not hold is marked and counted", () => {
  const lines = [];
  const report = new Report((line) => lines.push(line));
  report.claim(true, "1 computation");
  report.claim(false, "2 computations");
  expect([report.failures, lines]).toEqual([1, ["  ok     1 computation", "  FAILED 2 computations"]]);
});
