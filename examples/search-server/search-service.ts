import type { ServerResponse } from "node:http";
import { basename } from "node:path";
import { type Cache, releaseOnResponse } from "oncecache";
import { IndexThread } from "./index-thread.js";
import { type Query, searchKey } from "./query.js";

/** Searches one FASTA file, through the cache if there is one. */
export class SearchService {
  readonly counters = { started: 0, finished: 0 };
  readonly #fastaPath: string;
  readonly #subject: string;
  readonly #cache: Cache<string> | undefined;
  #announced = false;
  #lastRebuild: Promise<unknown> = Promise.resolve();

  private constructor(
    public index: IndexThread,
    fastaPath: string,
    cache: Cache<string> | undefined,
  ) {
    this.#fastaPath = fastaPath;
    this.#subject = `index:${basename(fastaPath)}`;
    this.#cache = cache;
    // Only once for each build: a server with an older index must not take the subject back at every reconnection.
    cache?.on("connected", () => {
      if (!this.#announced) void this.#announce();
    });
  }

  static async open(fastaPath: string, cache: Cache<string> | undefined): Promise<SearchService> {
    const service = new SearchService(await IndexThread.build(fastaPath), fastaPath, cache);
    await service.#announce();
    return service;
  }

  /** Resolves to the answer. What then becomes of `response` is reported as its delivery. */
  async search(query: Query, response: ServerResponse): Promise<string> {
    const index = this.index.retain();
    try {
      if (!this.#cache) return await this.#compute(index, query);

      const { fingerprint } = index.stats;
      const handle = await this.#cache.acquire(searchKey(query, fingerprint), { subject: this.#subject, fingerprint });
      if (!handle.hit) {
        try {
          await handle.publish(await this.#compute(index, query));
        } catch (error) {
          await handle.fail(error);
          throw error;
        }
      }
      response.setHeader("x-cache-source", handle.source);
      if (handle.state) response.setHeader("x-cache-state", handle.state);
      releaseOnResponse(handle, response);
      return handle.value;
    } finally {
      index.release();
    }
  }

  /** Reads the file again, and resolves to the number of results that went. A bad file leaves the index as it was. */
  rebuild(): Promise<number> {
    const rebuilt = this.#lastRebuild.then(async () => {
      const previous = this.index;
      this.index = await IndexThread.build(this.#fastaPath);
      previous.release();
      return this.#announce();
    });
    this.#lastRebuild = rebuilt.catch(() => {});
    return rebuilt;
  }

  async #compute(index: IndexThread, query: Query): Promise<string> {
    this.counters.started++;
    const answer = await index.search(query);
    this.counters.finished++;
    return answer;
  }

  async #announce(): Promise<number> {
    this.#announced = true;
    try {
      return (await this.#cache?.setFingerprint(this.#subject, this.index.stats.fingerprint))?.removed ?? 0;
    } catch (error) {
      this.#announced = false;
      console.error(`the coordinator did not take the index's fingerprint: ${(error as Error).message}`);
      return 0;
    }
  }
}
