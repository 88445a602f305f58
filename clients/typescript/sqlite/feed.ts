import { performance } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import type { BarrierOptions, Cache, Duration } from "../api.js";
import { choiceArgument, durationArgument, flagArgument, optionsArgument, textArgument } from "../arguments.js";
import { CacheError, invalid, isFault, kindOf } from "../error.js";
import { isBusy } from "./connection.js";
import type { GapScope } from "./delivery.js";
import { Forwarder } from "./forwarder.js";
import { LogReader } from "./log-reader.js";
import { SOURCE_OPTIONS, type SourceOptions, subscriptionOf } from "./subscription.js";

export interface FeedOptions extends SourceOptions {
  /** Names the watermark. Give each namespace that is fed from one file its own. Default: "default". */
  name?: string;
  /** How often to look for commits. Default: "50ms". */
  interval?: Duration;
  /** What to invalidate when changes were lost. Only "namespace", the default, reaches entries by their row tags. */
  gapScope?: GapScope;
  /** Called when changes were lost. */
  onGap?: () => void;
  /** Called when the feed meets a new obstacle. It keeps trying. Default: a process warning. */
  onError?: (error: Error) => void;
}

export interface Feed {
  /** Resolves once the coordinator has accepted every change committed before the call, and throws otherwise. */
  flush(options?: BarrierOptions): Promise<void>;
  /** Stops, and stores the watermark. The triggers stay, so the next start misses nothing. */
  close(): Promise<void>;
}

/** The drivers block the event loop while they wait for a lock, so the feed does its waiting between tries. */
const BUSY_TIMEOUT_MS = 20;
/** How long a locked database is put up with before a call fails, or the feed reports it. */
const LOCKED_PATIENCE_MS = 30_000;
const CLOSE_PATIENCE_MS = 1000;
/** Each save takes the write lock from the application. */
const SAVE_INTERVAL_MS = 1000;
const RETRY_MS = 250;
const MAX_INTERVAL_MS = 3_600_000;

const FEED_OPTIONS = [...SOURCE_OPTIONS, "name", "interval", "gapScope", "onGap", "onError"];

const warn = (error: Error): void => process.emitWarning(`oncecache feed: ${error.message}`);

function callbackArgument<Callback>(name: string, value: Callback): Callback {
  if (typeof value !== "function") throw invalid(`${name} must be a function: got ${kindOf(value)}`);
  return value;
}

async function whenUnlocked<T>(patienceMs: number, attempt: () => T | Promise<T>): Promise<T> {
  const deadlineMs = performance.now() + patienceMs;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadlineMs) throw error;
      await sleep(BUSY_TIMEOUT_MS);
    }
  }
}

class RunningFeed implements Feed {
  readonly #reader: LogReader;
  readonly #forwarder: Forwarder;
  readonly #onError: (error: Error) => void;
  readonly #stop = new AbortController();
  /** Polls and flushes take turns. */
  #turn: Promise<unknown> = Promise.resolve();
  #savedAtMs = Number.NEGATIVE_INFINITY;
  #lockedSinceMs: number | undefined;
  #reported: string | undefined;
  #closed: Promise<void> | undefined;

  constructor(reader: LogReader, forwarder: Forwarder, onError: (error: Error) => void) {
    this.#reader = reader;
    this.#forwarder = forwarder;
    this.#onError = onError;
  }

  async flush(options?: BarrierOptions): Promise<void> {
    const given = optionsArgument("flush", options, ["waitForMirrors"]);
    const waitForMirrors = flagArgument("waitForMirrors", given.waitForMirrors);
    await whenUnlocked(LOCKED_PATIENCE_MS, () => this.#inTurn(() => this.#drain()));
    if (waitForMirrors) await this.#inTurn(() => this.#forwarder.awaitMirrors());
  }

  close(): Promise<void> {
    this.#stop.abort();
    this.#closed ??= this.#inTurn(async () => {
      try {
        if (this.#forwarder.unsaved) await whenUnlocked(CLOSE_PATIENCE_MS, () => this.#forwarder.save());
      } catch (error) {
        // Nothing is lost: an older watermark only repeats some invalidations.
        this.#onError(new Error(`the watermark was not stored: ${(error as Error).message}`, { cause: error }));
      } finally {
        this.#reader.connection.close();
      }
    });
    return this.#closed;
  }

  /** Never rejects, unless `onError` throws. */
  async run(intervalMs: number): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      let waitMs = intervalMs;
      try {
        await this.#poll();
      } catch (error) {
        if (!signal.aborted) this.#report(error as Error);
        if (!isBusy(error)) waitMs = Math.max(intervalMs, RETRY_MS);
      }
      await sleep(waitMs, undefined, { signal }).catch(() => {});
    }
  }

  #poll(): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#stop.signal.aborted || this.#reader.connection.inTransaction) return;
      await this.#drain();
      this.#reported = undefined;
      this.#lockedSinceMs = undefined;
    });
  }

  async #drain(): Promise<void> {
    let more = true;
    while (more) {
      if (this.#stop.signal.aborted) throw new Error("the feed is closed");
      this.#saveIfDue();
      more = await this.#forwarder.forwardPage();
    }
    const { problems } = this.#reader.installation;
    if (problems.length > 0) throw new Error(problems.join("; "));
  }

  /** A watermark that cannot be stored now is stored later, and must not hold up the invalidations. */
  #saveIfDue(): void {
    if (!this.#forwarder.unsaved || performance.now() - this.#savedAtMs < SAVE_INTERVAL_MS) return;
    this.#savedAtMs = performance.now();
    try {
      if (!this.#reader.connection.inTransaction && !this.#reader.connection.replaced) this.#forwarder.save();
    } catch (error) {
      if (!isBusy(error)) this.#report(error as Error);
    }
  }

  #report(error: Error): void {
    if (isBusy(error)) {
      this.#lockedSinceMs ??= performance.now();
      if (performance.now() - this.#lockedSinceMs < LOCKED_PATIENCE_MS) return;
    }
    const obstacle = String(Object(error).code ?? error.message);
    if (obstacle !== this.#reported) this.#onError(error);
    this.#reported = obstacle;
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => {});
    return result;
  }
}

/**
 * Installs the log and its triggers, then turns every committed change into invalidations until `close`.
 * It starts without a coordinator, but not with credentials that the coordinator refuses.
 */
export async function startFeed(cache: Cache<unknown>, options: FeedOptions): Promise<Feed> {
  if (typeof cache?.invalidate !== "function") throw invalid(`startFeed needs a cache first: got ${kindOf(cache)}`);
  const given = optionsArgument("startFeed", options, FEED_OPTIONS);
  const subscription = subscriptionOf({ ...options });
  const name = textArgument("name", given.name ?? "default");
  const gapScope = choiceArgument<GapScope>("gapScope", given.gapScope, ["namespace", "table"]);
  const onGap = callbackArgument("onGap", options.onGap ?? ((): void => {}));
  const onError = callbackArgument("onError", options.onError ?? warn);
  const intervalMs = durationArgument("interval", given.interval ?? "50ms");
  if (intervalMs === 0 || intervalMs > MAX_INTERVAL_MS) throw invalid("interval must be from 1ms to 1h");

  const feed = await whenUnlocked(LOCKED_PATIENCE_MS, () => {
    const reader = new LogReader(options.database, subscription, BUSY_TIMEOUT_MS);
    try {
      return new RunningFeed(reader, new Forwarder(cache, reader, { name, subscription, gapScope, onGap }), onError);
    } catch (error) {
      reader.connection.close();
      throw error;
    }
  });
  try {
    await feed.flush();
  } catch (error) {
    const refused = error instanceof CacheError && !isFault(error);
    if (refused) {
      await feed.close();
      throw error;
    }
  }
  void feed.run(intervalMs);
  return feed;
}
