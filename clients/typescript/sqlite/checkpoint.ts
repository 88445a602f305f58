import { createHash } from "node:crypto";
import type { BarrierOptions, Cache } from "../api.js";
import type { Watermark } from "./change-log.js";

/**
 * A feed's watermark as the coordinator has it. The one in the file is restored along with a backup, and so cannot
 * show that the cache has seen later changes. It is a fingerprint because those are never evicted.
 */
export class Checkpoint {
  readonly #cache: Cache<unknown>;
  readonly #subject: string;

  constructor(cache: Cache<unknown>, file: string, reader: string) {
    this.#cache = cache;
    const hash = createHash("sha256").update(JSON.stringify([file, reader]));
    this.#subject = `sqlite-feed:${hash.digest("hex").slice(0, 32)}`;
  }

  async load(): Promise<Watermark | undefined> {
    const text = await this.#cache.getFingerprint(this.#subject);
    const [, sequence, nonce] = /^1:(\d+):(-?\d+)$/.exec(text ?? "") ?? [];
    return sequence && nonce ? { sequence: BigInt(sequence), nonce: BigInt(nonce) } : undefined;
  }

  async save({ sequence, nonce }: Watermark, options?: BarrierOptions): Promise<void> {
    await this.#cache.setFingerprint(this.#subject, `1:${sequence}:${nonce}`, options);
  }
}
