import type { FastaRecord } from "./fasta.js";
import type { Query } from "./query.js";

/** A k-mer is a number in base 4, and 21 digits fit a double exactly. */
export const K = 21;
/** Both strands are indexed, and a Map holds at most 2^24 keys. */
const MAX_INDEXED_BASES = 8_000_000;
const PLACE_VALUES = Array.from({ length: K }, (_, place) => 4 ** place);
const LEADING_PLACE_VALUE = 4 ** (K - 1);

export interface SequenceResult {
  seq_description: string;
  results: { sample: string; kmer_count: number }[];
}

/** Skips the k-mers that hold an ambiguous base. `alphabet` gives the bases their digits. */
function* kmersOf(bases: Iterable<string>, alphabet = "ACGT"): Generator<number> {
  let kmer = 0;
  let length = 0;
  for (const base of bases) {
    const digit = alphabet.indexOf(base);
    length = digit < 0 ? 0 : length + 1;
    kmer = (kmer % LEADING_PLACE_VALUE) * 4 + Math.max(0, digit);
    if (length >= K) yield kmer;
  }
}

/** Maps each k-mer of either strand to the sequences, or labels, that contain it. */
export class KmerIndex {
  readonly #names: string[];
  readonly #labels = new Map<number, number[]>();

  constructor(records: readonly FastaRecord[]) {
    const totalBases = records.reduce((sum, record) => sum + record.bases.length, 0);
    if (totalBases > MAX_INDEXED_BASES) {
      throw new RangeError(`the index holds at most ${MAX_INDEXED_BASES} bases: got ${totalBases}`);
    }
    this.#names = records.map((record) => record.name);
    for (const [label, { bases }] of records.entries()) {
      for (const kmer of kmersOf(bases)) this.#add(kmer, label);
      for (const kmer of kmersOf([...bases].reverse(), "TGCA")) this.#add(kmer, label);
    }
    if (this.#labels.size === 0) throw new RangeError(`no sequence has ${K} unambiguous bases in a row`);
  }

  get kmerCount(): number {
    return this.#labels.size;
  }

  search(query: Query): SequenceResult[] {
    return query.sequences.map(({ name, bases }) => {
      const kmerCount = bases.length - K + 1;
      const best = [...this.#countMatches(bases, query.maxMismatches)]
        .filter(([, count]) => count / kmerCount >= query.discoveryFraction)
        .sort(([labelA, countA], [labelB, countB]) => countB - countA || labelA - labelB)
        .slice(0, query.topLabels);
      const results = best.map(([label, count]) => ({ sample: this.#names[label] as string, kmer_count: count }));
      return { seq_description: name, results };
    });
  }

  #add(kmer: number, label: number): void {
    const labels = this.#labels.get(kmer);
    if (labels === undefined) this.#labels.set(kmer, [label]);
    else if (labels.at(-1) !== label) labels.push(label);
  }

  /** How many of the sequence's k-mers each label contains. */
  #countMatches(bases: string, maxMismatches: number): Map<number, number> {
    const counts = new Map<number, number>();
    for (const kmer of kmersOf(bases)) {
      const found = new Set<number>();
      this.#findNear(kmer, maxMismatches, 0, found);
      for (const label of found) counts.set(label, (counts.get(label) ?? 0) + 1);
    }
    return counts;
  }

  /** Looks up the k-mer, and each one that differs from it in up to `mismatches` places from `firstPlace` on. */
  #findNear(kmer: number, mismatches: number, firstPlace: number, found: Set<number>): void {
    const labels = this.#labels.get(kmer);
    if (labels) for (const label of labels) found.add(label);
    if (mismatches === 0) return;
    for (let place = firstPlace; place < K; place++) {
      const value = PLACE_VALUES[place] as number;
      const digit = Math.floor(kmer / value) % 4;
      for (let other = 0; other < 4; other++) {
        if (other !== digit) this.#findNear(kmer + (other - digit) * value, mismatches - 1, place + 1, found);
      }
    }
  }
}
