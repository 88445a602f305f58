import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { BufferBudget } from "./buffering.js";
import { Call } from "./call.js";

test("one reply's stall timeout does not run on under the pipelined query behind it", async () => {
  const calls = [];
  const server = createServer((request, response) => calls.push(new Call(request, response, new BufferBudget(0))));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  connect(server.address().port, "127.0.0.1").resume().write("GET / HTTP/1.1\r\nhost: proxy\r\n\r\n".repeat(2));
  await vi.waitUntil(() => calls.length === 2, { timeout: 30_000 });

  const [{ request, response, ended }] = calls;
  calls[0].dropIfStalled();
  expect(request.socket.timeout).toBe(60_000);
  response.end();
  await ended;
  expect(request.socket.timeout).toBe(0);
});
