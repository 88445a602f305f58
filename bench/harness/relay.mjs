import { once } from "node:events";
import net from "node:net";

/** A TCP relay to a loopback port. `mode` is "open", "cut" (connections break) or "silent" (they carry nothing). */
export async function relayTo(targetPort) {
  const sockets = new Set();
  let mode = "open";
  const server = net.createServer((near) => {
    if (mode === "cut") return near.destroy();
    const pair = [near, net.connect(targetPort, "127.0.0.1")];
    pair.forEach((socket, side) => {
      sockets.add(socket.setNoDelay(true).on("error", () => {}));
      socket.on("data", (data) => mode === "open" && pair[1 - side].write(data));
      socket.on("close", () => sockets.delete(socket) && mode !== "silent" && pair[1 - side].destroy());
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    port: server.address().port,
    become(next) {
      mode = next;
      if (mode === "cut") for (const socket of sockets) socket.destroy();
    },
  };
}
