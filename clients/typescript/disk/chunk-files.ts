import { lstat, readdir } from "node:fs/promises";
import { join } from "node:path";
import { Turns, visitAll } from "../../../proto/contract/turns.js";
import { erase } from "./erase.js";
import { Latency } from "./latency.js";
import { CHUNKS } from "./layout.js";
import { readSealedInto, TRAILER_BYTES, writeSealed } from "./sealed-file.js";

const MAX_OPEN_FILES = 32;

/** What the disk has done, over all the pools that a client has had. */
export class DiskMeters {
  errors = 0;
  readonly readLatency = new Latency();
  readonly writeLatency = new Latency();
}

/** The files in a pool's `chunks` folder. Changes to one of them happen in the order they were asked for. */
export class ChunkFiles {
  readonly #folder: string;
  readonly #descriptors = new Turns(MAX_OPEN_FILES);
  readonly #changes = new Map<string, Promise<void>>();

  constructor(
    poolFolder: string,
    private readonly meters: DiskMeters,
  ) {
    this.#folder = join(poolFolder, CHUNKS);
  }

  /** The data size of each file, by name. */
  async list(): Promise<Map<string, number>> {
    const sizes = new Map<string, number>();
    await visitAll(await readdir(this.#folder), MAX_OPEN_FILES, async (name) => {
      sizes.set(name, (await lstat(join(this.#folder, name))).size - TRAILER_BYTES);
    });
    return sizes;
  }

  read(id: string, data: Uint8Array): Promise<void> {
    return this.#timed(this.meters.readLatency, () => readSealedInto(`${this.#folder}/${id}`, data));
  }

  /** Starts once `room` has resolved. */
  write(id: string, data: Uint8Array, room: Promise<unknown>): Promise<void> {
    return this.#inOrder(id, async () => {
      await room;
      await this.#timed(this.meters.writeLatency, () => writeSealed(`${this.#folder}/${id}`, data));
    });
  }

  /** Never rejects: a file that will not go is counted, and left for the wipe. */
  erase(id: string): Promise<void> {
    const erased = this.#inOrder(id, () => this.#descriptors.run(() => erase(`${this.#folder}/${id}`)));
    return erased.catch(() => void this.meters.errors++);
  }

  async idle(): Promise<void> {
    while (this.#changes.size > 0) await Promise.all(this.#changes.values());
  }

  #timed(latency: Latency, task: () => Promise<void>): Promise<void> {
    return this.#descriptors.run(async () => {
      const startMs = performance.now();
      await task();
      latency.observe(performance.now() - startMs);
    });
  }

  /** Otherwise a slow erasure of an evicted chunk could zero the copy that was fetched again meanwhile. */
  #inOrder(id: string, change: () => Promise<void>): Promise<void> {
    const done = this.#changes.get(id)?.then(change) ?? change();
    const forget = (): void => {
      if (this.#changes.get(id) === settled) this.#changes.delete(id);
    };
    const settled = done.then(forget, forget);
    this.#changes.set(id, settled);
    return done;
  }
}
