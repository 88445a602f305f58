import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { readFasta } from "./fasta.js";

const plain = ">one the first\nACGTNACGT\n>twö\nTTGA\n";
const utf16 = Buffer.from(`\ufeff${plain}`, "utf16le");

function read(contents) {
  const folder = mkdtempSync(join(tmpdir(), "oncecache-fasta-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "saved.fa"), contents);
  return readFasta(join(folder, "saved.fa"));
}

test.each([
  ["plainly", plain],
  ["with CRLF", plain.replaceAll("\n", "\r\n")],
  ["with CR", plain.replaceAll("\n", "\r")],
  ["with a byte-order mark on each part", plain.replaceAll(">", "\ufeff>")],
  ["in lower case", plain.toLowerCase()],
  ["wrapped, with blank lines and no last one", "\n>one\nACG\n\n TNA CGT\t\n\n> twö\nTT\nGA"],
  ["as aligned RNA with comments", "; old\n>one\nACGU--NACGU*\n# new\n>twö\nUU..GA\n"],
  ["gzipped in two blocks", Buffer.concat([gzipSync(plain.slice(0, 18)), gzipSync(plain.slice(18))])],
  ["as UTF-16", utf16],
  ["as big-endian UTF-16", Buffer.from(utf16).swap16()],
])("a file saved %s gives the same records", async (_how, contents) => {
  expect(await read(contents)).toEqual([
    { name: "one", bases: "ACGTNACGT" },
    { name: "twö", bases: "TTGA" },
  ]);
});

test.each([
  ["", /no sequences/],
  ["@read\nACGT\n+\nIIII\n", /line 1: expected a header/],
  [">protein\nMKLE\n", /line 2: "L" is not a nucleotide/],
  [">one\nACGT>two\nACGT\n", /line 2: ">"/],
  [">\nACGT\n", /line 1: the header has no name/],
  [Buffer.from(plain, "latin1"), /line 3: .*UTF-8/],
  [utf16.subarray(2), /UTF-8/],
  [gzipSync(plain).subarray(0, 20), /saved\.fa: unexpected end of file/],
])("bad file %# is refused with its cause", async (contents, message) => {
  await expect(read(contents)).rejects.toThrow(message);
});
