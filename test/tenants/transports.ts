import { Code, ConnectError, createClient } from "@connectrpc/connect";
import {
  createConnectTransport,
  createGrpcTransport,
  createGrpcWebTransport,
  Http2SessionManager,
} from "@connectrpc/connect-node";
import { connect } from "oncecache";
import { CacheService } from "oncecache/proto";
import { onTestFinished, vi } from "vitest";

export const bytes = (text) => new TextEncoder().encode(text);
export const bearer = (token) => (token === undefined ? {} : { authorization: `Bearer ${token}` });

export const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

function overHttp2(createTransport) {
  return (options) => {
    const sessionManager = new Http2SessionManager(options.baseUrl);
    onTestFinished(() => sessionManager.abort());
    return createTransport({ ...options, httpVersion: "2", sessionManager });
  };
}

export const TRANSPORTS = {
  gRPC: overHttp2(createGrpcTransport),
  "gRPC-Web": (options) => createGrpcWebTransport({ ...options, httpVersion: "1.1" }),
  Connect: (options) => createConnectTransport({ ...options, httpVersion: "1.1", useBinaryFormat: false }),
};

/** A generated stub that sends `token` with every call. */
export function stubAs(url, token, { service = CacheService, transport = "gRPC", headers = {} } = {}) {
  const authorize = (next) => (request) => {
    for (const [name, value] of Object.entries({ ...bearer(token), ...headers })) request.header.set(name, value);
    return next(request);
  };
  return createClient(service, TRANSPORTS[transport]({ baseUrl: url, interceptors: [authorize] }));
}

/** The real client, patient enough for a busy machine, until the current test ends. */
export function clientFor(url, options = {}) {
  const cache = connect({ url, timeout: "30s", ...options });
  onTestFinished(() => cache.close());
  return cache;
}

/** "ok", or the name of the code that the call failed with. */
export function codeOf(call) {
  return call.then(
    () => "ok",
    (error) => (error instanceof ConnectError ? Code[error.code] : Promise.reject(error)),
  );
}

/** Opens an Exchange, sends one message and keeps the stream open until the current test ends. */
export function exchange(stub, message) {
  const finished = new Promise((resolve) => onTestFinished(() => resolve()));
  async function* messages() {
    yield message;
    await finished;
  }
  return stub.exchange(messages())[Symbol.asyncIterator]();
}

/** Sends the operations as one batch, and resolves to their answers in the same order. */
export async function batch(stub, requests, hello = {}) {
  const responses = exchange(stub, { hello, operations: requests.map((request, at) => ({ id: at + 1, request })) });
  const answers = [];
  while (answers.length < requests.length) answers.push(...(await responses.next()).value.answers);
  return answers.sort((a, b) => a.id - b.id).map(({ response }) => response);
}

/** Calls the state API. A body that is not a string is sent as JSON. */
export function stateApi(url, token) {
  return async (method, path, body) => {
    const sent = body === undefined || typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body);
    const response = await fetch(url + path, { method, headers: bearer(token), body: sent });
    const text = await response.text();
    const isJson = text !== "" && response.headers.get("content-type") === "application/json";
    return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
  };
}
