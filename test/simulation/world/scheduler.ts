import { nextTick } from "node:process";

interface Task {
  readonly atMs: number;
  run: (() => void) | undefined;
}

/** A run that takes more steps than this is looping without letting time pass. */
const MAX_STEPS = 2_000_000;
const STAMP_MS = 1 / 1024;

/** Simulated time. It runs one task at a time, and lets every promise settle before the next. */
export class Scheduler {
  nowMs = 0;
  steps = 0;
  /** Latest first, and among equals the last scheduled first. */
  readonly #tasks: Task[] = [];

  /** The time, different at every call, so that the history has one order. */
  readonly stamp = (): number => {
    this.nowMs += STAMP_MS;
    return this.nowMs;
  };

  after(delayMs: number, run: () => void): () => void {
    const task: Task = { atMs: this.nowMs + Math.max(0, delayMs), run };
    this.#tasks.splice(this.#tasks.findLastIndex(({ atMs }) => atMs > task.atMs) + 1, 0, task);
    return () => {
      task.run = undefined;
    };
  }

  /** Runs until `endMs`, or until `done` holds. */
  async run(endMs: number, done = (): boolean => false): Promise<void> {
    for (;;) {
      // Node runs the next tick only when no promise callback is left.
      await new Promise(nextTick);
      while (this.#tasks.length > 0 && this.#tasks.at(-1)?.run === undefined) this.#tasks.pop();
      const task = this.#tasks.at(-1);
      if (done()) return;
      if (task === undefined || task.atMs > endMs) break;
      if (++this.steps > MAX_STEPS) throw new Error(`no end after ${MAX_STEPS} steps, at ${this.nowMs} ms`);
      this.#tasks.pop();
      this.nowMs = Math.max(this.nowMs, task.atMs);
      task.run?.();
    }
    this.nowMs = Math.max(this.nowMs, endMs);
  }
}
