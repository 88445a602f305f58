import type { Clock } from "../../../proto/contract/clock.js";
import type { Random } from "./random.js";
import type { Scheduler } from "./scheduler.js";

/** One simulated process: its monotonic clock, and whether its callbacks run. */
export class Host implements Clock {
  dead = false;
  readonly #originMs: number;
  #pauses = 0;
  #backlog: { readonly timer: boolean; readonly callback: () => void }[] = [];

  constructor(
    private readonly scheduler: Scheduler,
    private readonly random: Random,
  ) {
    this.#originMs = scheduler.nowMs - random.scaled(1, 1e7);
  }

  get running(): boolean {
    return !this.dead && this.#pauses === 0;
  }

  now(): number {
    return this.scheduler.nowMs - this.#originMs;
  }

  after(delayMs: number, callback: () => void): () => void {
    let cancelled = false;
    const fire = (): void => (cancelled ? undefined : callback());
    const cancel = this.scheduler.after(Math.max(1, Math.ceil(delayMs)), () => this.run(fire, true));
    return () => {
      cancelled = true;
      cancel();
    };
  }

  /** A busy event loop takes a while to come round. */
  soon(callback: () => void): void {
    const delayMs = this.random.chance(0.1) ? this.random.scaled(0.1, 10) : 0;
    this.scheduler.after(delayMs, () => this.run(callback));
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Runs the callback now, when the process continues, or never. */
  run(callback: () => void, timer = false): void {
    if (this.running) callback();
    else if (!this.dead) this.#backlog.push({ timer, callback });
  }

  pause(): void {
    this.#pauses++;
  }

  /** As in Node, the timers that fell due fire before the sockets are read. */
  resume(): void {
    if (--this.#pauses > 0) return;
    const backlog = this.#backlog.sort((a, b) => Number(b.timer) - Number(a.timer));
    this.#backlog = [];
    for (const { timer, callback } of backlog) this.scheduler.after(0, () => this.run(callback, timer));
  }
}
