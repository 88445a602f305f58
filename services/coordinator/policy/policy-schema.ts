import { z } from "zod";
import { duration, named, positive, size, text } from "../config/fields.js";
import { DEFAULT_POLICIES, MODES, type NamespacePolicy, type Policy, type PolicyTree } from "./policy-tree.js";

type Path = readonly string[];
type Refuse = (path: Path, problem: string) => void;

const namespaces = z.array(text).optional();

const level = z
  .strictObject({
    enabled: z.boolean(),
    allowedModes: z.array(z.enum(MODES)).min(1),
    defaultMode: z.enum(MODES),
    maxBytesPerProcess: size,
    maxBytesPerNode: size,
    manifestTtl: duration,
    longestDisconnect: positive(duration),
    healthInterval: positive(duration),
    staging: z.boolean(),
  })
  .partial();
const project = level.extend({ namespaces, workloads: named(level).optional() });
const organisation = level.extend({ namespaces, projects: named(project).optional() });
const cluster = level.extend({ organisations: named(organisation).optional() });

/** Each limit's key in the configuration, its field in a Policy, and its unit. */
const LIMITS = [
  ["maxBytesPerProcess", "maxBytesPerProcess", "B"],
  ["maxBytesPerNode", "maxBytesPerNode", "B"],
  ["manifestTtl", "manifestTtlMs", "ms"],
  ["longestDisconnect", "longestDisconnectMs", "ms"],
  ["healthInterval", "healthIntervalMs", "ms"],
] as const;

function inherit(parent: Policy, own: z.output<typeof level>, path: Path, refuse: Refuse): Policy {
  const allowedModes = MODES.filter((mode) => (own.allowedModes ?? parent.allowedModes).includes(mode));
  const inheritedMode = allowedModes.includes(parent.defaultMode) ? parent.defaultMode : own.allowedModes?.[0];
  const policy = {
    ...parent,
    enabled: own.enabled ?? parent.enabled,
    staging: own.staging ?? parent.staging,
    allowedModes,
    defaultMode: own.defaultMode ?? inheritedMode ?? parent.defaultMode,
  };
  for (const [key, field] of LIMITS) policy[field] = own[key] ?? parent[field];
  if (!allowedModes.includes(policy.defaultMode)) {
    refuse([...path, "defaultMode"], `must be one of the allowed modes (${allowedModes.join(", ")})`);
  }
  return policy;
}

function narrow(parent: Policy, own: z.output<typeof level>, path: Path, refuse: Refuse): Policy {
  const policy = inherit(parent, own, path, refuse);
  const widens = (key: string, how: string): void => refuse([...path, key], `may only narrow its parent, which ${how}`);
  for (const key of ["enabled", "staging"] as const) {
    if (policy[key] && !parent[key]) widens(key, "has it off");
  }
  for (const mode of policy.allowedModes) {
    if (!parent.allowedModes.includes(mode)) widens("allowedModes", `does not allow ${mode}`);
  }
  for (const [key, field, unit] of LIMITS) {
    if (policy[field] > parent[field]) widens(key, `allows ${parent[field]}${unit}: got ${policy[field]}${unit}`);
  }
  return policy;
}

function treeOf(input: z.output<typeof cluster>, refuse: Refuse): PolicyTree {
  const top = inherit(DEFAULT_POLICIES.cluster, input, [], refuse);
  const assigned = new Map<string, NamespacePolicy>();
  const assign = (names: readonly string[], policy: NamespacePolicy, path: Path): void => {
    for (const name of names) {
      if (assigned.has(name))
        refuse([...path, "namespaces"], `names ${JSON.stringify(name)}, which has a policy already`);
      assigned.set(name, policy);
    }
  };

  for (const [organisationName, organisation] of input.organisations ?? []) {
    const organisationPath = ["organisations", organisationName];
    const parent = narrow(top, organisation, organisationPath, refuse);
    assign(organisation.namespaces ?? [], { policy: parent, workloads: new Map() }, organisationPath);
    for (const [projectName, project] of organisation.projects ?? []) {
      const path = [...organisationPath, "projects", projectName];
      const policy = narrow(parent, project, path, refuse);
      const workloads = new Map<string, Policy>();
      for (const [name, workload] of project.workloads ?? []) {
        workloads.set(name, narrow(policy, workload, [...path, "workloads", name], refuse));
      }
      assign(project.namespaces ?? [projectName], { policy, workloads }, path);
    }
  }
  return { cluster: top, namespaces: assigned };
}

/** `policy` in the configuration. */
export const policySchema = cluster.transform((input, context): PolicyTree => {
  return treeOf(input, (path, message) => context.addIssue({ code: "custom", path: [...path], message }));
});
