// The engine's results as the contract's messages. Literals, because `create` costs more than a hit.
import { toDuration } from "../../../proto/contract/duration.js";
import type * as Proto from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { NotStoredReason, type State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type * as Commands from "../core/commands.js";

const MAX_UINT32 = 2 ** 32 - 1;

function hitMessage(hit: Commands.Hit): Proto.Hit {
  return {
    $typeName: "oncecache.v1.Hit",
    value: hit.value,
    state: hit.state,
    pin: hit.pin,
    ttl: hit.ttlMs === Number.POSITIVE_INFINITY ? undefined : toDuration(hit.ttlMs),
    tags: hit.tags as string[],
    subject: hit.subject,
    fingerprint: hit.fingerprint,
    revision: BigInt(hit.revision),
    stale: hit.stale,
    computeMs: Math.min(hit.computeMs, MAX_UINT32),
    joined: hit.joined,
  };
}

function acquireResult(result: Commands.AcquireResult): Proto.AcquireResponse["result"] {
  switch (result.kind) {
    case "hit":
      return { case: "hit", value: hitMessage(result) };
    case "lease": {
      const { token, ttlMs, fingerprint } = result;
      return { case: "lease", value: { $typeName: "oncecache.v1.Lease", token, ttl: toDuration(ttlMs), fingerprint } };
    }
    case "pending":
      return { case: "pending", value: { $typeName: "oncecache.v1.Pending" } };
    case "bypass": {
      const { reason, fingerprint } = result;
      return { case: "bypass", value: { $typeName: "oncecache.v1.Bypass", reason, fingerprint } };
    }
  }
}

export function entryInfo({ ttlMs, protectionMs, ageMs, tags, ...plain }: Commands.EntryFacts): Proto.EntryInfo {
  return {
    $typeName: "oncecache.v1.EntryInfo",
    ...plain,
    tags: [...tags],
    ttl: ttlMs === Number.POSITIVE_INFINITY ? undefined : toDuration(ttlMs),
    protection: protectionMs === undefined ? undefined : toDuration(protectionMs),
    age: toDuration(ageMs),
  };
}

export const responses = {
  acquire: (result: Commands.AcquireResult): Proto.AcquireResponse => ({
    $typeName: "oncecache.v1.AcquireResponse",
    result: acquireResult(result),
  }),
  publish: ({ reason, pin, revision }: Commands.PublishResult): Proto.PublishResponse => ({
    $typeName: "oncecache.v1.PublishResponse",
    stored: reason === NotStoredReason.UNSPECIFIED,
    pin,
    reason,
    revision: BigInt(revision),
  }),
  release: (state: State): Proto.ReleaseResponse => ({ $typeName: "oncecache.v1.ReleaseResponse", state }),
  renew: (ttlMs: number | undefined): Proto.RenewResponse => ({
    $typeName: "oncecache.v1.RenewResponse",
    held: ttlMs !== undefined,
    ttl: ttlMs === undefined ? undefined : toDuration(ttlMs),
  }),
  fail: (accepted: boolean): Proto.FailResponse => ({ $typeName: "oncecache.v1.FailResponse", accepted }),
  get: ({ hit, fingerprint }: Commands.GetResult): Proto.GetResponse => ({
    $typeName: "oncecache.v1.GetResponse",
    hit: hit && hitMessage(hit),
    fingerprint,
  }),
  set: ({ reason, position }: Commands.SetResult): Proto.SetResponse => ({
    $typeName: "oncecache.v1.SetResponse",
    stored: reason === NotStoredReason.UNSPECIFIED,
    reason,
    revision: BigInt(position.revision),
  }),
  inspect: (facts: Commands.EntryFacts | undefined): Proto.InspectResponse => ({
    $typeName: "oncecache.v1.InspectResponse",
    entry: facts && entryInfo(facts),
  }),
  invalidate: (result: Commands.InvalidateResult & { cursor: string }): Proto.InvalidateResponse => ({
    $typeName: "oncecache.v1.InvalidateResponse",
    cursor: result.cursor,
    removed: result.removed,
    revision: BigInt(result.position.revision),
  }),
  setFingerprint: (result: Commands.FingerprintResult & { cursor: string }): Proto.SetFingerprintResponse => ({
    $typeName: "oncecache.v1.SetFingerprintResponse",
    changed: result.changed,
    removed: result.removed,
    cursor: result.cursor,
    revision: BigInt(result.position.revision),
  }),
  getFingerprint: (fingerprint: string): Proto.GetFingerprintResponse => ({
    $typeName: "oncecache.v1.GetFingerprintResponse",
    fingerprint,
  }),
};
