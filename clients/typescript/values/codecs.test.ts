import { expect, test } from "vitest";
import { codecNamed } from "./codecs.js";

const json = codecNamed("json", true);
const text = codecNamed("text", true);
const roundTrip = (codec, value) => codec.decode(codec.encode(value));
const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));

test("a JSON value comes back frozen at every depth, and the caller's own stays as it was", () => {
  const own = { list: [{ n: 1 }], none: null };
  const shared = roundTrip(json, own);
  expect(shared).toEqual(own);
  expect([shared, shared.list, shared.list[0]].map(Object.isFrozen)).toEqual([true, true, true]);
  expect([own, own.list, own.list[0]].map(Object.isFrozen)).toEqual([false, false, false]);
});

test("JSON values may hold dates, class instances, large numbers and lone surrogates", () => {
  class Row {
    id = 2 ** 60;
    absent = undefined;
  }
  expect(roundTrip(json, [new Date(0), new Row(), "\ud83d"])).toStrictEqual([
    "1970-01-01T00:00:00.000Z",
    { id: 2 ** 60 },
    "\ud83d",
  ]);
  expect(roundTrip(json, nested(128))).toEqual(nested(128));
});

test("__proto__ stays a member", () => {
  const value = roundTrip(json, JSON.parse('{"__proto__":{"admin":true}}'));
  expect(Object.keys(value)).toEqual(["__proto__"]);
  expect(value.admin).toBeUndefined();
});

test.each([
  [undefined, "value is undefined"],
  [{ score: Number.NaN }, 'value["score"] is NaN'],
  [{ seen: new Set() }, "instance of Set"],
  [{ later: Promise.resolve() }, "instance of Promise"],
  [new Uint8Array(1), "instance of Uint8Array"],
  [new Date(Number.NaN), "invalid Date"],
  [{ toJSON: () => new Map() }, "instance of Map"],
  [1n, "a bigint"],
  [nested(129), "JSON depth of 128"],
])("the JSON codec refuses what it would lose (%#)", (value, message) => {
  expect(() => json.encode(value)).toThrow(message);
});

test("an unreadable value is named without being quoted", () => {
  expect(() => json.decode(Buffer.from("secret"))).toThrow(
    /^the stored value is not JSON: was it written with another codec\?$/,
  );
  expect(() => text.decode(Uint8Array.of(0xff))).toThrow("not UTF-8");
});

test("text keeps a byte order mark and refuses a lone surrogate", () => {
  expect(roundTrip(text, "\ufeffa😂")).toBe("\ufeffa😂");
  expect(() => text.encode("\ud83d")).toThrow("lone surrogate");
  expect(() => text.encode(1)).toThrow("needs a string");
});

test("bytes are copied in and out unless the caller opts out", () => {
  const copying = codecNamed("bytes", true);
  const own = Buffer.from([1, 2]);
  const shared = roundTrip(copying, own);
  own.fill(0);
  copying.share(shared).fill(0);
  expect(shared).toEqual(Uint8Array.of(1, 2));
  expect(codecNamed("bytes", false).share(shared)).toBe(shared);
});

test.each([true, false])("a small value does not keep its message alive (copyBytes: %s)", (copyBytes) => {
  const message = new Uint8Array(1_000_000);
  expect(codecNamed("bytes", copyBytes).decode(message.subarray(5, 9)).buffer.byteLength).toBe(4);
});
