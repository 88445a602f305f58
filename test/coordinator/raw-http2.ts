import { once } from "node:events";
import { connect } from "node:http2";
import { connect as connectTcp } from "node:net";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { findTrailerError } from "@connectrpc/connect/protocol-grpc";
import { ErrorDetailSchema, ErrorReason, ExchangeRequestSchema, ExchangeResponseSchema } from "oncecache/proto";
import { expect, onTestFinished, vi } from "vitest";
import { FrameReader } from "../../services/coordinator/rpc/grpc-frames.js";

export const pathOf = (method) => `/oncecache.v1.CacheService/${method}`;
export const op = (id, name, value, valueSize = 0) => ({ id, valueSize, request: { case: name, value } });
export const encode = (request) => toBinary(ExchangeRequestSchema, create(ExchangeRequestSchema, request));
export const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

/** A gRPC frame, whose header may lie. */
export function frame(message, flag = 0, sizeBytes = message.length) {
  const header = Buffer.alloc(5, flag);
  header.writeUInt32BE(sizeBytes, 1);
  return Buffer.concat([header, message]);
}

/** Waits until the coordinator has this many streams, and this many bytes in flight. */
export function expectHeld(url, streams, inFlightBytes) {
  return eventually(async () => {
    const text = await (await fetch(`${url}/metrics`)).text();
    const gauge = (name) => Number(new RegExp(`^oncecache_${name} (\\d+)`, "m").exec(text)[1]);
    expect([gauge("streams"), gauge("in_flight_bytes")]).toEqual([streams, inFlightBytes]);
  });
}

export function tcpTo(url) {
  const socket = connectTcp(new URL(url).port, "127.0.0.1").on("error", () => {});
  onTestFinished(() => socket.destroy());
  return socket;
}

/** An Exchange on a connection of its own, written to as bytes. `status` resolves with its trailers' meaning. */
export function rawExchange(url, headers) {
  const socket = tcpTo(url);
  const session = connect(url, { createConnection: () => socket }).on("error", () => {});
  onTestFinished(() => session.destroy());
  const head = { ":method": "POST", ":path": pathOf("Exchange"), "content-type": "application/grpc", te: "trailers" };
  const stream = session.request({ ...head, ...headers }).on("error", () => {});
  const messages = [];
  const frames = new FrameReader(2 ** 22, (message) => messages.push(fromBinary(ExchangeResponseSchema, message)));
  stream.on("data", (piece) => frames.accept(piece));
  const answers = () => messages.flatMap((message) => message.answers);
  const status = Promise.all([once(stream, "trailers"), once(stream, "end")]).then(([[trailers]]) => {
    const error = findTrailerError(new Headers(Object.entries(trailers)));
    if (error === undefined) return { code: Number(trailers["grpc-status"]) };
    const reason = ErrorReason[error.findDetails(ErrorDetailSchema)[0]?.reason];
    return { code: error.code, reason, message: error.rawMessage };
  });
  status.catch(() => {});
  const answer = (id) =>
    eventually(() => {
      const found = answers().find((each) => each.id === id);
      expect(found).toBeDefined();
      return found.response;
    });
  return { socket, stream, messages, answers, answer, status };
}

function http2Frame(type, flags, streamId, payload = Buffer.alloc(0)) {
  const header = Buffer.of(0, 0, 0, type, flags, 0, 0, 0, streamId);
  header.writeUIntBE(payload.length, 0, 3);
  return Buffer.concat([header, payload]);
}

export const HTTP2_GREETING = Buffer.concat([Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), http2Frame(4, 0, 0)]);

/** A call that never ends its request and never opens its window. Node's own client would end it before a reset. */
export function stuckCall(url, method, headers, body) {
  const all = { ":method": "POST", ":scheme": "http", ":authority": "localhost", ":path": pathOf(method), ...headers };
  const literal = (text) => [text.length, ...Buffer.from(text)];
  const block = Buffer.from(Object.entries(all).flatMap(([name, value]) => [0, ...literal(name), ...literal(value)]));
  const socket = tcpTo(url).resume();
  socket.write(Buffer.concat([HTTP2_GREETING, http2Frame(1, 4, 1, block), http2Frame(0, 0, 1, body)]));
  return {
    socket,
    end: () => socket.write(http2Frame(0, 1, 1)),
    reset: (code) => socket.write(http2Frame(3, 0, 1, Buffer.of(0, 0, 0, code))),
  };
}
