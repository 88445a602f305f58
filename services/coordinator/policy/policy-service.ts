import { create } from "@bufbuild/protobuf";
import { MAX_WORKLOAD_BYTES } from "../../../proto/contract/dataset.js";
import { toDuration } from "../../../proto/contract/duration.js";
import {
  CacheMode,
  type GetCachePolicyRequest,
  type GetCachePolicyResponse,
  GetCachePolicyResponseSchema,
} from "../../../proto/gen/oncecache/v1/policy_pb.js";
import type { Caller } from "../service/caller.js";
import { optionalText } from "../service/checks.js";
import type { ServiceContext } from "../service/context.js";
import { type PolicyTree, policyFor } from "./policy-tree.js";

const WIRE_MODES = { organic: CacheMode.ORGANIC, pinned: CacheMode.PINNED, bypass: CacheMode.BYPASS } as const;

function limit(sizeBytes: number): bigint | undefined {
  return Number.isFinite(sizeBytes) ? BigInt(sizeBytes) : undefined;
}

/** Never throttled: a client that was refused would fall back to a policy that may be wider than its own. */
export async function getCachePolicy(
  { gate, engine }: ServiceContext,
  policies: PolicyTree,
  caller: Caller,
  request: GetCachePolicyRequest,
): Promise<GetCachePolicyResponse> {
  const namespace = gate.allow(caller, "read", request.namespace);
  const policy = policyFor(policies, namespace, optionalText("workload", request.workload, MAX_WORKLOAD_BYTES));
  const { shredMark } = await engine.readLog(namespace, undefined, 0);
  return create(GetCachePolicyResponseSchema, {
    namespace,
    shredMark,
    policy: {
      enabled: policy.enabled,
      allowedModes: policy.allowedModes.map((mode) => WIRE_MODES[mode]),
      defaultMode: WIRE_MODES[policy.defaultMode],
      maxBytesPerProcess: limit(policy.maxBytesPerProcess),
      maxBytesPerNode: limit(policy.maxBytesPerNode),
      manifestTtl: toDuration(policy.manifestTtlMs),
      longestDisconnect: toDuration(policy.longestDisconnectMs),
      healthInterval: toDuration(policy.healthIntervalMs),
      staging: policy.staging,
    },
  });
}
