import { DEFAULT_POLICIES, type PolicyTree } from "../policy/policy-tree.js";

export interface DatasetSettings {
  /** The absolute folder that each namespace serves. */
  readonly sources: ReadonlyMap<string, string>;
  readonly policies: PolicyTree;
}

export const NO_DATASETS: DatasetSettings = { sources: new Map(), policies: DEFAULT_POLICIES };
