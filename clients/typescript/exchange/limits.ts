import type { Limits, Operation } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { CacheError } from "../error.js";

/** What a coordinator is taken to allow until one has said. */
export const DEFAULT_LIMITS: Limits = {
  $typeName: "oncecache.v1.Limits",
  maxKeyBytes: 4096,
  maxTags: 64,
  maxTagBytes: 256,
  maxValueBytes: 256 * 1024 * 1024,
};

/** The fields of any request that have a limit. */
interface Limited {
  readonly key?: string;
  readonly tags?: readonly string[];
  readonly subject?: string;
  readonly fingerprint?: string;
  readonly value?: Uint8Array;
  readonly selector?: { readonly case: string | undefined; readonly value?: unknown };
}

function over(name: string, amount: number, unit: string, limit: number): CacheError {
  return new CacheError("LIMIT_EXCEEDED", `${name} has ${amount} ${unit}, over the limit of ${limit}`);
}

function textBreach(name: string, text: unknown, maxBytes: number): CacheError | undefined {
  // No UTF-16 code unit takes more than three bytes, so most texts need no counting.
  if (typeof text !== "string" || text.length * 3 <= maxBytes) return undefined;
  const sizeBytes = Buffer.byteLength(text);
  return sizeBytes > maxBytes ? over(name, sizeBytes, "bytes", maxBytes) : undefined;
}

export function tagsBreach(tags: readonly string[], limits: Limits): CacheError | undefined {
  if (tags.length > limits.maxTags) return over("the entry", tags.length, "tags", limits.maxTags);
  for (const tag of tags) {
    const breach = textBreach("a tag", tag, limits.maxTagBytes);
    if (breach !== undefined) return breach;
  }
  return undefined;
}

/** The coordinator checks too, but a request too large for a message would end the stream for everybody. */
export function limitBreach(request: Operation["request"], limits: Limits): CacheError | undefined {
  const { key, tags, subject, fingerprint, value, selector } = request.value as Limited;
  const { maxKeyBytes, maxTagBytes, maxValueBytes } = limits;
  if (value !== undefined && value.length > maxValueBytes) return over("value", value.length, "bytes", maxValueBytes);
  if (selector?.case !== undefined) {
    const isKey = selector.case === "key" || selector.case === "prefix";
    return textBreach(selector.case, selector.value, isKey ? maxKeyBytes : maxTagBytes);
  }
  return (
    textBreach("key", key, maxKeyBytes) ??
    textBreach("subject", subject, maxTagBytes) ??
    textBreach("fingerprint", fingerprint, maxTagBytes) ??
    (tags && tagsBreach(tags, limits))
  );
}

/** At least the operation's size in a message, without encoding it. */
export function sizeBoundBytes(request: Operation["request"]): number {
  const { key, tags, subject, fingerprint, value, selector } = request.value as Limited;
  let characters = (key?.length ?? 0) + (subject?.length ?? 0) + (fingerprint?.length ?? 0);
  if (typeof selector?.value === "string") characters += selector.value.length;
  if (tags !== undefined) for (const tag of tags) characters += tag.length + 2;
  const failure = request.case === "fail" ? request.value.error : undefined;
  if (failure !== undefined) characters += failure.message.length + failure.code.length;
  return 256 + 3 * characters + (value?.length ?? failure?.data.length ?? 0);
}
