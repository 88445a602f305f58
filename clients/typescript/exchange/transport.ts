import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import type { ExchangeRequest, ExchangeResponse } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { CacheError } from "../error.js";

/** Never called from inside a method of the transport, and not at all after `destroy`. */
export interface StreamListener {
  message(response: ExchangeResponse): void;
  /** The callers that a message answered have had their say, so this is a good moment to send. It may never come. */
  lull(): void;
  /** The last call. A stream that ends without a reason ends with UNAVAILABLE. */
  closed(error: CacheError): void;
}

/** A unary or server-streaming method of a generated service, such as `CacheService.method.watch`. */
export interface Method<I extends DescMessage, O extends DescMessage> {
  readonly name: string;
  readonly parent: { readonly typeName: string };
  readonly input: I;
  readonly output: O;
}

/** One Exchange stream, on a connection of its own. */
export interface Stream {
  send(request: ExchangeRequest): void;
  /** Nothing more will be sent. */
  end(): void;
  /** Drops the connection with every call on it. */
  destroy(): void;
  /**
   * Makes another call on the same connection, with the same credentials, and yields its responses as they are read.
   * It throws a CacheError: UNAVAILABLE when the connection goes, CANCELLED after `signal`.
   */
  call<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    request: MessageShape<I>,
    signal?: AbortSignal,
  ): AsyncIterable<MessageShape<O>>;
}

/** All the network that the client knows. The simulation passes its own. */
export interface Transport {
  open(url: string, listener: StreamListener): Stream;
  /** Streams never keep the process alive. This does, while it is on. Calls alternate, starting with true. */
  keepAlive(on: boolean): void;
}
