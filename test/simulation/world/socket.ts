import { EventEmitter, on } from "node:events";
import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { CacheError } from "../../../clients/typescript/error.js";
import type { Method, Stream, StreamListener } from "../../../clients/typescript/exchange/transport.js";
import { errorOfStatus } from "../../../clients/typescript/exchange/wire-errors.js";
import {
  decodeRequest,
  decodeResponse,
  encodeRequest,
  encodeResponse,
} from "../../../proto/contract/wire/exchange-codec.js";
import type * as Proto from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { unaryCaller } from "../../../services/coordinator/service/caller.js";
import { codeOf, detailOf } from "../../../services/coordinator/service/error-messages.js";
import { ExchangeSession } from "../../../services/coordinator/service/exchange/exchange-session.js";
import type { Session } from "../../../services/coordinator/service/session.js";
import { WatchSession } from "../../../services/coordinator/service/watch-session.js";
import type { Host } from "./host.js";
import { type Path, Pipe } from "./pipe.js";
import { principal, type Server } from "./server.js";

const lost = (): CacheError => new CacheError("UNAVAILABLE", "the connection was lost");

/** One connection. It stands in for gRPC and HTTP/2 between the client's transport and the coordinator's sessions. */
export class Socket implements Stream {
  readonly #up: Pipe;
  readonly #down: Pipe;
  readonly #sessions: Session<unknown>[] = [];
  readonly #watches = new Set<EventEmitter>();
  #exchange: ExchangeSession | undefined;
  #sending = true;
  #receiving = true;
  #broken = false;

  constructor(
    client: Host,
    readonly server: Server,
    private readonly paths: { readonly up: Path; readonly down: Path },
    private readonly listener: StreamListener,
  ) {
    this.#up = new Pipe(paths.up, server.host);
    this.#down = new Pipe(paths.down, client);
    this.#toServer(() => {
      this.#exchange = this.#serve(
        (onOutput) => new ExchangeSession(server.service, principal, onOutput),
        (response: Proto.ExchangeResponse) => listener.message(decodeResponse(encodeResponse(response))),
        (error) => this.#closed(error),
      );
    });
  }

  send(request: Proto.ExchangeRequest): void {
    const received = decodeRequest(encodeRequest(request));
    this.#toServer(() => this.#exchange?.receive(received));
  }

  end(): void {
    this.#toServer(() => this.#exchange?.endInput());
  }

  destroy(): void {
    this.#receiving = false;
    for (const watch of this.#watches) watch.emit("step", lost());
    this.hangUp(true);
  }

  async *call<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    request: MessageShape<I>,
  ): AsyncIterable<MessageShape<O>> {
    if (method.name !== "Watch") throw new Error(`the simulation does not carry ${method.name}`);
    if (!this.#receiving) throw lost();
    const watch = new EventEmitter();
    const steps = on(watch, "step");
    this.#watches.add(watch);
    const wanted = request as unknown as Proto.WatchRequest;
    this.#toServer(() =>
      this.#serve(
        (onOutput) => new WatchSession(this.server.service.context, unaryCaller(principal), wanted, onOutput),
        (page: Proto.WatchResponse[]) => page.map((step) => watch.emit("step", step)),
        (error) => watch.emit("step", error),
      ),
    );
    for await (const [step] of steps) {
      if (step instanceof CacheError) throw step;
      yield step;
    }
  }

  /** The client's side is gone. If the coordinator is not told, it finds out by its own time-outs. */
  hangUp(told: boolean): void {
    if (!this.#sending) return;
    this.#up.loseTail();
    if (told) this.#toServer(() => this.#sessions.map((session) => session.end()));
    this.#sending = false;
  }

  /** The coordinator's side is gone. */
  break(told: boolean): void {
    if (this.#broken) return;
    this.#down.loseTail();
    if (told) this.#toClient(() => this.#closed(lost()));
    this.#broken = true;
  }

  #toServer(deliver: () => void): void {
    if (this.#sending) this.#up.send(deliver);
  }

  #toClient(deliver: () => void): void {
    if (!this.#broken) this.#down.send(() => this.#receiving && deliver());
  }

  #closed(error: CacheError): void {
    this.destroy();
    this.listener.closed(error);
  }

  /** Pulls a session's output as a transport does. Now and then it is slow to write, and output gathers meanwhile. */
  #serve<Output, S extends Session<Output>>(
    open: (onOutput: () => void) => S,
    deliver: (output: Output) => void,
    closed: (error: CacheError) => void,
  ): S | undefined {
    const { host, service } = this.server;
    const { random } = this.paths.down;
    const close = (cause: unknown): void => {
      const error = cause === undefined ? undefined : service.context.activity.toCallerError(cause);
      this.#toClient(() => closed(error ? errorOfStatus(codeOf(error), error.message, detailOf(error)) : lost()));
    };
    let writing = false;
    const pull = (): void => {
      for (let output = session.take(); output !== undefined; output = session.take()) {
        const taken = output;
        this.#toClient(() => deliver(taken));
        if (random.chance(0.15)) return void host.after(this.paths.down.delayMs(), pull);
      }
      writing = session.ending !== undefined;
      if (session.ending !== undefined) close(session.ending.error);
    };
    let session: S;
    try {
      session = open(() => {
        if (writing) return;
        writing = true;
        queueMicrotask(pull);
      });
    } catch (error) {
      return void close(error);
    }
    this.#sessions.push(session);
    return session;
  }
}
