import type { Limits } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { Emitter } from "../emitter.js";
import { CacheError, closedError, isFault } from "../error.js";
import type { Follower } from "../mirror/follower.js";
import type { Surroundings } from "../parts.js";
import type { Settings } from "../settings.js";
import type { Call } from "./call.js";
import { Dialer } from "./dialer.js";
import { Exchange, type ExchangeOwner } from "./exchange.js";
import { DEFAULT_LIMITS } from "./limits.js";
import { Watchdog } from "./watchdog.js";

const PROBE_AFTER_MS = 200;

export interface LineNotices {
  connected: { url: string };
  disconnected: { url: string; error: Error };
  fenced: { token: string };
  /** Nothing more will be sent or applied. */
  closed: undefined;
}

interface LineHooks {
  /** `exchange` or `failure` has changed. `unanswered` are the calls of a stream that ended. */
  changed(unanswered: readonly Call[]): void;
}

/** Keeps one working stream to some coordinator, and knows when to stop waiting for one. */
export class Line implements ExchangeOwner {
  readonly notices = new Emitter<LineNotices>(["connected", "disconnected", "fenced", "closed"]);
  batchesSent = 0;
  /** What calls end with at once. Undefined while they can be sent, or are worth holding for a stream. */
  failure: CacheError | undefined;
  readonly #surroundings: Surroundings;
  readonly #follower: Follower;
  readonly #hooks: LineHooks;
  readonly #timeoutMs: number;
  readonly #dialer: Dialer;
  /** Runs across streams, so that one outage costs callers the timeout once. */
  readonly #silence: Watchdog;
  #attempt: Watchdog | undefined;
  #current: Exchange | undefined;
  #lastError: CacheError | undefined;
  #cancelDial: (() => void) | undefined;
  #hungUp: (() => void) | undefined;

  constructor(settings: Settings, surroundings: Surroundings, follower: Follower, hooks: LineHooks) {
    this.#surroundings = surroundings;
    this.#follower = follower;
    this.#hooks = hooks;
    this.#timeoutMs = settings.timeoutMs;
    this.#dialer = new Dialer(settings.urls, settings.timeoutMs, surroundings.random);
    const probeAfterMs = Math.min(PROBE_AFTER_MS, settings.timeoutMs / 4);
    this.#silence = new Watchdog(surroundings.clock, settings.timeoutMs, {
      expectsAnswer: () => this.exchange?.expectsAnswer ?? true,
      silentFor: (silentMs) => (silentMs >= probeAfterMs ? this.exchange?.probe() : undefined),
      expired: () => this.#giveUp(),
    });
    follower.mirror.usage.onFull = (): void => this.exchange?.flushSoon();
    this.#silence.start();
    this.#cancelDial = surroundings.clock.after(0, () => this.#dial());
  }

  /** The stream, while operations can be sent on it. */
  get exchange(): Exchange | undefined {
    return this.#current?.open ? this.#current : undefined;
  }

  get limits(): Limits {
    return this.#follower.welcome?.limits ?? DEFAULT_LIMITS;
  }

  heard(): void {
    (this.#attempt ?? this.#silence).heard();
  }

  opened(): void {
    if (this.#hungUp !== undefined) return;
    this.#stopAttempt();
    this.#silence.heard();
    this.#dialer.succeeded();
    this.failure = this.#lastError = undefined;
    this.#hooks.changed([]);
    this.notices.emit("connected", { url: this.#dialer.url });
  }

  expectAnswer(): void {
    this.#silence.start();
  }

  fenced(token: string): void {
    this.notices.emit("fenced", { token });
  }

  ended(error: CacheError): void {
    const exchange = this.#current;
    if (this.#hungUp !== undefined || exchange === undefined) return void this.#hungUp?.();
    this.#current = undefined;
    this.#stopAttempt();
    exchange.destroy();
    // Once a stream is open, only its credentials can have become wrong; any other end is the cache's fault.
    const refused = exchange.open
      ? error.code === "UNAUTHENTICATED" || error.code === "PERMISSION_DENIED"
      : !isFault(error);
    const { message } = error;
    this.#lastError = refused || isFault(error) ? error : new CacheError("UNAVAILABLE", message, { cause: error });
    if (refused) this.#follower.refused(this.batchesSent);
    if (refused || this.failure !== undefined) this.failure = this.#lastError;
    else this.#silence.start();
    this.#cancelDial = this.#surroundings.clock.after(this.#dialer.failed(), () => this.#dial());
    this.#hooks.changed(exchange.calls);
    if (exchange.open) this.notices.emit("disconnected", { url: exchange.url, error });
  }

  /** Says goodbye if there is anybody to hear it, so that no barrier waits for this mirror. */
  async hangUp(): Promise<void> {
    const exchange = this.#current;
    this.failure = closedError();
    this.#cancelDial?.();
    this.#stopAttempt();
    this.#silence.stop();
    let cancelTimer: (() => void) | undefined;
    await new Promise<void>((resolve) => {
      this.#hungUp = resolve;
      if (!exchange?.welcomed) return resolve();
      exchange.sayGoodbye();
      cancelTimer = this.#surroundings.clock.after(this.#timeoutMs, resolve);
    });
    cancelTimer?.();
    this.#current = undefined;
    exchange?.destroy();
    this.#hooks.changed([]);
    this.notices.emit("closed", undefined);
  }

  #dial(): void {
    const { url, patienceMs } = this.#dialer;
    this.#attempt = new Watchdog(this.#surroundings.clock, patienceMs, {
      expectsAnswer: () => true,
      expired: () => this.ended(this.#silentError(patienceMs)),
    });
    this.#attempt.start();
    this.#current = new Exchange(url, this.#surroundings, this.#follower, this);
  }

  #stopAttempt(): void {
    this.#attempt?.stop();
    this.#attempt = undefined;
  }

  #giveUp(): void {
    if (this.#hungUp !== undefined) return;
    this.failure ??= this.#lastError ?? this.#silentError(this.#timeoutMs);
    if (this.exchange !== undefined) this.ended(this.failure);
    else this.#hooks.changed([]);
  }

  #silentError(silentMs: number): CacheError {
    return new CacheError("UNAVAILABLE", `the coordinator at ${this.#dialer.url} did not answer within ${silentMs}ms`);
  }
}
