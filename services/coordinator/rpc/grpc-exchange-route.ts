import type { ServerHttp2Stream } from "node:http2";
import { setTrailerStatus } from "@connectrpc/connect/protocol-grpc";
import { afterPromises } from "../../../proto/contract/clock.js";
import { MAX_BATCH_BYTES } from "../../../proto/contract/framing.js";
import { decodeRequest, encodeResponse } from "../../../proto/contract/wire/exchange-codec.js";
import { CacheService as Contract } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { type CoordinatorError, invalid } from "../core/error.js";
import type { HttpRequest, HttpResponse, HttpRoute } from "../listener/route.js";
import type { CacheService } from "../service/cache-service.js";
import { ExchangeSession } from "../service/exchange/exchange-session.js";
import { toConnectError, unreadable } from "./connect-error.js";
import { FRAME_HEADER_BYTES, FrameReader, withFrameHeader } from "./grpc-frames.js";

const PATH = `/${Contract.typeName}/${Contract.method.exchange.name}`;
/** How long a client has to read the end of its stream. */
const LINGER_MS = 5000;

function isPlainGrpc({ method, headers }: HttpRequest): boolean {
  const type = headers["content-type"];
  const plain = (headers["grpc-encoding"] ?? "identity") === "identity" && headers["grpc-timeout"] === undefined;
  return method === "POST" && plain && (type === "application/grpc" || type === "application/grpc+proto");
}

/** One session on one HTTP/2 stream. */
class GrpcExchange {
  readonly #session: ExchangeSession;
  #finished = false;

  constructor(
    private readonly service: CacheService,
    private readonly stream: ServerHttp2Stream,
    request: HttpRequest,
    private readonly response: HttpResponse,
  ) {
    const session = new ExchangeSession(service, service.context.access.authenticate(request.headers), this.#flush);
    const frames = new FrameReader(MAX_BATCH_BYTES, (message) => {
      session.receive(decodeRequest(message));
      afterPromises(this.#flush);
    });
    this.#session = session;
    stream.on("data", (piece: Buffer) => {
      try {
        if (session.ending === undefined) frames.accept(piece);
      } catch (error) {
        this.#abort(unreadable(error));
      }
    });
    stream.on("end", () => {
      if (frames.midFrame && !stream.aborted) this.#abort(invalid("message", "is cut short"));
      else session.endInput();
    });
    stream.on("drain", this.#flush).on("close", () => void session.end());
  }

  readonly #flush = (): void => {
    const { stream } = this;
    if (this.#finished || !stream.writable || stream.closed) return;
    try {
      while (!stream.writableNeedDrain) {
        const output = this.#session.take();
        if (output === undefined) break;
        stream.write(withFrameHeader(encodeResponse(output, FRAME_HEADER_BYTES)));
      }
    } catch (error) {
      this.#abort(error);
    }
    const { ending } = this.#session;
    if (ending === undefined) return;
    this.#finished = true;
    finish(this.service, stream, this.response, ending.error);
  };

  #abort(error: unknown): void {
    void this.#session.end(this.service.context.activity.toCallerError(error));
  }
}

function finish(
  service: CacheService,
  stream: ServerHttp2Stream,
  response: HttpResponse,
  error?: CoordinatorError,
): void {
  response.addTrailers(Object.fromEntries(setTrailerStatus(new Headers(), error && toConnectError(error))));
  response.end();
  const cancelCut = service.context.clock.after(LINGER_MS, () => stream.destroy());
  stream.resume().once("close", cancelCut);
}

/**
 * Exchange over plain gRPC, which is what our clients send, straight on the HTTP/2 stream. Connect's layers of async
 * iterators cost more than the cache's own work. Connect still serves the other protocols, compression and deadlines.
 */
export function grpcExchangeRoute(service: CacheService): HttpRoute {
  return (request, response, path) => {
    if (path !== PATH || !("stream" in request) || !isPlainGrpc(request)) return undefined;
    const { stream } = request;
    response.writeHead(200, { "content-type": "application/grpc+proto" });
    try {
      new GrpcExchange(service, stream, request, response);
    } catch (error) {
      finish(service, stream, response, service.context.activity.toCallerError(error));
    }
    return Promise.resolve();
  };
}
