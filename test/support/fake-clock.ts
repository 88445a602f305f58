/** A Clock that moves only when told to. */
export class FakeClock {
  #nowMs = 0;
  #timers = new Set();

  now() {
    return this.#nowMs;
  }

  after(delayMs, callback) {
    const timer = { atMs: this.#nowMs + Math.max(0, delayMs), callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  soon(callback) {
    setImmediate(callback);
  }

  /** Fires the timers that fall due, in order, letting promises settle after each. */
  async advance(ms) {
    const endMs = this.#nowMs + ms;
    for (;;) {
      await new Promise(setImmediate);
      await new Promise(setImmediate);
      const [next] = [...this.#timers].filter((timer) => timer.atMs <= endMs).sort((a, b) => a.atMs - b.atMs);
      if (!next) break;
      this.#timers.delete(next);
      this.#nowMs = Math.max(this.#nowMs, next.atMs);
      next.callback();
    }
    this.#nowMs = endMs;
  }
}
