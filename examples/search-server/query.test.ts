import { expect, test } from "vitest";
import { parseQuery, searchKey } from "./query.js";

const bodyWith = (fields) => JSON.stringify({ FASTA: ">q\nACGT", ...fields });
const keyWith = (fields, index = "index") => searchKey(parseQuery(bodyWith(fields)), index);

test("the key leaves out request ids, spelled-out defaults and the spelling of the FASTA text", () => {
  const fields = { request_id: 7, discovery_fraction: 0.7, top_labels: 100, FASTA: "\ufeff>q\r\nac\r\n\r\ngt\r\n" };
  expect(keyWith(fields)).toBe(keyWith({}));
});

test("the key covers each parameter and the index", () => {
  const changes = [
    {},
    { FASTA: ">r\nACGT" },
    { FASTA: ">q\nACGA" },
    { discovery_fraction: 0.7000001 },
    { top_labels: 1 },
    { max_mismatches: 1 },
  ];
  const keys = [...changes.map((fields) => keyWith(fields)), keyWith({}, "rebuilt")];
  expect(new Set(keys).size).toBe(keys.length);
});

test.each([
  ["{", /not JSON/],
  ["null", /^body: /],
  ["{}", /^FASTA: /],
  [bodyWith({ FASTA: "ACGT" }), /^FASTA: line 1/],
  [bodyWith({ FASTA: ">\ud800\nACGT" }), /^FASTA: line 1/],
  [bodyWith({ discovery_fraction: 1.1 }), /^discovery_fraction: /],
  [bodyWith({ top_labels: 0.5 }), /^top_labels: /],
  [bodyWith({ FASTA: `>q\n${"A".repeat(100_001)}`, max_mismatches: 2 }), /at most 100000 bases/],
])("bad request %# is refused by name", (body, message) => {
  expect(() => parseQuery(body)).toThrow(message);
});
