import { create, fromBinary, ScalarType, toBinary } from "@bufbuild/protobuf";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ExchangeRequestSchema, ExchangeResponseSchema } from "../../gen/oncecache/v1/cache_pb.js";
import { decodeRequest, decodeResponse, encodeRequest, encodeResponse } from "./exchange-codec.js";

const int32 = fc.integer({ min: -(2 ** 31), max: 2 ** 31 - 1 });
const nearPowerOfTwo = (bits) =>
  fc.tuple(fc.bigInt(0n, bits - 1n), fc.bigInt(0n, 1n)).map(([power, less]) => (1n << power) - less);
const SCALARS = {
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.UINT32]: fc.oneof(fc.nat(2 ** 32 - 1), nearPowerOfTwo(32n).map(Number)),
  [ScalarType.INT32]: int32,
  [ScalarType.UINT64]: fc.oneof(fc.bigInt(0n, 2n ** 64n - 1n), nearPowerOfTwo(64n)),
  [ScalarType.INT64]: fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), nearPowerOfTwo(63n)),
  [ScalarType.DOUBLE]: fc.double({ noNaN: true }),
  [ScalarType.STRING]: fc.oneof(fc.string({ size: "medium" }), fc.string({ unit: "binary" }), fc.constant("\ufeffé")),
  [ScalarType.BYTES]: fc.oneof(fc.uint8Array(), fc.constant(new Uint8Array(20_000).fill(7))),
};

function arbitraryField(field) {
  const one = field.message ? arbitraryMessage(field.message) : field.enum ? int32 : SCALARS[field.scalar];
  return field.fieldKind === "list" ? fc.array(one, { maxLength: 4 }) : one;
}

function arbitraryMessage(schema) {
  const choice = (field) => arbitraryField(field).map((value) => ({ case: field.localName, value }));
  const members = schema.members.map((member) => [
    member.localName,
    member.kind === "oneof" ? fc.oneof(...member.fields.map(choice)) : arbitraryField(member),
  ]);
  return fc.record(Object.fromEntries(members), { requiredKeys: [] }).map((fields) => create(schema, fields));
}

describe.each([
  ["requests", ExchangeRequestSchema, encodeRequest, decodeRequest],
  ["responses", ExchangeResponseSchema, encodeResponse, decodeResponse],
])("%s", (_name, schema, encode, decode) => {
  test("are written and read as protobuf-es does it", () => {
    const property = fc.property(arbitraryMessage(schema), (message) => {
      const bytes = Buffer.from(toBinary(schema, message));
      expect(encode(message).equals(bytes)).toBe(true);
      expect(Buffer.from(toBinary(schema, decode(bytes))).equals(bytes)).toBe(true);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test("that are cut short are refused whenever protobuf-es refuses them", () => {
    const fails = (read) => {
      try {
        return read() === undefined;
      } catch {
        return true;
      }
    };
    const property = fc.property(arbitraryMessage(schema), fc.nat(), (message, cut) => {
      const whole = Buffer.from(toBinary(schema, message));
      const bytes = whole.subarray(0, cut % (whole.length + 1));
      expect(fails(() => decode(bytes))).toBe(fails(() => fromBinary(schema, bytes)));
    });
    fc.assert(property, { seed: 2, numRuns: 300 });
  });
});

test("fields from a later release are passed over, and a list may come unpacked", () => {
  const later = "a006ff01a1060102030405060708a206026869a50601020304";
  const request = decodeRequest(Buffer.from(`2807${later}28084003`, "hex"));
  expect(request).toEqual(create(ExchangeRequestSchema, { cancels: [7, 8], heartbeat: 3 }));
});

test.each([
  ["3202c328", "not UTF-8"],
  ["12030a056162636465", "past the end"],
  ["120208ff01", "past the end"],
  ["40ffffffffffffffffffff01", "longer than 10 bytes"],
  ["0000", "the number 0"],
  ["0f", "wire type 7"],
])("the malformed request %s is refused by name", (hex, cause) => {
  expect(() => decodeRequest(Buffer.from(hex, "hex"))).toThrow(cause);
});

test("a number that does not fit its field is refused, and spoils no later message", () => {
  expect(() => encodeRequest(create(ExchangeRequestSchema, { goodbye: true, heartbeat: 1.5 }))).toThrow("not a uint32");
  expect(encodeRequest(create(ExchangeRequestSchema, { heartbeat: 1 })).toString("hex")).toBe("4001");
});
