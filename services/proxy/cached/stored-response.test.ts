import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { decodeResponse, encodeResponse } from "./stored-response.js";

const fixture = readFileSync(new URL("../fixtures/response-v1.bin", import.meta.url));
const response = {
  status: 200,
  fields: new Map([
    ["content-type", ["application/json"]],
    ["link", ["<a>", "<b>"]],
  ]),
  bornAtMs: 1_735_732_800_000,
  vary: ["accept-language"],
  variant: "a".repeat(64),
  ackSecret: "b".repeat(32),
  body: Buffer.from('["é"]'),
};

test("version 1 still opens, and is what gets written", () => {
  expect(decodeResponse(fixture)).toEqual(response);
  expect(decodeResponse(encodeResponse(response))).toEqual(response);
  expect(encodeResponse(response).subarray(0, 8)).toEqual(fixture.subarray(0, 8));
});

test("another version, a cut head and foreign bytes do not open", () => {
  const newer = Buffer.from(fixture).fill(2, 3, 4);
  const foreign = Buffer.from("OCR\x01\0\0\0\x02{}");
  for (const bytes of [newer, fixture.subarray(0, 40), fixture.subarray(0, 5), foreign, Buffer.alloc(0)]) {
    expect(decodeResponse(bytes)).toBeUndefined();
  }
});
