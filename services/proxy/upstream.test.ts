import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { Upstream } from "./upstream.js";

const TWO_HOURS_MS = 7_200_000;

test("hours of silence before the head, and again in the body, cut nothing", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const upstream = new Upstream(new URL(`http://127.0.0.1:${server.address().port}`));
  onTestFinished(async () => {
    await upstream.close();
    server.close();
    vi.useRealTimers();
  });

  const sent = upstream.send({ method: "GET", target: "/", fields: new Map() });
  const [, response] = await once(server, "request");
  vi.advanceTimersByTime(TWO_HOURS_MS);
  response.write("slow ");
  const { body } = await sent;
  vi.advanceTimersByTime(TWO_HOURS_MS);
  response.end("answer");
  expect(await text(body)).toBe("slow answer");
});
