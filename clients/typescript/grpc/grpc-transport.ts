import { createSecureContext, type SecureContext } from "node:tls";
import { type DescMessage, fromBinary, type MessageShape, toBinary } from "@bufbuild/protobuf";
import { type Client, type ClientDuplexStream, connectivityState, Metadata, type StatusObject } from "@grpc/grpc-js";
import { afterPromises } from "../../../proto/contract/clock.js";
import { decodeResponse, encodeRequest } from "../../../proto/contract/wire/exchange-codec.js";
import { CacheService, type ExchangeRequest, type ExchangeResponse } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { onAbort } from "../abort.js";
import { CacheError, invalid } from "../error.js";
import type { Method, Stream, StreamListener, Transport } from "../exchange/transport.js";
import type { Settings } from "../settings.js";
import { openChannel } from "./channel.js";
import { Stagger } from "./stagger.js";
import { errorOfGrpc } from "./status.js";

/** The TLS alerts with which a server turns down a client's certificate, or its lack of one. */
const CERTIFICATE_REFUSED = /ALERT_(CERTIFICATE_|BAD_CERTIFICATE|UNKNOWN_CA)/;

function pathOf({ parent, name }: Method<DescMessage, DescMessage>): string {
  return `/${parent.typeName}/${name}`;
}

function wireFormat<I extends DescMessage, O extends DescMessage>(
  method: Method<I, O>,
): [path: string, write: (request: MessageShape<I>) => Buffer, read: (bytes: Buffer) => MessageShape<O>] {
  const write = (request: MessageShape<I>): Buffer => {
    const bytes = toBinary(method.input, request);
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  };
  return [pathOf(method), write, (bytes) => fromBinary(method.output, bytes)];
}

/**
 * Promise reactions run inside nghttp2's callbacks. Resetting a stream or closing its session from there frees memory
 * that nghttp2 goes on to use, and the process aborts later. So every teardown waits for a turn of its own.
 */
function outsideHttp2(teardown: () => void): void {
  setImmediate(teardown);
}

class GrpcStream implements Stream {
  readonly #url: string;
  readonly #stagger: Stagger;
  readonly #metadata = new Metadata();
  readonly #socket = new AbortController();
  readonly #client: Client;
  readonly #unsent: ExchangeRequest[] = [];
  #exchange: ClientDuplexStream<ExchangeRequest, ExchangeResponse> | undefined;
  #refusal: CacheError | undefined;
  #destroyed = false;

  constructor(url: string, token: string, tls: SecureContext | undefined, listener: StreamListener) {
    this.#url = url;
    const lull = (): void => (this.#destroyed ? undefined : listener.lull());
    this.#stagger = new Stagger({
      message: (response) => {
        if (this.#destroyed) return;
        listener.message(response);
        if (response.answers.length > 0) afterPromises(lull);
      },
      closed: (error) => {
        if (this.#destroyed) return;
        this.destroy();
        listener.closed(error);
      },
    });
    if (token !== "") this.#metadata.set("authorization", `Bearer ${token}`);
    this.#client = openChannel(new URL(url), tls, this.#socket.signal, (error: NodeJS.ErrnoException) => {
      if (!CERTIFICATE_REFUSED.test(error.code ?? "")) return;
      this.#refusal = new CacheError("UNAUTHENTICATED", `${url} wants a valid client certificate (${error.code})`);
    });
    this.#startWhenConnected();
  }

  send(request: ExchangeRequest): void {
    this.#stagger.sent(request);
    if (this.#exchange === undefined) this.#unsent.push(request);
    else this.#exchange.write(request);
  }

  end(): void {
    this.#exchange?.end();
  }

  destroy(): void {
    if (this.#destroyed) return;
    this.#destroyed = true;
    outsideHttp2(() => {
      this.#socket.abort();
      this.#exchange?.cancel();
      this.#client.close();
    });
  }

  async *call<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    request: MessageShape<I>,
    signal?: AbortSignal,
  ): AsyncGenerator<MessageShape<O>> {
    const cancelled = (): CacheError => new CacheError("CANCELLED", `${method.name} was cancelled`);
    const lost = (): CacheError => new CacheError("UNAVAILABLE", `lost the coordinator at ${this.#url}`);
    if (signal?.aborted) throw cancelled();
    if (this.#destroyed) throw lost();
    const responses = this.#client.makeServerStreamRequest(...wireFormat(method), request, this.#metadata);
    const cancel = (): void => outsideHttp2(() => responses.cancel());
    // Cancelling raises an error, by which time the loop below may have stopped listening.
    responses.on("error", () => {});
    const stopListening = signal && onAbort(signal, cancel);
    try {
      yield* responses;
    } catch (error) {
      if (signal?.aborted) throw cancelled();
      throw this.#destroyed ? lost() : errorOfGrpc(this.#url, error as StatusObject);
    } finally {
      stopListening?.();
      cancel();
    }
  }

  /** A call that waits inside grpc-js for its connection keeps the process alive, so the waiting is done here. */
  #startWhenConnected(): void {
    if (this.#destroyed) return;
    const channel = this.#client.getChannel();
    const state = channel.getConnectivityState(true);
    // After a failure the call ends at once, and its status is the only place where grpc-js gives the cause.
    if (state === connectivityState.READY || state === connectivityState.TRANSIENT_FAILURE) this.#start();
    else channel.watchConnectivityState(state, Number.POSITIVE_INFINITY, () => this.#startWhenConnected());
  }

  #start(): void {
    const path = pathOf(CacheService.method.exchange);
    const exchange = this.#client.makeBidiStreamRequest(path, encodeRequest, decodeResponse, this.#metadata);
    this.#exchange = exchange;
    exchange.on("data", (response: ExchangeResponse) => this.#stagger.message(response));
    exchange.on("error", () => {});
    exchange.on("status", (status: StatusObject) =>
      this.#stagger.closed(this.#refusal ?? errorOfGrpc(this.#url, status)),
    );
    for (const request of this.#unsent.splice(0)) exchange.write(request);
  }
}

function secureContextOf({ ca, cert, key }: Settings["tls"]): SecureContext {
  const pem = (contents: string | Uint8Array | undefined): Buffer | undefined =>
    contents === undefined ? undefined : Buffer.from(contents);
  try {
    return createSecureContext({ ca: pem(ca), cert: pem(cert), key: pem(key) });
  } catch (error) {
    throw invalid(`tls cannot be used: ${(error as Error).message}`, error);
  }
}

/** One timer serves every client in the process. It does nothing, and is referenced while any of them is busy. */
let holder: NodeJS.Timeout | undefined;
let busyClients = 0;

function keepAlive(on: boolean): void {
  holder ??= setInterval(() => {}, 2 ** 31 - 1);
  busyClients += on ? 1 : -1;
  if (busyClients > 0) holder.ref();
  else holder.unref();
}

export function grpcTransport({ urls, token, tls }: Settings): Transport {
  const context = urls.some((url) => url.startsWith("https:")) ? secureContextOf(tls) : undefined;
  return { open: (url, listener) => new GrpcStream(url, token, context, listener), keepAlive };
}
