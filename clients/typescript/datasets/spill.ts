import { randomBytes } from "node:crypto";
import type { DiskTier } from "../disk/disk-tier.js";
import type { Spilled } from "../mirror/entries.js";
import type { SecondTier } from "../mirror/mirror.js";
import type { Codec } from "../values/codecs.js";
import type { Keeper } from "./keeper.js";

/** Values waiting for the disk. One larger value may wait alone. */
const MAX_UNWRITTEN_BYTES = 256 * 1024 * 1024;

/** Keeps a mirror's large values in the pool, as chunks that may be evicted like any other. */
export class Spill implements SecondTier {
  #unwrittenBytes = 0;

  constructor(
    private readonly keeper: Keeper,
    private readonly codec: Codec,
    private readonly leastBytes: number,
  ) {}

  spill(value: unknown, sizeBytes: number): Spilled | undefined {
    if (sizeBytes < this.leastBytes || this.#unwrittenBytes >= MAX_UNWRITTEN_BYTES) return undefined;
    try {
      const disk = this.keeper.current?.openPool()?.disk;
      return disk?.makeRoomFor(sizeBytes) ? this.#store(disk, this.codec.encode(value)) : undefined;
    } catch {
      // There is no pool, or another client stored a value that this one can read but would not write.
      return undefined;
    }
  }

  /** The id is random, so that dropping one entry never takes a chunk that something else has too. */
  #store(disk: DiskTier, bytes: Uint8Array): Spilled {
    const { counters } = this.keeper.context;
    const id = randomBytes(32).toString("hex");
    const sizeBytes = bytes.length;
    this.#unwrittenBytes += sizeBytes;
    const written = disk
      .write(id, bytes)
      .catch(() => counters.errors++)
      .finally(() => {
        this.#unwrittenBytes -= sizeBytes;
      });
    return this.#spilled(disk, id, sizeBytes, written);
  }

  /** A method of its own, so that its closures cannot keep the value's bytes in memory. */
  #spilled(disk: DiskTier, id: string, sizeBytes: number, written: Promise<unknown>): Spilled {
    const read = async (): Promise<unknown> => {
      await written;
      const data = Buffer.allocUnsafeSlow(sizeBytes);
      if (!(await disk.read(id, data))) return undefined;
      this.keeper.context.counters.diskHits++;
      return this.codec.decode(data);
    };
    let reading: Promise<unknown> | undefined;
    return {
      load: () => {
        reading ??= read().finally(() => {
          reading = undefined;
        });
        return reading;
      },
      drop: () => disk.discard(id),
    };
  }
}
