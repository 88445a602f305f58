import type { WatchRequest, WatchResponse } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { type CoordinatorError, invalid } from "../core/error.js";
import type { Caller } from "./caller.js";
import type { ServiceContext } from "./context.js";
import { Cursors } from "./cursor.js";
import { LogFeed } from "./log-feed.js";
import type { Session } from "./session.js";
import type { OpenStream } from "./streams.js";

/** A quiet log is confirmed at least this often, which also shows the watcher that its stream is alive. */
const LONGEST_SILENCE_MS = 5000;

/** The Watch RPC. Its output is a page of steps. */
export class WatchSession implements Session<WatchResponse[]>, OpenStream {
  ending: Session<never>["ending"];
  readonly #namespace: string;
  readonly #feed: LogFeed;
  #cancelTimer: () => void = () => {};

  constructor(
    private readonly context: ServiceContext,
    private readonly caller: Caller,
    { namespace, cursor }: WatchRequest,
    private readonly onOutput: () => void,
  ) {
    this.#namespace = context.gate.allow(caller, "read", namespace);
    if (cursor !== "" && new Cursors(this.#namespace).read(cursor) === "malformed") {
      throw invalid("cursor", "is not one that a coordinator gave out");
    }
    context.streams.add(this);
    try {
      const onError = (error: unknown): void => void this.end(context.activity.toCallerError(error));
      this.#feed = new LogFeed(context, this.#namespace, cursor, { onSteps: onOutput, onError });
    } catch (error) {
      context.streams.delete(this);
      throw error;
    }
    this.#scheduleProgress();
  }

  take(): WatchResponse[] | undefined {
    return this.#feed.ready ? this.#feed.take() : undefined;
  }

  checkAccess(): void {
    this.context.gate.allow(this.caller, "read", this.#namespace);
  }

  async end(error?: CoordinatorError): Promise<void> {
    if (this.ending !== undefined) return;
    this.ending = { error };
    this.#cancelTimer();
    this.#feed.stop();
    this.context.streams.delete(this);
    this.onOutput();
  }

  #scheduleProgress(): void {
    const { clock, rules } = this.context;
    this.#cancelTimer = clock.after(Math.min(rules.stalenessBoundMs, LONGEST_SILENCE_MS), () => {
      this.#feed.reportProgress();
      this.#scheduleProgress();
    });
  }
}
