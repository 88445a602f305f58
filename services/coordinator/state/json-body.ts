import { isUtf8 } from "node:buffer";
import { invalid, overLimit } from "../core/error.js";

/** Where the string that opens at `start` closes, or the end of the text. */
function closingQuote(text: string, start: number): number {
  let at = start + 1;
  while (at < text.length && text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
  return at;
}

/**
 * The offsets of the outermost brackets and of the colons and commas directly inside them. It runs before the
 * parser, so that nothing is built for a body that is too deep.
 */
function outerPunctuation(text: string, maxDepth: number): number[] {
  const offsets: number[] = [];
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') {
      at = closingQuote(text, at);
    } else if (character === "{" || character === "[") {
      // The braces around the value do not count against it.
      if (depth > maxDepth) throw overLimit("body", depth, maxDepth, "or more levels of nesting depth");
      if (depth++ === 0) offsets.push(at);
    } else if (character === "}" || character === "]") {
      if (--depth === 0) offsets.push(at);
    } else if (depth === 1 && (character === ":" || character === ",")) {
      offsets.push(at);
    }
  }
  return offsets;
}

/**
 * Reads a JSON object as the text of each of its members. Parsing a value and writing it again would round its
 * large integers and turn 1e999 into null.
 */
export function parseJsonObject(body: Buffer, maxDepth: number): Map<string, string> {
  if (!isUtf8(body)) throw invalid("body", "is not valid JSON: it is not UTF-8");
  // To trim, a byte-order mark is white space.
  const text = body.toString().trim();
  const offsets = outerPunctuation(text, maxDepth);
  try {
    JSON.parse(text);
  } catch (error) {
    throw invalid("body", `is not valid JSON: ${(error as Error).message}`);
  }
  if (!text.startsWith("{")) throw invalid("body", "must be a JSON object");

  const between = (index: number): string => text.slice((offsets[index] as number) + 1, offsets[index + 1]).trim();
  const members = new Map<string, string>();
  for (let index = 0; index + 2 < offsets.length; index += 2)
    members.set(JSON.parse(between(index)), between(index + 1));
  return members;
}
