import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { HttpRequest, HttpResponse } from "./route.js";

/** How long a client may go on sending a request that has been answered. */
const LINGER_MS = 5000;
/** How long a client has to read an answer that is whole. */
const READ_TIMEOUT_MS = 30_000;
/** HTTP/1.1 requests that may wait behind another on their connection. */
const MAX_PIPELINED = 4096;

const pipelined = new WeakMap<Socket, Set<ServerResponse>>();

/** Cutting it at once could destroy the answer on its way, and never cutting it would keep the stream for ever. */
function cutIfUnfinished(request: HttpRequest, response: HttpResponse): void {
  const carrier = "stream" in request ? request.stream : request.socket;
  const finished = (): boolean => ("stream" in request ? request.stream.closed : request.complete);
  ("stream" in request ? request.stream : response).once("finish", () => {
    if (finished()) return;
    const timer = setTimeout(() => finished() || carrier.destroy(), LINGER_MS).unref();
    request.once("close", () => finished() && clearTimeout(timer));
  });
}

/** When a connection ends, Node tells the response that was being sent, but none of those queued behind it. */
function closeWithConnection(socket: Socket, response: ServerResponse): void {
  const queued = pipelined.get(socket) ?? new Set();
  if (!pipelined.has(socket)) {
    pipelined.set(socket, queued);
    socket.once("close", () => {
      for (const each of queued) each.emit("close");
    });
  }
  queued.add(response);
  response.once("socket", () => queued.delete(response));
  if (queued.size > MAX_PIPELINED) socket.destroy();
}

/** Sees to it that the response emits "close" when its caller has gone. Waits and bytes in flight end on that. */
export function ensureClose(request: HttpRequest, response: HttpResponse): void {
  cutIfUnfinished(request, response);
  if ("stream" in request) {
    // After a reset with no error code, Node waits for writes that can never finish. On a later turn, because
    // destroying a stream from inside nghttp2's callback can corrupt the heap.
    const { stream } = request;
    stream.once("aborted", () => setImmediate(() => stream.destroy()));
  } else if (response.socket === null) {
    closeWithConnection(request.socket, response as ServerResponse);
  }
}

/** For an answer that is whole: its bytes stay in memory for as long as the client puts off reading them. */
export function cutIfUnread(request: HttpRequest, response: HttpResponse): void {
  const carrier = "stream" in request ? request.stream : request.socket;
  const cut = (): void => {
    if (carrier.destroyed) return;
    const timer = setTimeout(() => carrier.destroy(), READ_TIMEOUT_MS).unref();
    response.once("close", () => clearTimeout(timer));
  };
  if (!("stream" in response) && response.writableFinished) return;
  // A pipelined answer's time starts with its turn.
  if (response.socket === null) response.once("socket", cut);
  else cut();
}
