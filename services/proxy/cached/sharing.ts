import type { Route } from "../config/schema.js";
import { directivesOf, freshForMs } from "../http/cache-control.js";
import { type Fields, first, listOf } from "../http/fields.js";

/** Who may be given a response besides the caller that fetched it. */
export type Sharing =
  | { readonly with: "everybody"; readonly ttlMs: number | undefined }
  | { readonly with: "waiters" }
  | { readonly with: "nobody" };

/** 202 only promises an answer, and 206 is part of one. */
const STORED_STATUSES = [200, 201, 203, 204];
/** These may be about the caller, in ways that the key does not cover. */
const PERSONAL_STATUSES = [401, 403, 406, 407, 431];

export function sharingOf(route: Route, status: number, fields: Fields, nowMs: number): Sharing {
  const directives = directivesOf(fields);
  const personal =
    fields.has("set-cookie") ||
    directives.has("private") ||
    directives.has("no-store") ||
    listOf(fields, "vary").includes("*") ||
    PERSONAL_STATUSES.includes(status);
  const endless = /^(text\/event-stream|multipart\/x-mixed-replace)/i.test(first(fields, "content-type") ?? "");
  // A coding that is still there is one the proxy cannot undo.
  if (personal || endless || fields.has("content-encoding")) return { with: "nobody" };

  const freshMs = freshForMs(fields, nowMs);
  if (route.requireFreshness && !freshMs && status < 400) return { with: "nobody" };
  if (!STORED_STATUSES.includes(status)) return { with: "waiters" };
  // The shortest TTL there is: a response that is stale at once still goes to the callers who are waiting for it.
  return { with: "everybody", ttlMs: route.ttl ?? (freshMs === 0 ? 1 : freshMs) };
}

/** Accept-Encoding is left out, since one stored copy serves every coding. */
export function varyOf(fields: Fields): string[] {
  return [...new Set(listOf(fields, "vary"))].filter((name) => name !== "accept-encoding").sort();
}

export function tagsOf(route: Route, fields: Fields): string[] {
  const lines = route.tagsHeader === undefined ? [] : (fields.get(route.tagsHeader) ?? []);
  return lines
    .flatMap((line) =>
      Buffer.from(line, "latin1")
        .toString()
        .split(/[\s,]+/),
    )
    .filter((tag) => tag !== "");
}
