import { expect, test } from "vitest";
import { policySchema } from "./policy-schema.js";
import { DEFAULT_POLICIES, policyFor } from "./policy-tree.js";

const problemsOf = (input) =>
  policySchema.safeParse(input).error?.issues.map(({ path, message }) => `${path.join(".")} ${message}`) ?? [];

test("each level inherits from the one above, and the namespace and workload pick one", () => {
  const tree = policySchema.parse({
    maxBytesPerProcess: "100GB",
    manifestTtl: "1m",
    organisations: {
      lab: {
        namespaces: ["shared"],
        maxBytesPerProcess: "50GB",
        projects: {
          vision: { allowedModes: ["pinned", "bypass"], workloads: { eval: { staging: false, manifestTtl: 0 } } },
          speech: { namespaces: ["audio"], enabled: false },
        },
      },
    },
  });
  const cluster = { ...DEFAULT_POLICIES.cluster, maxBytesPerProcess: 100e9, manifestTtlMs: 60_000 };
  const lab = { ...cluster, maxBytesPerProcess: 50e9 };
  const vision = { ...lab, allowedModes: ["pinned", "bypass"], defaultMode: "pinned" };
  expect(policyFor(tree, "elsewhere", "eval")).toEqual(cluster);
  expect(policyFor(tree, "shared", "eval")).toEqual(lab);
  expect(policyFor(tree, "vision", "unknown")).toEqual(vision);
  expect(policyFor(tree, "vision", "eval")).toEqual({ ...vision, staging: false, manifestTtlMs: 0 });
  expect(policyFor(tree, "audio", "")).toEqual({ ...lab, enabled: false });
});

test.each([
  ["enabled", false, true],
  ["staging", false, true],
  ["allowedModes", ["organic"], ["organic", "pinned"]],
  ["maxBytesPerProcess", "1GB", "2GB"],
  ["maxBytesPerNode", "1GB", "2GB"],
  ["manifestTtl", "1s", "2s"],
  ["longestDisconnect", "1s", "2s"],
  ["healthInterval", "1s", "2s"],
])("widening %s is an error at every level, and narrowing it is not", (key, narrow, wide) => {
  const nestings = {
    "organisations.o": (level) => ({ o: level }),
    "organisations.o.projects.p": (level) => ({ o: { projects: { p: level } } }),
    "organisations.o.projects.p.workloads.w": (level) => ({ o: { projects: { p: { workloads: { w: level } } } } }),
  };
  for (const [path, nest] of Object.entries(nestings)) {
    expect(problemsOf({ [key]: narrow, organisations: nest({ [key]: wide }) })).toEqual([
      expect.stringContaining(`${path}.${key} may only narrow its parent`),
    ]);
    expect(problemsOf({ [key]: wide, organisations: nest({ [key]: narrow }) })).toEqual([]);
  }
});

test.each([
  [{ allowedModes: ["organic"], defaultMode: "pinned" }, "defaultMode must be one of the allowed modes"],
  [{ allowedModes: [] }, "allowedModes"],
  [{ longestDisconnect: 0 }, "must be more than 0"],
  [{ maxBytesPerNode: 100 }, "needs a unit"],
  [{ maxBytes: "1GB" }, "maxBytes"],
  [{ organisations: { a: { projects: { p: {} } }, b: { namespaces: ["p"] } } }, "has a policy already"],
])("%j is refused", (input, problem) => {
  expect(problemsOf(input)).toEqual([expect.stringContaining(problem)]);
});
