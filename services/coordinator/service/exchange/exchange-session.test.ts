import { create, toBinary } from "@bufbuild/protobuf";
import { ErrorReason, ExchangeRequestSchema, ExchangeResponseSchema, ResetReason } from "oncecache/proto";
import pino from "pino";
import { expect, test, vi } from "vitest";
import { FakeClock } from "../../../../test/support/fake-clock.js";
import { MemoryEngine } from "../../engines/memory/memory-engine.js";
import { randomToken } from "../../engines/random-token.js";
import { DEFAULT_RULES } from "../../settings.js";
import { Activity } from "../activity.js";
import { CacheService } from "../cache-service.js";
import { createServiceContext } from "../context.js";
import { ExchangeSession } from "./exchange-session.js";

const MiB = 1024 * 1024;
const anybody = { name: "anybody", homeNamespace: "n", admin: true, revoked: false, may: () => true };

function coordinator(limits = {}) {
  const rules = { ...DEFAULT_RULES, limits: { ...DEFAULT_RULES.limits, ...limits } };
  const clock = new FakeClock();
  const activity = new Activity(pino({ level: "silent" }), rules);
  const engine = new MemoryEngine({ rules, clock, observer: activity });
  const access = { throttle() {}, onReload: () => () => {} };
  const context = createServiceContext({ engine, access, rules, activity, clock, token: randomToken });
  const service = new CacheService(context);
  /** A stream whose output is read only when the test says so. */
  async function open(hello = {}) {
    const session = new ExchangeSession(service, anybody, () => {});
    const stream = {
      session,
      async send(request) {
        session.receive(create(ExchangeRequestSchema, request));
        await clock.advance(0);
      },
      async read() {
        const messages = [];
        for (let message = session.take(); message; message = session.take()) {
          messages.push(message);
          await clock.advance(0);
        }
        return messages;
      },
      async call(...operations) {
        await stream.send({ operations });
        return (await stream.read()).flatMap((message) => message.answers);
      },
    };
    await stream.send({ hello });
    await stream.read();
    return stream;
  }
  return { context, clock, open };
}

const op = (id, name, value, valueSize = 0) => ({ id, valueSize, request: { case: name, value } });
const sets = (count, value) => Array.from({ length: count }, (_, i) => op(i + 1, "set", { key: `k${i}`, value }));

test("a heartbeat is answered only after the events before it", async () => {
  const { open } = coordinator();
  const [mirror, writer] = [await open({ watch: true, mirrorId: "m" }), await open()];
  await writer.call(...sets(600));
  await mirror.send({ heartbeat: 1 });
  const messages = await mirror.read();
  expect(messages.map(({ events, heartbeat }) => [events.at(-1).revision, heartbeat?.id])).toEqual([
    [256n, undefined],
    [512n, undefined],
    [600n, 1],
  ]);
});

test("a watcher that does not read holds one page, and is then reset", async () => {
  const { open } = coordinator({ maxLogEvents: 300 });
  const [watcher, writer] = [await open({ watch: true }), await open()];
  for (let round = 0; round < 10; round++) expect(await writer.call(...sets(100))).toHaveLength(100);
  const events = (await watcher.read()).flatMap((message) => message.events);
  expect(events).toHaveLength(101);
  expect(events.at(-1)).toMatchObject({ revision: 1000n, event: { value: { reason: ResetReason.TRIMMED } } });
});

test("a large value stops at the window, while small answers pass", async () => {
  const { open, context } = coordinator();
  const [a, b] = [await open(), await open()];
  await a.call(op(1, "set", { key: "big", value: new Uint8Array(6 * MiB) }));
  const chunkBytes = (messages) =>
    messages.flatMap((message) => message.chunks).reduce((sum, { data }) => sum + data.length, 0);
  for (const stream of [a, b]) await stream.send({ operations: [op(2, "get", { key: "big" })] });
  expect(context.inFlight.sizeBytes).toBe(6 * MiB);
  expect(chunkBytes(await a.read())).toBe(4 * MiB);
  expect(await a.call(op(3, "get", { key: "small" }))).toHaveLength(1);
  await a.send({ chunkCredit: 4 * MiB });
  expect(chunkBytes(await a.read())).toBe(2 * MiB);
  await b.session.end();
  expect(context.inFlight.sizeBytes).toBe(0);
});

test("no message nears gRPC's 4 MiB, whatever the answers hold", async () => {
  const stream = await coordinator().open({ watch: true });
  const tags = Array.from({ length: 64 }, (_, i) => String(i).padEnd(84, "€"));
  await stream.call(op(1, "set", { key: "k", tags, value: new Uint8Array(65_536) }));
  const operations = Array.from({ length: 900 }, (_, i) =>
    op(
      i + 1,
      ...[
        ["get", { key: "k" }],
        ["inspect", { key: "k" }],
        ["set", { key: String(i).padEnd(4096) }],
      ][i % 3],
    ),
  );
  await stream.send({ operations });
  const messages = await stream.read();
  expect(messages.flatMap((message) => message.answers)).toHaveLength(900);
  expect(Math.max(...messages.map((message) => toBinary(ExchangeResponseSchema, message).length))).toBeLessThan(
    2.5 * MiB,
  );
});

test("uploads are refused before memory is set aside, and give it back however they end", async () => {
  const { open, context } = coordinator({ maxInFlightBytes: 300 * MiB });
  const stream = await open();
  const answers = await stream.call(
    op(1, "set", { key: "a" }, 256 * MiB + 1),
    op(2, "set", { key: "b" }, 100 * MiB),
    op(3, "set", { key: "c" }, 100 * MiB),
    op(4, "get", { key: "d" }, 10),
    op(5, "set", { key: "e" }, 10),
  );
  expect(answers.map(({ response }) => response.value.message)).toEqual([
    "value has 268435457 bytes; the limit is 268435456",
    "the limit maxInFlightBytes (314572800) is reached",
    "valueSize is for Publish and Set only",
  ]);
  await stream.send({ cancels: [2] });
  expect(context.inFlight.sizeBytes).toBe(10);
  await stream.send({ chunks: [{ id: 5, data: new Uint8Array(11) }] });
  expect(stream.session.ending.error.message).toBe("chunks of operation 5 exceed the announced 10 bytes");
  expect([context.inFlight.sizeBytes, context.streams.size]).toEqual([0, 0]);
});

test("a client that sends and never reads is refused, then cut off", async () => {
  const stream = await coordinator({ maxOperationsPerStream: 5 }).open();
  expect((await stream.call(...sets(6))).filter(({ response }) => response.case === "error")).toHaveLength(1);
  await stream.send({ operations: sets(11) });
  expect(stream.session.ending.error.reason).toBe(ErrorReason.OVERLOADED);
});

test("a silent stream and a stalled one are closed, and an idle one that sends heartbeats is not", async () => {
  const { open, clock } = coordinator();
  const [silent, stalled, idle] = [await open(), await open(), await open()];
  await stalled.send({ operations: sets(1) });
  for (let heartbeat = 1; heartbeat <= 8; heartbeat++) {
    for (const stream of [stalled, idle]) await stream.send({ heartbeat });
    await clock.advance(10_000);
  }
  expect([silent, stalled, idle].map(({ session }) => session.ending?.error.message)).toEqual([
    "no message came for 60000 ms",
    "no value moved for 60000 ms",
    undefined,
  ]);
});

test("a lease that is fenced in the batch that took it is announced after its answer", async () => {
  const stream = await coordinator().open();
  await stream.send({ operations: [op(1, "acquire", { key: "k" }), op(2, "set", { key: "k" })] });
  const [{ answers, fencedLeases }] = await stream.read();
  expect(fencedLeases).toEqual([answers.find(({ id }) => id === 1).response.value.result.value.token]);
});

test("when the client ends its side, waits are cancelled, answers are sent and the stream ends", async () => {
  const { open } = coordinator();
  const [holder, stream] = [await open(), await open()];
  await holder.call(op(1, "acquire", { key: "k" }));
  await stream.send({ operations: [op(1, "acquire", { key: "k" }), op(2, "get", { key: "k" })] });
  stream.session.endInput();
  const answers = (await stream.read()).flatMap((message) => message.answers);
  expect(answers.map(({ response }) => response.case)).toEqual(["get", "error"]);
  expect(stream.session.ending).toEqual({ error: undefined });
});

test("a stream that is full of waiters can still publish what they wait for", async () => {
  const stream = await coordinator({ maxOperationsPerStream: 3 }).open();
  const [granted] = await stream.call(op(1, "acquire", { key: "k" }));
  await stream.send({ operations: [2, 3, 4].map((id) => op(id, "acquire", { key: "k" })) });
  const answers = await stream.call(op(5, "publish", { key: "k", lease: granted.response.value.result.value.token }));
  expect(answers.map(({ response }) => response.case).sort()).toEqual(["acquire", "acquire", "acquire", "publish"]);
});

test("reported keys that are too long to exist never reach the engine", async () => {
  const { context, open } = coordinator();
  const touch = vi.spyOn(context.engine, "touch");
  await (await open()).send({ report: { keys: ["k".repeat(MiB), "k"] } });
  expect(touch.mock.calls).toEqual([["n", ["k"]]]);
});
