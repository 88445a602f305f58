import { CacheService, type WatchResponse } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { onAbort } from "./abort.js";
import type { WatchEvent } from "./api.js";
import { isFault } from "./error.js";
import type { Stream } from "./exchange/transport.js";
import { watchEventOf } from "./mirror/log-events.js";
import type { Parts } from "./parts.js";

const RETRY_MS = 250;

/** One `watch` call. Its stream rides on the client's connection, whose heartbeats notice when that goes silent. */
export class Watch implements AsyncIterable<WatchEvent> {
  readonly #parts: Parts;
  readonly #signal: AbortSignal | undefined;
  #cursor: string;
  #start: Promise<WatchResponse | undefined> | undefined;
  /** Until it is known where "now" was. A watch that never finds out may have missed events, so it opens with a reset. */
  #adrift = false;

  constructor(parts: Parts, cursor: string, signal: AbortSignal | undefined) {
    this.#parts = parts;
    this.#cursor = cursor;
    this.#signal = signal;
    if (cursor !== "") return;
    // "From now" means from this call, not from the first `next`, and this client's next write must not slip before it.
    this.#adrift = true;
    this.#start = this.#findStart();
    parts.connection.holdCallsUntil(this.#start);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<WatchEvent> {
    const start = await this.#start;
    this.#start = undefined;
    if (start !== undefined && !this.#ended) yield this.#advance(start);
    while (!this.#ended) yield* this.#follow();
  }

  get #ended(): boolean {
    return this.#signal?.aborted === true || this.#parts.connection.closing;
  }

  #open(stream: Stream): AsyncIterable<WatchResponse> {
    const { namespace } = this.#parts.settings;
    const request = { $typeName: "oncecache.v1.WatchRequest", namespace, cursor: this.#cursor } as const;
    return stream.call(CacheService.method.watch, request, this.#signal);
  }

  async #findStart(): Promise<WatchResponse | undefined> {
    const { clock, connection, settings } = this.#parts;
    const heldUntilMs = clock.now() + settings.timeoutMs;
    try {
      for await (const response of this.#open(await connection.stream())) {
        this.#adrift = clock.now() >= heldUntilMs;
        return response;
      }
    } catch {
      // Following meets the same error, and there is somebody to throw it to.
    }
    return undefined;
  }

  /** Until the stream breaks. The process is kept alive only while the reader is waiting for an event. */
  async *#follow(): AsyncGenerator<WatchEvent> {
    const { connection } = this.#parts;
    connection.hold();
    try {
      for await (const response of this.#open(await connection.stream())) {
        if (this.#ended) return;
        connection.letGo();
        try {
          yield this.#advance(response);
        } finally {
          connection.hold();
        }
      }
      await this.#pause();
    } catch (error) {
      if (this.#ended) return;
      if (!isFault(error)) throw error;
      await this.#pause();
    } finally {
      connection.letGo();
    }
  }

  #advance(response: WatchResponse): WatchEvent {
    this.#cursor = response.cursor;
    if (!this.#adrift) return watchEventOf(response);
    this.#adrift = false;
    return { cursor: response.cursor, type: "reset", reason: "unknown-cursor" };
  }

  #pause(): Promise<void> {
    const { clock, connection, random } = this.#parts;
    return new Promise((resolve) => {
      const wake = (): void => {
        for (const stop of stops) stop?.();
        resolve();
      };
      const stops = [
        clock.after(RETRY_MS * (1 + random()), wake),
        connection.notices.on("connected", wake),
        connection.notices.on("closed", wake),
        this.#signal && onAbort(this.#signal, wake),
      ];
    });
  }
}
