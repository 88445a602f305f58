import { once } from "node:events";
import * as http from "node:http";
import * as http2 from "node:http2";
import * as net from "node:net";
import type { Duplex } from "node:stream";
import * as tls from "node:tls";
import type { Settings } from "../settings.js";
import type { HttpRequest, HttpResponse } from "./route.js";
import { sniff } from "./sniff.js";

const HTTP2_WINDOW_BYTES = 8 * 1024 * 1024;
/** For a connection to show its protocol, and then for a request's headers. */
const GREETING_TIMEOUT_MS = 20_000;
/** Longer than the idle time of common load balancers, so that they close first. */
const KEEP_ALIVE_MS = 75_000;

export interface Listener {
  readonly url: string;
  /** Refuses new connections, lets open requests finish for up to `graceMs`, and then cuts them. */
  close(graceMs: number): Promise<void>;
}

type RequestHandler = (request: HttpRequest, response: HttpResponse) => void;

function refuseMalformed(error: NodeJS.ErrnoException, socket: Duplex): void {
  if (!socket.writable || error.code === "ECONNRESET") return void socket.destroy();
  const status = { HPE_HEADER_OVERFLOW: 431, ERR_HTTP_REQUEST_TIMEOUT: 408 }[error.code ?? ""] ?? 400;
  const body = JSON.stringify({ error: `not a valid HTTP request (${error.code})`, reason: "INVALID_ARGUMENT" });
  const head = `HTTP/1.1 ${status} ${http.STATUS_CODES[status]}\r\nconnection: close\r\ncontent-type: application/json`;
  socket.end(`${head}\r\ncontent-length: ${body.length}\r\n\r\n${body}`, () => socket.destroy());
}

function createHttp1Server(settings: Settings, handle: RequestHandler): http.Server {
  // A key in a URL takes up to three times its size.
  const maxHeaderSize = 16 * 1024 + 3 * settings.rules.limits.maxKeyBytes;
  const options = { maxHeaderSize, headersTimeout: GREETING_TIMEOUT_MS, keepAliveTimeout: KEEP_ALIVE_MS };
  const server = http.createServer({ ...options, connectionsCheckingInterval: 5000 }, handle);
  server.on("clientError", refuseMalformed);
  // It is handed its sockets and never listens, but only this event starts its timeouts.
  server.emit("listening");
  return server;
}

/** Node times out an HTTP/1.1 connection that has no request, but not an HTTP/2 one. */
function closeWhenIdle(session: http2.ServerHttp2Session): void {
  let streams = 0;
  const startTimer = (): NodeJS.Timeout => setTimeout(() => session.destroy(), KEEP_ALIVE_MS).unref();
  let timer = startTimer();
  session.on("stream", (stream) => {
    streams++;
    clearTimeout(timer);
    stream.once("close", () => {
      if (--streams === 0 && !session.destroyed) timer = startTimer();
    });
  });
  session.once("close", () => clearTimeout(timer));
}

function createHttp2Server(handle: RequestHandler, sessions: Set<http2.ServerHttp2Session>): http2.Http2Server {
  const settings = { initialWindowSize: HTTP2_WINDOW_BYTES, maxFrameSize: 1024 * 1024, maxConcurrentStreams: 4096 };
  // The default of 10 MB a session is less than a few streams' windows.
  const server = http2.createServer({ settings, maxSessionMemory: 256 }, handle);
  server.on("session", (session) => {
    sessions.add(session);
    closeWhenIdle(session);
    session.on("close", () => sessions.delete(session));
    session.once("connect", () => session.destroyed || session.setLocalWindowSize(HTTP2_WINDOW_BYTES));
  });
  return server;
}

function describeBindError({ code, message }: NodeJS.ErrnoException): string {
  if (code === "EADDRINUSE") return "the address is already in use";
  if (code === "EACCES") return "permission denied";
  if (code === "EADDRNOTAVAIL") return "this machine has no such address";
  return message;
}

/** Serves HTTP/1.1 and HTTP/2 on one port: by ALPN with TLS, and by the first bytes without. */
export async function listen(settings: Settings, handle: RequestHandler): Promise<Listener> {
  const sockets = new Set<net.Socket>();
  const sessions = new Set<http2.ServerHttp2Session>();
  const http1Server = createHttp1Server(settings, handle);
  const http2Server = createHttp2Server(handle, sessions);
  const handOver = (socket: net.Socket, isHttp2: boolean): void => {
    socket.setTimeout(0);
    (isHttp2 ? http2Server : http1Server).emit("connection", socket);
    if (!isHttp2) socket.resume();
  };

  const common = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 };
  let front: net.Server;
  if (settings.tls === undefined) {
    front = net.createServer(common, (socket) => {
      const drop = (): void => void socket.destroy();
      socket.setTimeout(GREETING_TIMEOUT_MS, drop);
      sniff(socket, (isHttp2) => handOver(socket.off("timeout", drop), isHttp2));
    });
  } else {
    const { cert, key, clientCa } = settings.tls;
    const mutual = clientCa === undefined ? {} : { ca: clientCa, requestCert: true, rejectUnauthorized: true };
    const options = { ...common, ...mutual, cert, key, handshakeTimeout: GREETING_TIMEOUT_MS };
    front = tls.createServer({ ...options, ALPNProtocols: ["h2", "http/1.1"] }, (socket) =>
      handOver(socket, socket.alpnProtocol === "h2"),
    );
    // A handshake that times out is only reported.
    front.on("tlsClientError", (_error, socket: tls.TLSSocket) => socket.destroy());
  }
  front.maxConnections = settings.rules.limits.maxConnections;
  front.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  });

  const host = net.isIPv6(settings.host) ? `[${settings.host}]` : settings.host;
  try {
    await once(front.listen({ host: settings.host, port: settings.port, backlog: 4096 }), "listening");
  } catch (error) {
    http1Server.close();
    throw new Error(`cannot listen on ${host}:${settings.port}: ${describeBindError(error as Error)}`);
  }
  front.on("error", (error) => settings.logger.error({ err: error }, "cannot accept a connection"));

  return {
    url: `${settings.tls === undefined ? "http" : "https"}://${host}:${(front.address() as net.AddressInfo).port}`,
    async close(graceMs) {
      const closed = new Promise((resolve) => front.close(resolve));
      http1Server.close();
      for (const session of sessions) session.close();
      const sweep = setInterval(() => http1Server.closeIdleConnections(), 20);
      const cut = setTimeout(() => {
        for (const socket of sockets) socket.destroy();
      }, graceMs);
      await closed;
      clearInterval(sweep);
      clearTimeout(cut);
    },
  };
}
