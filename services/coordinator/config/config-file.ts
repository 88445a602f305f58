import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from "yaml";
import type { z } from "zod";
import { ConfigError, type KeyPath, keyName, parseOrReport } from "./problems.js";
import { readTextFile } from "./text-file.js";

/** Where the key is written; for a missing key, where its parent is. */
function offsetOf(document: Document, path: KeyPath): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step) : undefined;
    const written = isSeq(node) ? node.items[Number(step)] : pair?.key;
    if (!isNode(written)) break;
    offset = written.range?.[0] ?? offset;
    node = pair ? pair.value : written;
  }
  return offset;
}

/** Reads a YAML or JSON file. Throws a ConfigError whose lines start with `FILE:LINE: KEY`. */
export function readConfigFile<T>(file: string, schema: z.ZodType<T>): T {
  const attempt = <Result>(step: () => Result): Result => {
    try {
      return step();
    } catch (error) {
      throw new ConfigError(`${file}: cannot be read: ${(error as Error).message}`);
    }
  };
  const text = attempt(() => readTextFile(file));
  const lineCounter = new LineCounter();
  const at = (offset: number): string => `${file}:${lineCounter.linePos(offset).line}`;

  // Pretty errors would quote the file, and a Redis URL in it may hold a password.
  const document = parseDocument(text, { lineCounter, merge: true, prettyErrors: false, logLevel: "error" });
  const [fault] = [...document.errors, ...document.warnings];
  if (fault?.code === "DUPLICATE_KEY") {
    throw new ConfigError(`${at(fault.pos[0])}: ${/[^:\n]*/.exec(text.slice(fault.pos[0]))} is given twice`);
  }
  if (fault?.code === "MULTIPLE_DOCS") throw new ConfigError(`${at(fault.pos[0])}: a second document starts here`);
  if (fault) throw new ConfigError(`${at(fault.pos[0])}: not valid YAML or JSON: ${fault.message}`);

  return parseOrReport(schema, attempt(() => document.toJS()) ?? {}, (problems) =>
    problems
      .map((problem) => ({ ...problem, offset: offsetOf(document, problem.path) }))
      .sort((a, b) => a.offset - b.offset)
      .map(({ offset, path, text }) => `${at(offset)}: ${keyName(path)} ${text}`),
  );
}
