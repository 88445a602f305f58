import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/** A TCP relay to a test's Redis that can fault single connections. It closes when the current test ends. */
export async function relayTo(redis) {
  const links = new Set();
  let doomed = null;

  const server = createServer((near) => {
    const far = connect(redis.port, "127.0.0.1");
    const link = { near, subscriber: false, silent: false, losing: false };
    links.add(link);
    near.on("data", (data) => {
      if (data.includes("\r\nsubscribe\r\n")) link.subscriber = true;
      if (doomed !== null && data.includes(doomed)) [link.losing, doomed] = [true, null];
      if (!link.silent) far.write(data);
    });
    far.on("data", (data) => {
      if (link.losing) relay.lostReplies++;
      if (link.losing) near.destroy();
      else if (!link.silent) near.write(data);
    });
    for (const socket of [near, far]) {
      socket.setNoDelay(true).on("error", () => {});
      socket.on("close", () => {
        links.delete(link);
        near.destroy();
        far.destroy();
      });
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  const relay = {
    url: `redis://127.0.0.1:${server.address().port}`,
    lostReplies: 0,
    /** Lets Redis run the next command that holds `text`, then breaks the connection in place of the reply. */
    loseReplyTo(text) {
      doomed = text;
    },
    /** The connections stay open and carry nothing more. New ones work. */
    silence(subscribers) {
      for (const link of links) link.silent ||= link.subscriber === subscribers;
    },
    hearingSubscribers: () => [...links].filter((link) => link.subscriber && !link.silent).length,
  };
  onTestFinished(() => {
    for (const { near } of links) near.destroy();
    server.close();
  });
  return relay;
}
