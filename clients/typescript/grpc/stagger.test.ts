import { create } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { ExchangeRequestSchema, ExchangeResponseSchema } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { Stagger } from "./stagger.js";

const numbered = (from, to) => Array.from({ length: to - from }, (_, index) => ({ id: from + index }));
const response = (fields) => create(ExchangeResponseSchema, fields);

function staggerAfterSending(operations) {
  const passed = [];
  const stagger = new Stagger({ message: (message) => passed.push(message), closed: (error) => passed.push(error) });
  stagger.sent(create(ExchangeRequestSchema, { operations: numbered(0, operations) }));
  return { stagger, passed };
}

test("what precedes the answers goes with the first half, and what vouches for them with the second", async () => {
  const { stagger, passed } = staggerAfterSending(64);
  const before = { events: [{ cursor: "c" }], chunkCredit: 9, acknowledgeNow: true };
  const after = { chunks: [{ id: 63 }], fencedLeases: ["lease"], heartbeat: { id: 1 } };
  const [later, end] = [response({ heartbeat: { id: 2 } }), new Error("the end")];
  stagger.message(response({ ...before, answers: numbered(0, 64), ...after }));
  stagger.message(later);
  stagger.closed(end);
  expect(passed).toEqual([response({ ...before, answers: numbered(0, 32) })]);
  await expect.poll(() => passed.slice(1)).toEqual([response({ answers: numbered(32, 64), ...after }), later, end]);
});

test.each([
  ["has few answers", 8, 8],
  ["leaves many calls with the coordinator", 64, 32],
])("a message that %s is passed on whole and at once", (_, sent, answered) => {
  const { stagger, passed } = staggerAfterSending(sent);
  const message = response({ answers: numbered(0, answered) });
  stagger.message(message);
  expect(passed).toEqual([message]);
});
