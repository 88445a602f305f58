import { existsSync, statSync } from "node:fs";
import { z } from "zod";
import type { PrincipalRule } from "../access/roster.js";
import { DEFAULT_LIMITS, type Limits } from "../core/limits.js";
import { parseTarget } from "../engines/redis/network/target.js";
import { policySchema } from "../policy/policy-schema.js";
import type { PolicyTree } from "../policy/policy-tree.js";
import type { Address } from "./address.js";
import { address, duration, named, pathFrom, positive, size, text } from "./fields.js";
import { LOG_LEVELS, type LogLevel } from "./options.js";
import { type Origin, principalSchema, scrapeTokenSchema } from "./principals-schema.js";
import type { KeyPath } from "./problems.js";
import { suggest } from "./suggest.js";

interface NamespaceLayer {
  maxEntries?: number;
  maxBytes?: number;
  opsPerMinute?: number;
  source?: string;
}

/** One layer of configuration, with sizes in bytes, durations in milliseconds, whole paths and tokens read. */
export interface Layer {
  listen?: Address;
  cacheSize?: number;
  protectionWindow?: number;
  leaseTtl?: number;
  pinTtl?: number;
  stalenessBound?: number;
  redis?: string;
  dataDir?: string;
  logLevel?: LogLevel;
  insecure?: boolean;
  allowedHosts?: string[];
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
  principals?: Map<string, PrincipalRule>;
  anonymous?: string;
  /** The scrape token. */
  metrics?: string;
  namespaces?: Map<string, NamespaceLayer>;
  policy?: PolicyTree;
  limits?: Partial<Limits> | null;
}

/** These travel in 32-bit fields, or bound a single protobuf message. */
const WIRE_LIMITS = ["maxKeyBytes", "maxTags", "maxTagBytes", "maxValueBytes", "maxUnaryValueBytes"];

function limitField(name: string): z.ZodType<number> {
  const field = name.endsWith("Bytes") ? positive(size) : z.int().min(1);
  return WIRE_LIMITS.includes(name) ? field.refine((value) => value < 2 ** 31, "must be under 2^31") : field;
}

const limitsSchema = z.strictObject(
  Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, limitField(name).optional()])),
);

function isFolder(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory();
}

function namespaceSchema({ folder }: Origin): z.ZodType<NamespaceLayer> {
  return z
    .strictObject({
      maxEntries: z.int().min(0),
      maxBytes: size,
      opsPerMinute: z.int().min(1),
      // A mistyped source would otherwise look like a tree with no files.
      source: pathFrom(folder).refine(isFolder, { error: ({ input }) => `must be a folder: got ${input}` }),
    })
    .partial();
}

/** Judged by the engine's own parser, so that `config check` and `serve` agree. */
const redisUrl = text.superRefine((url, context) => {
  try {
    parseTarget(url);
  } catch (error) {
    context.addIssue((error as Error).message.replace(/^the Redis URL /, ""));
  }
});

const hostName = text.regex(/^[\w.-]+$/, "must be a host name, without a scheme, a port or a wildcard");

function checkTokens({ principals = new Map(), anonymous, metrics }: Layer, context: z.RefinementCtx): void {
  const refuse = (path: KeyPath, message: string): void =>
    context.addIssue({ code: "custom", path: [...path], message });
  if (anonymous !== undefined && !principals.has(anonymous)) {
    refuse(["anonymous"], `must name a principal${suggest(anonymous, [...principals.keys()])}`);
  }
  const owners = new Map(metrics === undefined ? [] : [[metrics, "metrics"]]);
  for (const [name, { token }] of principals) {
    if (token === undefined) {
      if (name !== anonymous) refuse(["principals", name], "needs tokenEnv or tokenFile, unless anonymous names it");
    } else if (owners.has(token)) {
      refuse(["principals", name], `has the same token as ${owners.get(token)}`);
    } else {
      owners.set(token, `principals.${name}`);
    }
  }
}

export function layerSchema(origin: Origin): z.ZodType<Layer> {
  const path = pathFrom(origin.folder);
  return z
    .strictObject({
      listen: address,
      cacheSize: size,
      protectionWindow: duration,
      leaseTtl: positive(duration),
      pinTtl: positive(duration),
      stalenessBound: positive(duration),
      redis: redisUrl,
      dataDir: path,
      logLevel: z.enum(LOG_LEVELS),
      insecure: z.boolean(),
      allowedHosts: z.array(hostName),
      tlsCert: path,
      tlsKey: path,
      tlsClientCa: path,
      principals: named(principalSchema(origin)),
      anonymous: text,
      metrics: scrapeTokenSchema(origin),
      namespaces: named(namespaceSchema(origin)),
      policy: policySchema,
      limits: limitsSchema.nullable(),
    })
    .partial()
    .superRefine(checkTokens, { when: ({ issues }) => issues.length === 0 });
}
