import type { FastaRecord } from "../search-server/fasta.js";
import { K } from "../search-server/kmer-index.js";

const READ_BASES = 500;
const ERROR_RATE = 0.02;

/** Makes up sequences and reads. The seed is fixed, so every run searches for the same ones. */
export class Sequencer {
  #state = 1;
  #readCount = 0;

  randomRecord(name: string, length: number): FastaRecord {
    return { name, bases: Array.from({ length }, () => this.#randomBase()).join("") };
  }

  /** Pieces of `records` with sequencing errors, each under a new name, that hold at least `kmerCount` k-mers. */
  reads(records: readonly FastaRecord[], kmerCount: number): FastaRecord[] {
    const stretches = records.flatMap(({ bases }) => bases.split(/[^ACGT]+/)).filter((bases) => bases.length >= K);
    const reads: FastaRecord[] = [];
    for (let left = kmerCount; left > 0; ) {
      const stretch = stretches[this.#below(stretches.length)] as string;
      const start = this.#below(Math.max(1, stretch.length - READ_BASES));
      const bases = [...stretch.slice(start, start + READ_BASES)]
        .map((base) => (this.#below(1 / ERROR_RATE) === 0 ? this.#randomBase() : base))
        .join("");
      reads.push({ name: `read${++this.#readCount}`, bases });
      left -= bases.length - K + 1;
    }
    return reads;
  }

  #randomBase(): string {
    return "ACGT".charAt(this.#below(4));
  }

  /** The Park-Miller generator. */
  #below(limit: number): number {
    this.#state = (this.#state * 48_271) % 2_147_483_647;
    return Math.floor((this.#state / 2_147_483_647) * limit);
  }
}
