import fc from "fast-check";
import { expect, test } from "vitest";
import { FRAME_HEADER_BYTES, FrameReader, withFrameHeader } from "./grpc-frames.js";

const frameOf = (message) => withFrameHeader(Buffer.concat([Buffer.alloc(FRAME_HEADER_BYTES, 9), message]));

test("messages come out whole and in order, however the stream is cut", () => {
  const messages = fc.array(fc.uint8Array({ maxLength: 300, size: "max" }), { maxLength: 8 });
  const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 6 }), fc.integer({ min: 1, max: 900 })), { minLength: 1 });
  const property = fc.property(messages, cuts, (sent, sizes) => {
    const received = [];
    const reader = new FrameReader(300, (message) => received.push(message));
    const stream = Buffer.concat(sent.map(frameOf));
    for (let at = 0, turn = 0; at < stream.length; at += sizes[turn++ % sizes.length]) {
      reader.accept(stream.subarray(at, at + sizes[turn % sizes.length]));
    }
    expect(received).toEqual(sent.map((message) => Buffer.from(message)));
    expect(reader.midFrame).toBe(false);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([
  ["000000012d", /message.*301.*300/],
  ["0100000001", /compressed/],
])("the header %s is refused before its message arrives", (hex, cause) => {
  const reader = new FrameReader(300, () => {});
  reader.accept(Buffer.from(hex.slice(0, 4), "hex"));
  expect(() => reader.accept(Buffer.from(hex.slice(4), "hex"))).toThrow(cause);
});
