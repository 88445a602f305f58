/** Gets the revision in the heartbeat's answer, or undefined if the stream ended first. */
type Waiter = (revision: number | undefined) => void;

interface Heartbeat {
  readonly id: number;
  readonly sentAtMs: number;
  readonly waiters: readonly Waiter[];
}

/** One stream's heartbeats that are due or unanswered. */
export class Heartbeats {
  #unanswered: Heartbeat[] = [];
  #due: Waiter[] | undefined;
  #lastId = 0;

  get outstanding(): boolean {
    return this.#due !== undefined || this.#unanswered.length > 0;
  }

  /** Asks for a heartbeat in the next batch. */
  request(waiter?: Waiter): void {
    this.#due ??= [];
    if (waiter !== undefined) this.#due.push(waiter);
  }

  /** The id to send now; 0 if none is due. */
  take(clock: { now(): number }): number {
    if (this.#due === undefined) return 0;
    this.#unanswered.push({ id: ++this.#lastId, sentAtMs: clock.now(), waiters: this.#due });
    this.#due = undefined;
    return this.#lastId;
  }

  /** Removes the heartbeats that an answer stands for, oldest first. */
  answered(id: number): Heartbeat[] {
    return this.#unanswered.splice(0, this.#unanswered.findLastIndex((heartbeat) => heartbeat.id <= id) + 1);
  }

  abandon(): void {
    const waiters = [...this.#unanswered.flatMap((heartbeat) => heartbeat.waiters), ...(this.#due ?? [])];
    this.#unanswered = [];
    this.#due = undefined;
    for (const waiter of waiters) waiter(undefined);
  }
}
