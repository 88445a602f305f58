import { toMs } from "../../proto/contract/duration.js";
import { type Hit, State } from "../../proto/gen/oncecache/v1/cache_pb.js";
import type { EntryState } from "./api.js";
import type { Sent } from "./exchange/call.js";
import type { Reading } from "./mirror/mirror.js";
import type { Codec } from "./values/codecs.js";

/** Throws if the codec cannot read the value. The TTL counts from the request, which was before the read. */
export function readingOf(key: string, hit: Hit, sent: Sent, codec: Codec): Reading {
  return {
    key,
    value: codec.decode(hit.value),
    sizeBytes: hit.value.length,
    tags: hit.tags,
    subject: hit.subject,
    fingerprint: hit.fingerprint,
    revision: Number(hit.revision),
    batch: sent.batch,
    expiresAtMs: hit.ttl === undefined ? Number.POSITIVE_INFINITY : sent.sentAtMs + toMs(hit.ttl),
    computeMs: hit.computeMs,
  };
}

export function stateName(state: State): EntryState | undefined {
  return state === State.UNSPECIFIED ? undefined : (State[state] as EntryState | undefined);
}
