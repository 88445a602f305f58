import type { Duration } from "@bufbuild/protobuf/wkt";
import { toDuration } from "../../proto/contract/duration.js";
import { durationArgument, flagArgument, optionalText, signalArgument, textArgument } from "./arguments.js";
import { invalid, kindOf } from "./error.js";

/** A key and a call's options, checked. An empty string and 0 stand for an absent option. */
export interface EntryRequest {
  readonly key: string;
  readonly tags: string[];
  readonly subject: string;
  readonly fingerprint: string;
  readonly ttlMs: number;
  readonly ttlJitter: number;
  readonly staleWhileRevalidateMs: number;
  readonly staleIfErrorMs: number;
  readonly force: boolean;
  readonly signal: AbortSignal | undefined;
}

export const PUBLISH_OPTIONS = ["ttl", "ttlJitter", "tags"];
export const GET_OPTIONS = ["subject", "fingerprint"];
export const ACQUIRE_OPTIONS = [...PUBLISH_OPTIONS, ...GET_OPTIONS, "signal", "force"];
const STALE_OPTIONS = ["staleWhileRevalidate", "staleIfError"];
export const COMPUTE_OPTIONS = [...ACQUIRE_OPTIONS, ...STALE_OPTIONS];
export const SET_OPTIONS = [...PUBLISH_OPTIONS, ...GET_OPTIONS, ...STALE_OPTIONS, "waitForMirrors", "ifAbsent"];

function tagsArgument(tags: unknown): string[] {
  if (tags === undefined) return [];
  if (!Array.isArray(tags)) throw invalid(`tags must be an array of strings: got ${kindOf(tags)}`);
  return Array.from(tags, (tag) => textArgument("a tag", tag));
}

function jitterArgument(share: unknown = 0): number {
  if (typeof share === "number" && share >= 0 && share <= 1) return share;
  throw invalid("ttlJitter must be a number from 0 to 1");
}

export function entryRequest(key: unknown, options: Record<string, unknown>): EntryRequest {
  const request = {
    key: textArgument("key", key),
    tags: tagsArgument(options.tags),
    subject: optionalText("subject", options.subject),
    fingerprint: optionalText("fingerprint", options.fingerprint),
    ttlMs: durationArgument("ttl", options.ttl),
    ttlJitter: jitterArgument(options.ttlJitter),
    staleWhileRevalidateMs: durationArgument("staleWhileRevalidate", options.staleWhileRevalidate),
    staleIfErrorMs: durationArgument("staleIfError", options.staleIfError),
    force: flagArgument("force", options.force),
    signal: signalArgument(options.signal),
  };
  if (request.fingerprint !== "" && request.subject === "") throw invalid("fingerprint needs a subject");
  return request;
}

/** Never 0 for an entry that has a TTL, since 0 means that it does not expire. */
export function jitteredTtlMs({ ttlMs, ttlJitter }: EntryRequest, random: () => number): number {
  return ttlMs === 0 || ttlJitter === 0 ? ttlMs : Math.max(1, Math.floor(ttlMs * (1 - ttlJitter * random())));
}

export function keepStale(request: EntryRequest): Duration | undefined {
  return optionalDuration(Math.max(request.staleWhileRevalidateMs, request.staleIfErrorMs));
}

export function optionalDuration(ms: number): Duration | undefined {
  return ms === 0 ? undefined : toDuration(ms);
}
