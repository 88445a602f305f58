import { CoordinatorError, cancelled, overLimit } from "../core/error.js";
import type { HttpRequest, HttpResponse } from "../listener/route.js";
import type { ServiceContext } from "../service/context.js";
import { meteredBody } from "../service/metered-body.js";
import { Refusal } from "./refusal.js";

/** Frees the connection, or the stream, of a request that will never end by itself. */
function hangUpAfterAnswer(response: HttpResponse): void {
  if (!("stream" in response)) response.setHeader("connection", "close");
  else response.stream.once("wantTrailers", () => setImmediate(() => response.stream.close()));
}

async function collect(body: AsyncIterable<Uint8Array>, maxBytes: number, response: HttpResponse): Promise<Buffer> {
  const pieces: Uint8Array[] = [];
  let sizeBytes = 0;
  try {
    for await (const piece of body) {
      sizeBytes += piece.length;
      if (sizeBytes > maxBytes) break;
      pieces.push(piece);
    }
  } catch (error) {
    if (!(error instanceof CoordinatorError && error.facts.field === "body")) throw error;
    hangUpAfterAnswer(response);
    throw new Refusal(408, "TIMED_OUT", error.message);
  }
  if (sizeBytes > maxBytes) throw overLimit("body", sizeBytes, maxBytes, "bytes or more");
  return Buffer.concat(pieces);
}

/** Reads a whole body within its limits of size and time, and counts it as in flight until `use` is done with it. */
export async function withBody(
  request: HttpRequest,
  response: HttpResponse,
  context: ServiceContext,
  use: (body: Buffer) => Promise<void>,
): Promise<void> {
  const maxBytes = context.rules.limits.maxUnaryValueBytes;
  const announcedBytes = Number(request.headers["content-length"]);
  if (announcedBytes > maxBytes) throw overLimit("body", announcedBytes, maxBytes, "bytes");

  const pieces = request.iterator({ destroyOnReturn: false });
  const done = new AbortController();
  try {
    const body = await collect(meteredBody(pieces, context, done.signal), maxBytes, response);
    // Over HTTP/2, a body that was cut off ends like any other.
    if (request.aborted) throw cancelled();
    await use(body);
  } finally {
    done.abort();
    // Whatever is left is read and thrown away: a client that is cut off in mid-upload never sees why.
    const drain = (): unknown => request.resume();
    pieces.return?.().then(drain, drain);
  }
}
