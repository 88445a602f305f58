import { expect, test } from "vitest";
import { freshForMs } from "./cache-control.js";
import { fieldsOf } from "./fields.js";

const NOON = "Wed, 01 Jan 2025 12:00:00 GMT";
const ONE = "Wed, 01 Jan 2025 13:00:00 GMT";

test.each([
  [{}, undefined],
  [{ "cache-control": "public" }, undefined],
  [{ "cache-control": 'Max-Age="60"' }, 60_000],
  [{ "cache-control": ["max-age=60", "s-maxage=5"] }, 5000],
  [{ "cache-control": "max-age=60, no-cache" }, 0],
  [{ "cache-control": "max-age=-1" }, 0],
  [{ "cache-control": "max-age=60", age: "50" }, 10_000],
  [{ "cache-control": "max-age=60", age: "70" }, 0],
  [{ "cache-control": "max-age=60", expires: ONE }, 60_000],
  [{ "cache-control": `max-age=${"9".repeat(400)}` }, 2 ** 31 * 1000],
  [{ expires: ONE, date: NOON }, 3_600_000],
  [{ expires: ONE }, 3_599_000],
  [{ expires: "3600" }, 0],
  [{ expires: "never GMT" }, 0],
])("%j is fresh for %s ms", (headers, expected) => {
  expect(freshForMs(fieldsOf(headers), Date.parse(NOON) + 1000)).toBe(expected);
});
