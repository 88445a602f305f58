import { readFile } from "node:fs/promises";
import { gunzipSync } from "node:zlib";

export interface FastaRecord {
  /** The header up to its first space. */
  readonly name: string;
  /** Upper case, with T for U and without gaps. */
  readonly bases: string;
}

/** Node cannot hold a string much longer than this. */
const MAX_FILE_BYTES = 500_000_000;
const NOT_A_BASE = /[^ACGTURYSWKMBDHVNX]/i;

/** Throws a SyntaxError that names the line at fault. */
export function parseFasta(text: string): FastaRecord[] {
  const records: { name: string; lines: string[] }[] = [];
  for (const [index, rawLine] of text.split(/\r\n|\r|\n/).entries()) {
    // Trimming also removes a byte-order mark, which joined files have in the middle too.
    const line = rawLine.trim();
    const refuse = (problem: string): SyntaxError => new SyntaxError(`line ${index + 1}: ${problem}`);
    if (line === "" || line.startsWith(";") || line.startsWith("#")) continue;
    if (line.startsWith(">")) {
      const [name] = line.slice(1).trim().split(/\s/, 1);
      if (!name) throw refuse("the header has no name");
      if (name.includes("\uFFFD")) throw refuse("the name is not valid UTF-8; save the file as UTF-8");
      records.push({ name, lines: [] });
      continue;
    }
    const record = records.at(-1);
    if (!record) throw refuse(`expected a header that starts with ">", got ${JSON.stringify(line.slice(0, 20))}`);
    const bases = line.replace(/[\s.*-]/g, "");
    const stray = NOT_A_BASE.exec(bases);
    if (stray) throw refuse(`${JSON.stringify(stray[0])} is not a nucleotide`);
    record.lines.push(bases.toUpperCase().replaceAll("U", "T"));
  }
  if (records.length === 0) throw new SyntaxError("there are no sequences");
  return records.map(({ name, lines }) => ({ name, bases: lines.join("") }));
}

export function formatFasta(records: readonly FastaRecord[]): string {
  return records.map(({ name, bases }) => `>${name}\n${bases}\n`).join("");
}

function decode(file: Buffer): string {
  const gzipped = file[0] === 0x1f && file[1] === 0x8b;
  const bytes = gzipped ? gunzipSync(file, { maxOutputLength: MAX_FILE_BYTES }) : file;
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  if (bytes.includes(0)) throw new SyntaxError("this is not plain or gzipped text; save the file as UTF-8");
  return bytes.toString("utf8");
}

/** Reads a plain or gzipped file, in UTF-8 or, with a byte-order mark, UTF-16. */
export async function readFasta(path: string): Promise<FastaRecord[]> {
  try {
    return parseFasta(decode(await readFile(path)));
  } catch (error) {
    throw new Error(`cannot read ${path}: ${(error as Error).message}`, { cause: error });
  }
}
