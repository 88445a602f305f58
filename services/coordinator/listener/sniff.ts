import type { Socket } from "node:net";

const HTTP2_PREFACE = Buffer.from("PRI * HTTP/2.0\r\n");

/** Tells cleartext HTTP/2 from HTTP/1.1 by a connection's first bytes, which it then puts back. */
export function sniff(socket: Socket, onKnown: (http2: boolean) => void): void {
  let seen: Buffer = Buffer.alloc(0);
  const onData = (data: Buffer): void => {
    seen = Buffer.concat([seen, data]);
    const length = Math.min(seen.length, HTTP2_PREFACE.length);
    const matches = HTTP2_PREFACE.compare(seen, 0, length, 0, length) === 0;
    if (matches && length < HTTP2_PREFACE.length) return;
    socket.off("data", onData).pause().unshift(seen);
    onKnown(matches);
  };
  socket.on("data", onData);
}
