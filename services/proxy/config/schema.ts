import { METHODS } from "node:http";
import { z } from "zod";
import { parseDuration, parseSize } from "../../../proto/contract/units.js";

/** Timers fire at once when asked to wait longer than about 25 days. */
const MAX_TIMER_MS = 24 * 86_400_000;
/** A Buffer, and a value on its way to the coordinator, hold less than 2 GiB. */
const MAX_BODY_BYTES = 2e9;
/** Of an entry's 64 tags, the rest are left for the upstream and for acknowledgement. */
const MAX_ROUTE_TAGS = 32;

function amount(parse: typeof parseSize): z.ZodType<number> {
  return z.unknown().transform((input, { addIssue }) => {
    try {
      const value = parse("", input);
      if (value > 0) return value;
      addIssue("must be more than 0");
    } catch (error) {
      addIssue((error as Error).message.trim());
    }
    return z.NEVER;
  });
}

function isPlainHttpUrl(text: string): boolean {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url !== undefined && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.hash;
}

function isExactJson(value: unknown): boolean {
  if (typeof value === "number") return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  return typeof value !== "object" || Object.values(value ?? {}).every(isExactJson);
}

const PATH = /^\/[!-~]*$/;
const duration = amount(parseDuration);
const timer = duration.refine((ms) => ms <= MAX_TIMER_MS, "must be at most 24d");
const bodySize = amount(parseSize).refine((bytes) => bytes <= MAX_BODY_BYTES, "must be at most 2GB");
const names = z.array(z.string().min(1));
const label = z
  .string()
  .min(1)
  .refine((text) => Buffer.byteLength(text) <= 256, "must be at most 256 bytes");
const headerName = z
  .string()
  .regex(/^[\w!#$%&'*+.^`|~-]+$/, "must be a header's name")
  .toLowerCase();
const ownPath = z.string().regex(/^\/[\w./~-]*$/, "must be a path that starts with /");

const match = z.string().transform((text, { addIssue }) => {
  const [, verb = "", path = "", star] = /^(\S+)\s+([^\s*?#]+)(\*)?$/.exec(text.trim()) ?? [];
  const method = verb.toUpperCase();
  if (method === "HEAD") addIssue("must name GET, which covers HEAD too");
  else if (!METHODS.includes(method) || !PATH.test(path)) {
    addIssue(`must be like "POST /search" or "GET /files/*", in ASCII and with no query: got ${JSON.stringify(text)}`);
  }
  return { name: `${method} ${path}${star ?? ""}`, method, path, isPrefix: star !== undefined };
});

const jsonRules = z.strictObject({
  ignore: names.default([]),
  defaults: z.record(z.string(), z.unknown().refine(isExactJson, "must hold no number beyond 2^53")).default({}),
  sets: names.default([]),
  firstTrue: names.default([]),
});

const fingerprintSource = z.strictObject({
  url: z
    .string()
    .refine(
      (url) => PATH.test(url) || isPlainHttpUrl(url),
      "must be a path like /stats, or an http URL without credentials",
    ),
  interval: timer.default(5000),
  subject: label.optional(),
  headers: z.record(headerName, z.string().regex(/^[ -~]*$/, "must be printable ASCII")).default({}),
});

export const routeSchema = z
  .strictObject({
    match,
    ttl: duration.optional(),
    requireFreshness: z.boolean().default(false),
    timeout: timer.optional(),
    headers: z.array(headerName).default([]),
    ignoreHeaders: z.array(headerName).default([]),
    ignoreQuery: names.default([]),
    json: jsonRules.optional(),
    acknowledge: z.boolean().default(false),
    fingerprint: fingerprintSource.optional(),
    tags: z.array(label).max(MAX_ROUTE_TAGS, `must have at most ${MAX_ROUTE_TAGS} tags`).default([]),
    tagsHeader: headerName.optional(),
  })
  .refine((route) => !(route.requireFreshness && route.ttl), {
    path: ["ttl"],
    error: "cannot go with requireFreshness, which takes the lifetime from the response",
  })
  .refine((route) => !route.headers.some((name) => route.ignoreHeaders.includes(name)), {
    path: ["ignoreHeaders"],
    error: "names a header that is also in headers",
  });

const limits = z.strictObject({
  maxRequestBytes: bodySize.default(16 * 2 ** 20),
  maxResponseBytes: bodySize.default(255 * 2 ** 20),
  maxBufferedBytes: amount(parseSize).default(2 ** 30),
  maxConnections: z.int().min(1).default(10_000),
  maxOpenRequests: z.int().min(1).default(10_000),
});

/** The proxy's own keys of the configuration file. Sizes come out in bytes, and durations in milliseconds. */
export const configSchema = z.strictObject({
  upstream: z
    .string()
    .refine(
      (url) => isPlainHttpUrl(url) && !url.includes("?"),
      "must be a URL like http://127.0.0.1:5555, without credentials or a query",
    )
    .optional(),
  upstreamName: z.string().min(1).optional(),
  preset: z.enum(["metagraph"]).optional(),
  routes: z.array(routeSchema).optional(),
  ackPath: ownPath.optional(),
  metricsPath: ownPath.optional(),
  unshareableTtl: duration.optional(),
  limits: limits.optional(),
});

export const DEFAULT_LIMITS = limits.parse({});

export type Config = z.output<typeof configSchema>;
export type Limits = z.output<typeof limits>;
export type Route = z.output<typeof routeSchema>;
export type JsonRules = z.output<typeof jsonRules>;
export type FingerprintSource = z.output<typeof fingerprintSource>;
