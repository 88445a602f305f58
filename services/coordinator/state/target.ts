// What a state request's URL refers to.
import { DEFAULT_NAMESPACE } from "../access/access.js";
import type { Address } from "../core/commands.js";
import { invalid } from "../core/error.js";

export function decodePercents(field: string, encoded: string): string {
  // Node reads a request line as Latin-1, so the UTF-8 that curl sends unencoded has to be taken back to its bytes.
  const ascii = encoded.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  try {
    return decodeURIComponent(ascii);
  } catch {
    throw invalid(field, "has broken percent-encoding: write % as %25, and other characters as their UTF-8 bytes");
  }
}

/** The text before the first ":" is the namespace. With no such text, all of it is a key of the default one. */
export function addressOf(stateKey: string): Address {
  const colon = stateKey.indexOf(":");
  if (colon <= 0) return { namespace: DEFAULT_NAMESPACE, key: stateKey };
  return { namespace: stateKey.slice(0, colon), key: stateKey.slice(colon + 1) };
}

/** Refuses any parameter but `names`: a misspelt `pattern` would otherwise clear everything. */
export function parseQuery(url: string, names: readonly string[]): Map<string, string> {
  const parameters = new Map<string, string>();
  const query = url.includes("?") ? url.slice(url.indexOf("?") + 1) : "";
  for (const pair of query.split("&").filter(Boolean)) {
    const [name = "", ...value] = pair.split("=");
    if (!names.includes(name)) throw invalid("query", `may hold only ${names.join(" and ")}`);
    if (parameters.has(name)) throw invalid(name, "is given twice");
    parameters.set(name, decodePercents(name, value.join("=").replaceAll("+", " ")));
  }
  return parameters;
}

/** One end of a range of scores. `open` stands in for an absent one. */
export function parseBound(name: string, text: string | undefined, open: number): number {
  if (!text) return open;
  // Clients paste numbers into the query unencoded, so the "+" of 1e+21 has been read as a space.
  const number = text.replaceAll(" ", "+").replace(/inf(inity)?$/i, "Infinity");
  if (!/^[+-]?(Infinity|(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)$/.test(number)) {
    throw invalid(name, "must be a number, Infinity or -Infinity");
  }
  return Number(number);
}
