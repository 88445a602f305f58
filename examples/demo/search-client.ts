import type { IndexStats } from "../search-server/index-thread.js";

export interface Answer {
  readonly body: string;
  /** The `source` of the server's handle. */
  readonly source: string | null;
  readonly state: string | null;
  readonly elapsedMs: number;
}

/** Calls one example search server. */
export class SearchClient {
  constructor(readonly url: string) {}

  async search(body: string, signal?: AbortSignal): Promise<Answer> {
    const startMs = performance.now();
    const response = await this.#call("/search", { method: "POST", body, signal });
    return {
      body: await response.text(),
      source: response.headers.get("x-cache-source"),
      state: response.headers.get("x-cache-state"),
      elapsedMs: performance.now() - startMs,
    };
  }

  async searchesStarted(): Promise<number> {
    return (await this.#json<{ started: number }>("GET", "/counters")).started;
  }

  stats(): Promise<IndexStats> {
    return this.#json("GET", "/stats");
  }

  rebuild(): Promise<IndexStats & { removed: number }> {
    return this.#json("POST", "/rebuild");
  }

  async #json<T>(method: string, path: string): Promise<T> {
    return (await this.#call(path, { method })).json() as Promise<T>;
  }

  async #call(path: string, init: RequestInit): Promise<Response> {
    const response = await fetch(this.url + path, init);
    if (!response.ok) throw new Error(`${path} answered ${response.status}: ${await response.text()}`);
    return response;
  }
}
