import { LRUCache } from "lru-cache";
import type { Clock } from "../../../proto/contract/clock.js";
import { normalPath } from "../../../proto/contract/dataset.js";
import type { Selector } from "../../../proto/contract/selector-index.js";
import type { Manifest } from "./api.js";
import type { Counters } from "./counters.js";
import { hasCode, type SourceManifest } from "./source.js";

const MAX_BYTES = 64 * 1024 * 1024;
/** What a 64-character string and its place in an array take. */
const ID_COST_BYTES = 88;

type Fetch = (path: string, known: SourceManifest | undefined) => Promise<SourceManifest>;

/** The manifests of files that are not staged. */
export class Manifests {
  readonly #known = new LRUCache<string, { manifest: SourceManifest; askedAtMs: number }>({
    maxSize: MAX_BYTES,
    // One that is larger than the whole cache still has to stay, or every read of its file would fetch it again.
    sizeCalculation: ({ manifest }, path) =>
      Math.min(MAX_BYTES, 256 + 2 * path.length + ID_COST_BYTES * manifest.chunkIds.length),
  });
  readonly #flights = new Map<string, { manifest: Promise<Manifest>; askedAtMs: number }>();

  constructor(
    private readonly fetch: Fetch,
    private readonly clock: Clock,
    private readonly counters: Counters,
  ) {}

  /** Trusts one for `ttlMs` from when it was asked for, and beyond that only while the source cannot be reached. */
  get(path: string, ttlMs: number): Manifest | Promise<Manifest> {
    const askedAtMs = this.clock.now();
    const trusted = [this.#known.get(path), this.#flights.get(path)].find(
      (answer) => answer !== undefined && askedAtMs < answer.askedAtMs + ttlMs,
    );
    if (trusted !== undefined) {
      this.counters.manifestHits++;
      return trusted.manifest;
    }
    this.counters.manifestMisses++;
    const flight = {
      askedAtMs,
      manifest: this.#ask(path, askedAtMs, (): boolean => this.#flights.get(path) === flight),
    };
    this.#flights.set(path, flight);
    return flight.manifest;
  }

  /** An answer that is on its way may predate the change, so it goes to those already waiting and is not kept. */
  forget(path: string): void {
    this.#known.delete(path);
    this.#flights.delete(path);
  }

  /** A manifest's key is its file's path. It has no tags and no subject. */
  outdate({ kind, value }: Selector): void {
    if (kind === "key") this.forget(normalPath(value));
    if (kind !== "prefix" && kind !== "all") return;
    for (const path of [...this.#known.keys(), ...this.#flights.keys()]) {
      if (path.startsWith(value)) this.forget(path);
    }
  }

  async #ask(path: string, askedAtMs: number, isLatest: () => boolean): Promise<Manifest> {
    try {
      const manifest = await this.fetch(path, this.#known.peek(path)?.manifest);
      if (isLatest()) this.#known.set(path, { manifest, askedAtMs });
      return manifest;
    } catch (error) {
      const expired = this.#known.peek(path);
      if (expired !== undefined && hasCode(error, "UNAVAILABLE")) return expired.manifest;
      this.#known.delete(path);
      throw error;
    } finally {
      if (isLatest()) this.#flights.delete(path);
    }
  }
}
