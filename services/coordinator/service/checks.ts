import type { Duration } from "@bufbuild/protobuf/wkt";
import { toMs } from "../../../proto/contract/duration.js";
import {
  MAX_FAILURE_CODE_BYTES,
  MAX_FAILURE_DATA_BYTES,
  MAX_FAILURE_MESSAGE_BYTES,
} from "../../../proto/contract/framing.js";
import type { Selector } from "../../../proto/contract/selector-index.js";
import { MAX_DURATION_MS } from "../../../proto/contract/units.js";
import { type FailRequest, type InvalidateRequest, Outcome } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { FailCommand } from "../core/commands.js";
import { invalid, overLimit } from "../core/error.js";
import type { Limits } from "../core/limits.js";
import type { Caller } from "./caller.js";

/** Lease and pin tokens, mirror ids: ours are far shorter. */
const MAX_TOKEN_BYTES = 256;

export function optionalText(field: string, text: string, maxBytes: number): string {
  // A UTF-16 unit takes at most three bytes, so most text needs no count.
  if (text.length * 3 > maxBytes && Buffer.byteLength(text) > maxBytes) {
    throw overLimit(field, Buffer.byteLength(text), maxBytes, "bytes");
  }
  // JSON can carry half a surrogate pair. Encoded as UTF-8, all such halves would become the same character.
  if (!text.isWellFormed()) throw invalid(field, "is not valid Unicode");
  return text;
}

export function requiredText(field: string, text: string, maxBytes: number): string {
  if (text === "") throw invalid(field, "is required");
  return optionalText(field, text, maxBytes);
}

export const requiredToken = (field: string, text: string): string => requiredText(field, text, MAX_TOKEN_BYTES);
export const optionalToken = (field: string, text: string): string => optionalText(field, text, MAX_TOKEN_BYTES);

/** Rounded up, so that a tiny TTL does not become 0, which means no TTL. */
export function durationMs(field: string, duration: Duration | undefined): number {
  const ms = toMs(duration);
  if (ms < 0) throw invalid(field, `must not be negative: got ${ms / 1000}s`);
  if (ms > MAX_DURATION_MS) throw invalid(field, `must be at most 100 years: got ${ms / 1000}s`);
  return Math.ceil(ms);
}

export function outcomeOf(outcome: Outcome, required: boolean): Outcome {
  const known = outcome === Outcome.DELIVERED || outcome === Outcome.FAILED;
  if (known || (!required && outcome === Outcome.UNSPECIFIED)) return outcome;
  throw invalid("outcome", "must be OUTCOME_DELIVERED or OUTCOME_FAILED");
}

export function verdictOf({ error, unshareable }: FailRequest): FailCommand["verdict"] {
  if (error === undefined) return unshareable ? "unshareable" : undefined;
  if (unshareable) throw invalid("unshareable", "excludes error");
  const { data } = error;
  if (data.length > MAX_FAILURE_DATA_BYTES) throw overLimit("error.data", data.length, MAX_FAILURE_DATA_BYTES, "bytes");
  return {
    message: optionalText("error.message", error.message, MAX_FAILURE_MESSAGE_BYTES),
    code: optionalText("error.code", error.code, MAX_FAILURE_CODE_BYTES),
    data,
  };
}

/** The checks that depend on configured limits. Each returns what it was given, or throws. */
export class Checks {
  constructor(private readonly limits: Limits) {}

  key(key: string): string {
    return requiredText("key", key, this.limits.maxKeyBytes);
  }

  tags(tags: readonly string[]): readonly string[] {
    const { maxTags, maxTagBytes } = this.limits;
    if (tags.length > maxTags) throw overLimit("tags", tags.length, maxTags, "items");
    for (const tag of tags) {
      if (tag === "") throw invalid("tag", "must not be empty");
      optionalText("tag", tag, maxTagBytes);
    }
    return tags;
  }

  subject(subject: string): string {
    return optionalText("subject", subject, this.limits.maxTagBytes);
  }

  requiredSubject(subject: string): string {
    return requiredText("subject", subject, this.limits.maxTagBytes);
  }

  fingerprint({ subject, fingerprint }: { subject: string; fingerprint: string }): string {
    if (fingerprint !== "" && subject === "") throw invalid("fingerprint", "needs a subject");
    return optionalText("fingerprint", fingerprint, this.limits.maxTagBytes);
  }

  valueSize(caller: Caller, sizeBytes: number): void {
    const { maxValueBytes, maxUnaryValueBytes } = this.limits;
    if (sizeBytes > maxValueBytes) throw overLimit("value", sizeBytes, maxValueBytes, "bytes");
    if (caller.owner === undefined && sizeBytes > maxUnaryValueBytes) {
      throw overLimit("value", sizeBytes, maxUnaryValueBytes, "bytes, too many to travel outside Exchange");
    }
  }

  selector({ selector }: InvalidateRequest): Selector {
    const { maxKeyBytes, maxTagBytes } = this.limits;
    switch (selector.case) {
      case "key":
      case "prefix":
        return { kind: selector.case, value: requiredText(selector.case, selector.value, maxKeyBytes) };
      case "tag":
      case "subject":
        return { kind: selector.case, value: requiredText(selector.case, selector.value, maxTagBytes) };
      default:
        if (selector.value !== true) throw invalid("selector", "is required: one of key, prefix, tag, subject or all");
        return { kind: "all", value: "" };
    }
  }
}
