import type { Host } from "./host.js";
import type { Random } from "./random.js";
import type { Scheduler } from "./scheduler.js";

/** A message that is this late can cost a client its stream or its lease. */
const STALL_MS = 100;

/** One direction of the network between a client and the coordinator. Faults change it. */
export class Path {
  /** Delays in force on top of the usual one. */
  extraMs = 0;
  #blocks = 0;
  #waiting: (() => void)[] = [];

  constructor(
    readonly scheduler: Scheduler,
    readonly random: Random,
    private readonly usualMs: number,
    readonly onStall: (forMs: number) => void,
  ) {}

  get blocked(): boolean {
    return this.#blocks > 0;
  }

  delayMs(): number {
    const { random, usualMs } = this;
    const delayMs = random.scaled(usualMs / 4, usualMs * (random.chance(0.03) ? 30 : 2));
    if (delayMs >= STALL_MS) this.onStall(delayMs);
    return delayMs + this.extraMs * random.next();
  }

  block(): void {
    this.#blocks++;
  }

  /** Each connection sends again when its own timer says so, so a new one can overtake an old one. */
  unblock(): void {
    if (--this.#blocks > 0) return;
    for (const resume of this.#waiting.splice(0)) this.scheduler.after(this.random.scaled(0.1, 500), resume);
  }

  whenUnblocked(resume: () => void): void {
    this.#waiting.push(resume);
  }
}

/** One direction of a connection. Like TCP it keeps the order, and loses only a tail. */
export class Pipe {
  readonly #queue: { readonly dueMs: number; readonly deliver: () => void }[] = [];
  #pumping = false;

  constructor(
    private readonly path: Path,
    private readonly receiver: Host,
  ) {}

  send(deliver: () => void): void {
    this.#queue.push({ dueMs: this.path.scheduler.nowMs + this.path.delayMs(), deliver });
    this.#pumpWhenDue();
  }

  /** Some of what is on its way never arrives. */
  loseTail(): void {
    this.#queue.length = Math.floor(this.path.random.between(0, this.#queue.length + 1));
  }

  #pumpWhenDue(): void {
    const [next] = this.#queue;
    if (this.#pumping || next === undefined) return;
    this.#pumping = true;
    this.path.scheduler.after(next.dueMs - this.path.scheduler.nowMs, this.#pump);
  }

  readonly #pump = (): void => {
    const { path } = this;
    if (path.blocked) return void path.whenUnblocked(this.#pump);
    this.receiver.run(() => {
      // One read from a socket may hold several messages, with no promise settling between them.
      do this.#queue.shift()?.deliver();
      while ((this.#queue[0]?.dueMs ?? Number.POSITIVE_INFINITY) <= path.scheduler.nowMs && path.random.chance(0.5));
      this.#pumping = false;
      this.#pumpWhenDue();
    });
  };
}
