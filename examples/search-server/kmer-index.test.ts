import { expect, test } from "vitest";
import { Sequencer } from "../demo/sequences.js";
import { K, KmerIndex } from "./kmer-index.js";

const sequencer = new Sequencer();
const gene = sequencer.randomRecord("gene", 120);
const records = [{ name: "half", bases: gene.bases.slice(0, 60) }, gene, sequencer.randomRecord("other", 120)];
const index = new KmerIndex(records);

const otherStrand = (bases) =>
  [...bases]
    .map((base) => "TGCA"["ACGT".indexOf(base)])
    .reverse()
    .join("");
const kmersOf = (bases) => Array.from({ length: bases.length - K + 1 }, (_, at) => bases.slice(at, at + K));

function search(bases, options) {
  const query = { sequences: [{ name: "q", bases }], discoveryFraction: 0, topLabels: 9, maxMismatches: 0, ...options };
  return index.search(query)[0].results.map(({ sample, kmer_count }) => [sample, kmer_count]);
}

test("labels come best first, from either strand, cut by discovery_fraction and top_labels", () => {
  const [best, second] = [
    ["gene", 100],
    ["half", 40],
  ];
  expect(search(gene.bases)).toEqual([best, second]);
  expect(search(otherStrand(gene.bases), { discoveryFraction: 0.4 })).toEqual([best, second]);
  expect(search(gene.bases, { discoveryFraction: 0.4000001 })).toEqual([best]);
  expect(search(gene.bases, { topLabels: 1 })).toEqual([best]);
});

test("a label with exactly the discovery fraction is found, whatever rounding does to the product", () => {
  // 0.07 * 100 is a little over 7.
  const bases = gene.bases.slice(-27).padEnd(120, "N");
  expect(search(bases, { discoveryFraction: 0.07 })).toEqual([["gene", 7]]);
});

test("an ambiguous base and a short query match nothing", () => {
  expect([search(`${gene.bases.slice(0, 20)}N${gene.bases.slice(21, 41)}`), search("ACGT")]).toEqual([[], []]);
  expect(() => new KmerIndex([{ name: "short", bases: "ACGT" }])).toThrow(/no sequence has 21/);
});

test.each([0, 1, 2])("with %i mismatches it counts what comparing every pair of k-mers counts", (maxMismatches) => {
  const read = [...gene.bases]
    .map((base, at) => ([0, 30, 40, 45, 119].includes(at) ? otherStrand(base) : base))
    .join("");
  const near = (a, b) => [...a].filter((base, at) => base !== b[at]).length <= maxMismatches;
  const expected = records
    .map(({ name, bases }) => [
      name,
      kmersOf(read).filter((kmer) => kmersOf(bases).some((own) => near(kmer, own))).length,
    ])
    .filter(([, count]) => count > 0);
  expect(search(read, { maxMismatches }).sort()).toEqual(expected.sort());
});
