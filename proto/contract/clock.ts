import { hrtime } from "node:process";

/** All the time that the coordinator and the client know. Tests and the simulation pass their own. */
export interface Clock {
  /** Monotonic milliseconds from an arbitrary start. */
  now(): number;
  /** Calls back once after a delay of any length, without keeping the process alive. Returns a way to cancel. */
  after(delayMs: number, callback: () => void): () => void;
  /** Calls back once the I/O that is ready now has been handled. */
  soon(callback: () => void): void;
}

/** setTimeout fires at once when asked to wait longer than this, about 25 days. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

const [START_SECONDS] = hrtime();

export const systemClock: Clock = {
  // Every mirror hit reads this, and `performance.now` spends a fifth of its time checking its receiver.
  now() {
    const time = hrtime();
    return (time[0] - START_SECONDS) * 1e3 + time[1] / 1e6;
  },
  after(delayMs, callback) {
    let timer: NodeJS.Timeout;
    const wait = (leftMs: number): void => {
      const next = leftMs > LONGEST_TIMEOUT_MS ? (): void => wait(leftMs - LONGEST_TIMEOUT_MS) : callback;
      timer = setTimeout(next, Math.min(Math.max(0, Math.ceil(leftMs)), LONGEST_TIMEOUT_MS)).unref();
    };
    wait(delayMs);
    return () => clearTimeout(timer);
  },
  soon(callback) {
    setImmediate(callback);
  },
};

const RESOLVED = Promise.resolve();

/**
 * Calls back when the present callback has returned and its chains of promises have run as far as they can. What an
 * HTTP/2 read's handler writes by then leaves with that read, and anything later a whole turn of the event loop after.
 */
export function afterPromises(callback: () => void): void {
  void RESOLVED.then(() => process.nextTick(callback));
}
