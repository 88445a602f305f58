// The members of the state API's request bodies.
import { MAX_DURATION_MS } from "../../../proto/contract/units.js";
import { invalid } from "../core/error.js";

/** Each member's JSON text. */
type Members = ReadonlyMap<string, string>;

const DEFAULT_TTL_MS = 5 * 60_000;

function parsed(members: Members, name: string): unknown {
  const text = members.get(name);
  return text === undefined ? undefined : JSON.parse(text);
}

export function valueBytesOf(members: Members): Uint8Array {
  const text = members.get("value");
  if (text === undefined) throw invalid("value", 'is required: send {"value": …}');
  // A small Buffer is a slice of a shared one, all of which a stored value would keep alive.
  return new TextEncoder().encode(text);
}

export function ttlMsOf(members: Members): number {
  if (!members.has("ttl")) return DEFAULT_TTL_MS;
  const ttlMs = parsed(members, "ttl");
  if (typeof ttlMs !== "number") throw invalid("ttl", "must be a number of milliseconds");
  if (ttlMs < 0) throw invalid("ttl", `must not be negative: got ${ttlMs}`);
  // To this API's clients 0 means "at once" and a huge number "never"; to an engine 0 means "never".
  return Math.min(Math.max(1, Math.ceil(ttlMs)), MAX_DURATION_MS);
}

export function scoreOf(members: Members): number {
  const score = parsed(members, "score");
  if (typeof score !== "number" || !Number.isFinite(score)) throw invalid("score", "must be a finite number");
  return score;
}

export function memberOf(members: Members): string {
  const member = parsed(members, "member");
  if (typeof member !== "string") throw invalid("member", "must be a string");
  return member;
}
