interface Waiting {
  readonly start: () => void;
  next: Waiting | undefined;
}

/** Runs at most `width` tasks at a time, in the order they came. Its callers bound how many may wait. */
export class Turns {
  #free: number;
  /** A linked list, because releasing a dataset queues every one of its chunks at once. */
  #first: Waiting | undefined;
  #last: Waiting | undefined;

  constructor(width: number) {
    this.#free = width;
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((start) => this.#enqueue({ start, next: undefined }));
    try {
      return await task();
    } finally {
      const waiting = this.#first;
      this.#first = waiting?.next;
      if (this.#first === undefined) this.#last = undefined;
      if (waiting === undefined) this.#free++;
      else waiting.start();
    }
  }

  #enqueue(waiting: Waiting): void {
    if (this.#last === undefined) this.#first = waiting;
    else this.#last.next = waiting;
    this.#last = waiting;
  }
}

/** Visits every item, `width` at a time. After a failure it starts no more, and rejects once the rest have ended. */
export async function visitAll<T>(items: Iterable<T>, width: number, visit: (item: T) => Promise<void>): Promise<void> {
  const queue = items[Symbol.iterator]();
  const failures: unknown[] = [];
  const work = async (): Promise<void> => {
    while (failures.length === 0) {
      const next = queue.next();
      if (next.done) return;
      await visit(next.value).catch((error: unknown) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: width }, work));
  if (failures.length > 0) throw failures[0];
}
