import type { ServerResponse } from "node:http";
import type { Http2ServerResponse } from "node:http2";
import type { Handle } from "./api.js";

type Report = (delivered: boolean) => void;

/**
 * `finish` is no proof: Node also emits it when the socket is destroyed with the body still queued, because the
 * write's callback runs either way. It is a delivery only if the socket is unharmed at that moment.
 */
function watchHttp1(response: ServerResponse, report: Report): void {
  // The response lets go of its socket when it finishes, and has none while it waits behind a pipelined one.
  const { socket } = response.req;
  const dropped = (): void => report(false);
  if (response.writableFinished) return void report(!socket.destroyed || (response.socket === null && !socket.errored));
  if (response.destroyed || socket.destroyed) return void dropped();
  socket.once("close", dropped);
  response.once("close", dropped);
  response.prependOnceListener("finish", () => {
    socket.off("close", dropped);
    report(!socket.destroyed && !socket.errored);
  });
}

/** The compatibility response emits `finish` whenever its stream closes, so the stream is asked instead. */
function watchHttp2({ stream }: Http2ServerResponse, report: Report): void {
  const judge = (): void => report(stream.writableFinished && !stream.aborted && !stream.rstCode);
  if (stream.destroyed || (stream.closed && !stream.writableFinished)) return void judge();
  stream.once("close", judge);
  // A stream that its peer resets with NO_ERROR in mid-write never emits `close`. This is all that shows it.
  stream.once("end", () => stream.closed && judge());
}

/**
 * Releases the handle when the response ends: as delivered if all of it was written, as failed if the connection
 * dropped first, even before this call. On a miss, call it after `publish`: an earlier drop would give the lease away.
 */
export function releaseOnResponse(
  handle: Pick<Handle<unknown>, "release">,
  response: ServerResponse | Http2ServerResponse,
): void {
  let reported = false;
  const report: Report = (delivered) => {
    if (reported) return;
    reported = true;
    void handle.release(delivered ? "delivered" : "failed");
  };
  if ("stream" in response && response.req.httpVersionMajor === 2) watchHttp2(response, report);
  else watchHttp1(response as ServerResponse, report);
}
