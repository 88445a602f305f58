import { type Fields, first, listOf } from "./fields.js";

/** RFC 9111, section 1.2.2. */
const MAX_DELTA_SECONDS = 2 ** 31;

/** Where a directive is repeated, the first counts. */
export function directivesOf(fields: Fields): Map<string, string> {
  const directives = new Map<string, string>();
  for (const member of listOf(fields, "cache-control")) {
    const [name = "", value = ""] = member.split("=").map((part) => part.trim());
    if (!directives.has(name)) directives.set(name, value.replaceAll('"', ""));
  }
  return directives;
}

function deltaMs(seconds: string | undefined): number {
  return seconds !== undefined && /^\d+$/.test(seconds) ? Math.min(Number(seconds), MAX_DELTA_SECONDS) * 1000 : 0;
}

/** How long the response has already spent in caches behind the upstream's address. */
export function upstreamAgeMs(fields: Fields): number {
  return deltaMs(first(fields, "age"));
}

function lifetimeMs(fields: Fields, nowMs: number): number | undefined {
  const directives = directivesOf(fields);
  if (directives.has("no-cache")) return 0;
  const maxAge = directives.get("s-maxage") ?? directives.get("max-age");
  if (maxAge !== undefined) return deltaMs(maxAge);
  const expires = first(fields, "expires");
  if (expires === undefined) return undefined;
  // Date.parse would read "3600" as a year, but a value that is no date means "already expired".
  if (!expires.endsWith("GMT")) return 0;
  const lifetime = Date.parse(expires) - (Date.parse(first(fields, "date") ?? "") || nowMs);
  return Math.min(lifetime || 0, MAX_DELTA_SECONDS * 1000);
}

/** How much longer a shared cache may serve the response; undefined if the response does not say. */
export function freshForMs(fields: Fields, nowMs: number): number | undefined {
  const lifetime = lifetimeMs(fields, nowMs);
  return lifetime === undefined ? undefined : Math.max(0, lifetime - upstreamAgeMs(fields));
}
