import type { Address } from "../../core/commands.js";
import { cancelled, overloaded } from "../../core/error.js";
import type { Interrupt } from "../interrupt.js";
import type { Blobs, Store } from "./store.js";
import type { FinalAcquireAnswer, Operation, WaitAnswer } from "./wire.js";

/** The most that a lost notice can cost. */
const POLL_INTERVAL_MS = 1000;

export interface Caller {
  readonly store: Store;
  readonly operation: Operation & Address;
  readonly interrupt: Interrupt;
  resolve(answer: FinalAcquireAnswer, blobs: Blobs, waited: boolean): void;
  reject(error: Error): void;
}

interface Wait {
  /** The serial at which it began. */
  readonly since: number;
  /** The lease it was last told to wait for. */
  lease: number;
  asking: boolean;
}

/** The callers that wait here for one key, oldest first. */
interface Line {
  readonly waits: Map<Caller, Wait>;
  /** The serial at which Redis last listed this coordinator as waiting. */
  enlistedAt: number;
  timer: NodeJS.Timeout | undefined;
}

/** Sends Acquires, and sends those that must wait again whenever their key's lease may have ended. */
export class Waiters {
  /** By namespace, then key. */
  readonly #lines = new Map<string, Map<string, Line>>();

  constructor(private readonly maxWaitersPerKey: number) {}

  ask(caller: Caller): void {
    caller.store.submit<FinalAcquireAnswer | WaitAnswer>(caller.operation, undefined, {
      resolve: (answer, blobs) =>
        answer.kind === "wait" ? this.#join(caller, answer) : caller.resolve(answer, blobs, false),
      reject: caller.reject,
    });
  }

  count(namespace: string, key?: string): number {
    const lines = this.#lines.get(namespace);
    if (key !== undefined) return lines?.get(key)?.waits.size ?? 0;
    return [...(lines?.values() ?? [])].reduce((sum, line) => sum + line.waits.size, 0);
  }

  wake(namespace: string, key: string): void {
    const line = this.#lines.get(namespace)?.get(key);
    if (line) this.#wake(line);
  }

  wakeAll(): void {
    for (const lines of this.#lines.values()) for (const line of lines.values()) this.#wake(line);
  }

  #wake(line: Line): void {
    for (const [caller, wait] of line.waits) this.#askAgain(line, caller, wait, false);
  }

  #join(caller: Caller, answer: WaitAnswer): void {
    const { namespace, key } = caller.operation;
    const lines = this.#lines.get(namespace) ?? new Map<string, Line>();
    const line = lines.get(key) ?? { waits: new Map(), enlistedAt: 0, timer: undefined };
    this.#lines.set(namespace, lines.set(key, line));
    line.enlistedAt = answer.serial;
    if (line.waits.size >= this.maxWaitersPerKey) {
      caller.reject(overloaded("maxWaitersPerKey", this.maxWaitersPerKey));
      return;
    }
    const wait = { since: answer.serial, lease: answer.lease, asking: false };
    line.waits.set(caller, wait);
    // A question that is under way may be answered with a lease, which the caller must get in order to give it back.
    caller.interrupt.onRaise = () => {
      if (!wait.asking && line.waits.has(caller)) this.#fail(line, caller, cancelled());
    };
    this.#keepWaiting(line, caller, answer);
  }

  #keepWaiting(line: Line, caller: Caller, answer: WaitAnswer): void {
    line.enlistedAt = answer.serial;
    if (caller.interrupt.raised) this.#fail(line, caller, cancelled());
    else this.#schedulePoll(line, answer.lapsesInMs);
  }

  /** A poll asks for the oldest caller alone, and for the others only if something has changed. */
  #askAgain(line: Line, caller: Caller, wait: Wait, isPoll: boolean): void {
    if (wait.asking) return;
    wait.asking = true;
    caller.store.submit<FinalAcquireAnswer | WaitAnswer>({ ...caller.operation, since: wait.since }, undefined, {
      resolve: (answer, blobs) => {
        const changed = answer.kind !== "wait" || answer.lease !== wait.lease;
        if (isPoll && changed) this.#wake(line);
        wait.asking = false;
        if (answer.kind === "wait") {
          wait.lease = answer.lease;
          this.#keepWaiting(line, caller, answer);
        } else {
          this.#leave(line, caller);
          caller.resolve(answer, blobs, true);
        }
      },
      reject: (error) => {
        if (isPoll) this.#wake(line);
        this.#fail(line, caller, error);
      },
    });
  }

  #schedulePoll(line: Line, lapsesInMs: number): void {
    line.timer ??= setTimeout(
      () => {
        line.timer = undefined;
        const [oldest] = line.waits;
        if (oldest) this.#askAgain(line, ...oldest, true);
      },
      Math.min(lapsesInMs + 1, POLL_INTERVAL_MS),
    ).unref();
  }

  #fail(line: Line, caller: Caller, error: Error): void {
    this.#leave(line, caller);
    caller.reject(error);
  }

  #leave(line: Line, caller: Caller): void {
    line.waits.delete(caller);
    if (line.waits.size > 0) {
      this.#schedulePoll(line, POLL_INTERVAL_MS);
      return;
    }
    const { namespace, key } = caller.operation;
    clearTimeout(line.timer);
    const lines = this.#lines.get(namespace);
    lines?.delete(key);
    if (lines?.size === 0) this.#lines.delete(namespace);
    // Should this fail, the listing runs out by itself.
    caller.store.run({ op: "leave", namespace, key, serial: line.enlistedAt }).catch(() => {});
  }
}
