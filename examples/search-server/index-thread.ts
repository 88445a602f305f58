import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { HttpError } from "./http-error.js";
import type { Query } from "./query.js";

export interface IndexStats {
  readonly fingerprint: string;
  readonly k: number;
  readonly labels: number;
  readonly kmers: number;
}

const MAX_QUEUED_SEARCHES = 256;

/**
 * An index on a thread of its own. The client renews leases from the main thread's event loop: were a search to
 * block that for longer than the lease TTL, another server would take over and compute the same result.
 */
export class IndexThread {
  readonly #worker: Worker;
  readonly #queue: ((answer: string) => void)[] = [];
  /** The current build counts as one user, and each request that started under it as another. */
  #users = 1;

  private constructor(
    worker: Worker,
    readonly stats: IndexStats,
  ) {
    // With no listener for "error", a thread that runs out of memory ends the process, and its leases pass on.
    this.#worker = worker.on("message", (answer: string) => this.#queue.shift()?.(answer));
  }

  static async build(fastaPath: string): Promise<IndexThread> {
    const worker = new Worker(new URL("./index-worker.js", import.meta.url), { workerData: fastaPath });
    const [stats] = await once(worker, "message");
    return new IndexThread(worker, stats);
  }

  /** Resolves to the answer as JSON text. */
  async search(query: Query): Promise<string> {
    if (this.#queue.length >= MAX_QUEUED_SEARCHES)
      throw new HttpError(503, `${MAX_QUEUED_SEARCHES} searches are queued`);
    this.#worker.postMessage(query);
    return new Promise((resolve) => this.#queue.push(resolve));
  }

  /** Keeps the thread until the matching `release`, so that a request outlives a rebuild. */
  retain(): this {
    this.#users++;
    return this;
  }

  release(): void {
    if (--this.#users === 0) this.#worker.postMessage("end");
  }
}
