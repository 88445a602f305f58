import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/** A TCP relay to a loopback server that a test can cut or silence. It closes when the current test ends. */
export async function linkTo(targetUrl) {
  const target = new URL(targetUrl);
  const sockets = new Set();
  const bytes = { up: 0, down: 0 };
  let mode = "open";

  const relay = (from, to, direction) => {
    sockets.add(from);
    from.setNoDelay(true).on("error", () => {});
    from.on("data", (data) => {
      bytes[direction] += data.length;
      to.write(data);
    });
    from.on("close", () => {
      sockets.delete(from);
      if (mode !== "silent") to.end();
    });
    if (mode === "silent") from.pause();
  };
  const server = createServer((near) => {
    if (mode === "cut") return near.resetAndDestroy();
    const far = connect(Number(target.port), target.hostname);
    relay(near, far, "up");
    relay(far, near, "down");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();

  const link = {
    url: Object.assign(new URL(targetUrl), { port }).href.replace(/\/$/, ""),
    port,
    bytes,
    /** Breaks every connection and refuses new ones. */
    cut() {
      mode = "cut";
      for (const socket of sockets) socket.destroy();
    },
    /** Keeps connections open, accepts new ones, and carries nothing. */
    silence() {
      mode = "silent";
      for (const socket of sockets) socket.pause();
    },
    restore() {
      mode = "open";
      for (const socket of sockets) socket.resume();
    },
  };
  onTestFinished(() => {
    link.cut();
    server.close();
  });
  return link;
}
