import { expect, test } from "vitest";
import { mentions, parseIndex } from "./index-definition.js";

test("splits the terms of an index, whatever is quoted or commented", () => {
  const sql = `CREATE UNIQUE INDEX "a(b" ON [t,(] /* ( */ (substr(x, 1, 2) DESC, y || ',)' -- ,
    COLLATE NOCASE, a_desc) where "z)" > 0 -- end`;
  const { terms, filter } = parseIndex(sql);
  expect(terms.map((term) => term.replace(/\s+/g, " "))).toEqual([
    "substr(x, 1, 2)",
    "y || ',)' COLLATE NOCASE",
    "a_desc",
  ]);
  expect(filter).toBe('"z)" > 0');
});

test("finds the columns of an expression", () => {
  const expression = `lower("a""b") || [c d] || Email || 'name'`;
  expect(['a"b', "c d", "email", "name", "mail"].filter((name) => mentions(expression, name))).toEqual([
    'a"b',
    "c d",
    "email",
  ]);
});
