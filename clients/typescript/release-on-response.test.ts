import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { releaseOnResponse } from "./release-on-response.js";

const MORE_THAN_SOCKETS_BUFFER = Buffer.alloc(32 * 1024 * 1024);

function watch(response) {
  return new Promise((release) => releaseOnResponse({ release }, response));
}

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

/** Each makes one request, and returns the server's response with ways for the client to read it or hang up. */
const protocols = {
  "HTTP/1.1": async (headers = "") => {
    const server = http.createServer();
    const socket = net.connect(await listen(server), "127.0.0.1").on("error", () => {});
    onTestFinished(() => void socket.destroy());
    socket.write(`GET / HTTP/1.1\r\nHost: test\r\n${headers}\r\n`);
    const [, response] = await once(server, "request");
    return { response, read: () => socket.resume(), hangUp: () => socket.destroy() };
  },
  "HTTP/1.1 without keep-alive": () => protocols["HTTP/1.1"]("Connection: close\r\n"),
  "HTTP/2": async (hangUp = (session) => session.destroy()) => {
    const server = http2.createServer();
    const session = http2.connect(`http://127.0.0.1:${await listen(server)}`).on("error", () => {});
    onTestFinished(() => session.destroy());
    const stream = session.request().on("error", () => {});
    const [, response] = await once(server, "request");
    return { response, read: () => stream.resume(), hangUp: () => hangUp(session, stream) };
  },
  "HTTP/2, cancelling the stream": () =>
    protocols["HTTP/2"]((_, stream) => stream.close(http2.constants.NGHTTP2_CANCEL)),
  "HTTP/2, destroying the stream": () => protocols["HTTP/2"]((_, stream) => stream.destroy()),
};

describe.each(Object.keys(protocols))("%s", (name) => {
  test.each([0, 5, MORE_THAN_SOCKETS_BUFFER.length])("a finished write of %i bytes is delivered", async (size) => {
    const { response, read } = await protocols[name]();
    const outcome = watch(response);
    read();
    response.end(MORE_THAN_SOCKETS_BUFFER.subarray(0, size));
    expect(await outcome).toBe("delivered");
  });

  test("a response without a body is delivered", async () => {
    const { response, read } = await protocols[name]();
    const outcome = watch(response);
    read();
    response.writeHead(204).end();
    expect(await outcome).toBe("delivered");
  });

  test("a write that finished before the call is delivered", async () => {
    const { response, read } = await protocols[name]();
    read();
    await once(response.end("body"), "close");
    expect(await watch(response)).toBe("delivered");
  });

  test("a drop before the write is failed", async () => {
    const { response, hangUp } = await protocols[name]();
    const outcome = watch(response);
    hangUp();
    expect(await outcome).toBe("failed");
  });

  test("a drop in the middle of the body is failed", async () => {
    const { response, hangUp } = await protocols[name]();
    const outcome = watch(response);
    response.end(MORE_THAN_SOCKETS_BUFFER);
    hangUp();
    expect(await outcome).toBe("failed");
  });

  test("a drop in the middle of the body, before the call, is failed", async () => {
    const { response, hangUp } = await protocols[name]();
    response.end(MORE_THAN_SOCKETS_BUFFER);
    hangUp();
    await expect.poll(() => (response.stream ?? response).closed, { timeout: 10_000 }).toBe(true);
    expect(await watch(response)).toBe("failed");
  });

  test.each([false, true])("a drop before the call is failed (written to since: %s)", async (written) => {
    const { response, hangUp } = await protocols[name]();
    hangUp();
    await once(response, "close");
    if (written) response.end("body");
    expect(await watch(response)).toBe("failed");
  });

  test("a response that the server destroys in the middle of the body is failed", async () => {
    const { response } = await protocols[name]();
    const outcome = watch(response);
    response.end(MORE_THAN_SOCKETS_BUFFER);
    response.destroy();
    expect(await outcome).toBe("failed");
  });
});

test("a pipelined response that never got its turn is failed", async () => {
  const responses = [];
  const server = http.createServer((_, response) => responses.push(response));
  const socket = net.connect(await listen(server), "127.0.0.1");
  socket.write("GET / HTTP/1.1\r\nHost: test\r\n\r\n".repeat(2));
  await expect.poll(() => responses.length).toBe(2);
  const outcome = watch(responses[1].end("body"));
  socket.destroy();
  expect(await outcome).toBe("failed");
});
