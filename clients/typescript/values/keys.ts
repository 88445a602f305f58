import { createHash } from "node:crypto";
import { invalid, kindOf } from "../error.js";
import { checkJson } from "./json-check.js";

const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex");

/** RFC 8785 takes its numbers, its escapes and its order by UTF-16 code units from JavaScript. */
function canonical(value: unknown): string {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  const record = value as Record<string, unknown>;
  const names = Object.keys(record).filter((name) => record[name] !== undefined);
  const members = names.sort().map((name) => `${JSON.stringify(name)}:${canonical(record[name])}`);
  return `{${members.join(",")}}`;
}

function hash(value: unknown, name: string, exactIntegers: boolean): string {
  checkJson(value, { name, plain: true, exactIntegers });
  return sha256(canonical(value));
}

const combine = (hashes: string[]): string => sha256(hashes.sort().join("|"));

/** The SHA-256 hex of the value's canonical JSON (RFC 8785). Throws on anything that JSON would merge with another. */
export function keyOf(value: unknown): string {
  return hash(value, "value", true);
}

/** A hash of the items that ignores their order. */
export function fingerprintOf(items: Iterable<unknown>): string {
  if (typeof items !== "object" || items === null || !(Symbol.iterator in items)) {
    throw invalid(`items must be an array or another iterable: got ${kindOf(items)}`);
  }
  return combine(Array.from(items, (item, index) => hash(item, `items[${index}]`, true)));
}

/** A fingerprint of the `tools` array in an MCP `tools/list` result. */
export function fingerprintOfTools<Tool extends { readonly name: string }>(tools: readonly Tool[]): string {
  if (!Array.isArray(tools)) throw invalid(`tools must be the array in a tools/list result: got ${kindOf(tools)}`);
  const hashes = Array.from(tools, (tool, index) => {
    if (typeof tool?.name !== "string") throw invalid(`tools[${index}] must be an object with a string name`);
    const members = Object.entries(tool).filter(
      ([name, member]) => name !== "_meta" && member !== null && !(name === "description" && member === ""),
    );
    // Schemas often state 64-bit bounds, and their reader has no way to pass those as strings.
    return hash(Object.fromEntries(members), `tools[${index}]`, false);
  });
  return combine(hashes);
}
