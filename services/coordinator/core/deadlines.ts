/** Something to do at a time. It belongs to at most one queue. */
export abstract class Deadline {
  dueMs = 0;
  /** Where it sits in its queue's heap; -1 when it is not scheduled. */
  slot = -1;

  abstract onDue(): void;
}

export class Alarm extends Deadline {
  constructor(readonly onDue: () => void) {
    super();
  }
}

/** A binary heap whose members know their place, so that cancelling one leaves nothing behind. */
export class DeadlineQueue {
  readonly #heap: Deadline[] = [];

  get nextDueMs(): number {
    return this.#heap[0]?.dueMs ?? Number.POSITIVE_INFINITY;
  }

  /** Schedules the deadline, or moves it. */
  schedule(deadline: Deadline, dueMs: number): void {
    deadline.dueMs = dueMs;
    if (deadline.slot < 0) deadline.slot = this.#heap.push(deadline) - 1;
    this.#settle(deadline, deadline.slot);
  }

  cancel(deadline: Deadline): void {
    const { slot } = deadline;
    if (slot < 0) return;
    deadline.slot = -1;
    const last = this.#heap.pop() as Deadline;
    if (last !== deadline) this.#settle(last, slot);
  }

  /** Runs the earliest deadline if it is due, and says whether there was one. */
  runNext(nowMs: number): boolean {
    const first = this.#heap[0];
    if (first === undefined || first.dueMs > nowMs) return false;
    this.cancel(first);
    first.onDue();
    return true;
  }

  #settle(deadline: Deadline, from: number): void {
    const heap = this.#heap;
    let slot = from;
    while (slot > 0) {
      const parent = heap[(slot - 1) >> 1] as Deadline;
      if (parent.dueMs <= deadline.dueMs) break;
      slot = this.#move(parent, slot);
    }
    for (let left = 2 * slot + 1; left < heap.length; left = 2 * slot + 1) {
      const first = heap[left] as Deadline;
      const second = heap[left + 1];
      const child = second !== undefined && second.dueMs < first.dueMs ? second : first;
      if (child.dueMs >= deadline.dueMs) break;
      slot = this.#move(child, slot);
    }
    this.#move(deadline, slot);
  }

  /** Returns the slot that the deadline left. */
  #move(deadline: Deadline, slot: number): number {
    const vacated = deadline.slot;
    this.#heap[slot] = deadline;
    deadline.slot = slot;
    return vacated;
  }
}
