import type { Clock } from "../../../proto/contract/clock.js";

const MAX_TICK_MS = 50;
const MIN_TICKS = 8;

export interface Watched {
  /** Whether silence means anything just now. */
  expectsAnswer(): boolean;
  /** Called on each tick until the limit. */
  silentFor?(silentMs: number): void;
  expired(): void;
}

/**
 * Measures silence in time during which this process was running. After a blocked event loop or a SIGSTOP the timers
 * fire before the sockets are read, and a plain timeout would blame the coordinator for an answer that is already here.
 */
export class Watchdog {
  readonly #clock: Clock;
  readonly #limitMs: number;
  readonly #tickMs: number;
  readonly #watched: Watched;
  #silentMs = 0;
  #countedUpToMs = 0;
  #cancelTick: (() => void) | undefined;

  constructor(clock: Clock, limitMs: number, watched: Watched) {
    this.#clock = clock;
    this.#limitMs = limitMs;
    this.#tickMs = Math.min(MAX_TICK_MS, Math.max(1, limitMs / MIN_TICKS));
    this.#watched = watched;
  }

  /** Something is expected now. It stops by itself once nothing is. */
  start(): void {
    if (this.#cancelTick === undefined) this.#schedule();
  }

  heard(): void {
    this.#silentMs = 0;
    this.#countedUpToMs = this.#clock.now();
  }

  stop(): void {
    this.#cancelTick?.();
    this.#cancelTick = undefined;
  }

  #schedule(): void {
    this.#countedUpToMs = this.#clock.now();
    this.#cancelTick = this.#clock.after(Math.min(this.#tickMs, this.#limitMs - this.#silentMs), () => this.#tick());
  }

  #tick(): void {
    this.#cancelTick = undefined;
    if (!this.#watched.expectsAnswer()) return void this.heard();
    this.#silentMs += Math.min(this.#clock.now() - this.#countedUpToMs, 2 * this.#tickMs);
    // Within a millisecond, which is all that timers resolve.
    if (this.#silentMs > this.#limitMs - 1) return void this.#watched.expired();
    this.#schedule();
    this.#watched.silentFor?.(this.#silentMs);
  }
}
