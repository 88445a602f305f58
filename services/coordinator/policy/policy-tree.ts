export const MODES = ["organic", "pinned", "bypass"] as const;
export type Mode = (typeof MODES)[number];

/** One level's policy, with everything it inherits filled in. An infinite size is no limit. */
export interface Policy {
  readonly enabled: boolean;
  readonly allowedModes: readonly Mode[];
  readonly defaultMode: Mode;
  readonly maxBytesPerProcess: number;
  readonly maxBytesPerNode: number;
  readonly manifestTtlMs: number;
  readonly longestDisconnectMs: number;
  readonly healthIntervalMs: number;
  readonly staging: boolean;
}

/** The policy of a namespace's organisation or project, and those of the project's workloads. */
export interface NamespacePolicy {
  readonly policy: Policy;
  readonly workloads: ReadonlyMap<string, Policy>;
}

export interface PolicyTree {
  readonly cluster: Policy;
  readonly namespaces: ReadonlyMap<string, NamespacePolicy>;
}

export const DEFAULT_POLICIES: PolicyTree = {
  cluster: {
    enabled: true,
    allowedModes: MODES,
    defaultMode: "organic",
    maxBytesPerProcess: Number.POSITIVE_INFINITY,
    maxBytesPerNode: Number.POSITIVE_INFINITY,
    manifestTtlMs: 5000,
    longestDisconnectMs: 300_000,
    healthIntervalMs: 30_000,
    staging: true,
  },
  namespaces: new Map(),
};

/** The namespace picks the organisation and project, so the workload, which the client names, can only narrow. */
export function policyFor(tree: PolicyTree, namespace: string, workload: string): Policy {
  const found = tree.namespaces.get(namespace);
  return found?.workloads.get(workload) ?? found?.policy ?? tree.cluster;
}
