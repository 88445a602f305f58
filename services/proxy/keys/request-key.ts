import { createHash } from "node:crypto";
import { unescape as percentDecode } from "node:querystring";
import { keyOf } from "oncecache";
import type { Route } from "../config/schema.js";
import type { Fields } from "../http/fields.js";
import { applyJsonRules } from "./json-rules.js";
import { canonicalText, parseJsonTree } from "./json-tree.js";
import { keyedHeaders, namedHeaders } from "./keyed-headers.js";

export interface KeyedRequest {
  readonly path: string;
  /** Without its question mark. */
  readonly query: string;
  /** As they go to the upstream. */
  readonly fields: Fields;
  readonly body: Uint8Array;
}

/** Changes with the stored format, so that the old and new proxies of a rolling upgrade keep apart. */
export const KEY_PREFIX = "proxy/v1/";

/** Some servers drop the parameters after their thousandth. */
const MAX_SORTED_PARAMETERS = 256;
const JSON_TYPE = /^application\/(?:[\w.-]+\+)?json(?=\s*(?:;\s*charset="?utf-8"?\s*)?$)/i;

export function sha256(data: string | Uint8Array): string {
  return createHash("sha256").update(data).digest("hex");
}

function nameOf(parameter: string): string {
  return percentDecode((parameter.split("=", 1)[0] as string).replaceAll("+", " "));
}

/**
 * Sorts by name and keeps the order of repeats. Some server takes each of `a`, `A`, `%61` and `a[0]` for a repeat of
 * the others. A query that servers may split or cut in different places counts as it is: with `trace` ignored,
 * `trace=#&q=cat` would otherwise store the answer to no question under the key of `q=cat`.
 */
function canonicalQuery(query: string, ignored: readonly string[]): string {
  const parameters = query.split("&");
  if (/[;#]/.test(query) || parameters.length > MAX_SORTED_PARAMETERS) return query;
  return parameters
    .filter((parameter) => !ignored.includes(nameOf(parameter)))
    .map((parameter) => ({ parameter, family: nameOf(parameter).toLowerCase().split("[", 1)[0] as string }))
    .sort((a, b) => Number(a.family > b.family) - Number(a.family < b.family))
    .map(({ parameter }) => parameter)
    .join("&");
}

/** The route's rules apply if the body is JSON that has a canonical form. Any other body counts by its bytes. */
export function bodyDigest(body: Uint8Array, readAsJson: boolean, rules?: Route["json"]): string {
  const tree = readAsJson ? parseJsonTree(body) : undefined;
  if (tree === undefined) return `bytes:${sha256(body)}`;
  if (rules) applyJsonRules(tree, rules);
  return `json:${sha256(canonicalText(tree))}`;
}

/** What the keys of all requests with one method and path start with. */
export function pathPrefix(upstreamName: string, method: string, path: string): string {
  return `${KEY_PREFIX}${keyOf([upstreamName, method, path]).slice(0, 32)}/`;
}

export function requestKey(upstreamName: string, route: Route, request: KeyedRequest): string {
  const { path, query, body } = request;
  const fields = new Map(request.fields);
  const jsonType = JSON_TYPE.exec(fields.get("content-type")?.join(",") ?? "")?.[0];
  if (jsonType) fields.set("content-type", [jsonType.toLowerCase()]);

  const digest = keyOf({
    query: canonicalQuery(query, route.ignoreQuery),
    headers: keyedHeaders(route, fields, body.length > 0),
    body: bodyDigest(body, jsonType !== undefined || route.json !== undefined, route.json),
    // What was stored under other rules may answer another question, or lack a subject, a tag, a lifetime or an id.
    rules: [
      route.headers,
      route.ignoreHeaders,
      route.ignoreQuery,
      route.json ?? null,
      route.fingerprint?.url ?? null,
      route.fingerprint?.subject ?? null,
      route.tags,
      route.tagsHeader ?? null,
      route.ttl ?? null,
      route.requireFreshness,
      route.acknowledge,
    ],
  });
  return pathPrefix(upstreamName, route.match.method, path) + digest;
}

/** Tells apart the requests that a response with this Vary list cannot both answer. */
export function variantOf(vary: readonly string[], fields: Fields): string {
  return vary.length === 0 ? "" : keyOf([vary, namedHeaders(vary, fields)]);
}
