import type { JsonRules } from "../config/schema.js";
import { canonicalText, type JsonTree, parseJsonTree } from "./json-tree.js";

/** A field is a top-level name, or a JSON Pointer through objects. Without its parent it cannot be there. */
function locate(tree: JsonTree, field: string): { parent: Map<string, JsonTree> | undefined; name: string } {
  const decode = (step: string): string => step.replaceAll("~1", "/").replaceAll("~0", "~");
  const steps = field.startsWith("/") ? field.slice(1).split("/").map(decode) : [field];
  const name = steps.pop() as string;
  let node: JsonTree | undefined = tree;
  for (const step of steps) node = node instanceof Map ? node.get(step) : undefined;
  return { parent: node instanceof Map ? node : undefined, name };
}

/** Rewrites `tree` so that requests which the rules call equal become equal. The upstream never sees the result. */
export function applyJsonRules(tree: JsonTree, rules: JsonRules): void {
  for (const [field, value] of Object.entries(rules.defaults)) {
    const { parent, name } = locate(tree, field);
    if (!parent || parent.has(name)) continue;
    const fallback = parseJsonTree(Buffer.from(JSON.stringify(value)));
    if (fallback !== undefined) parent.set(name, fallback);
  }

  for (const field of rules.ignore) {
    const { parent, name } = locate(tree, field);
    parent?.delete(name);
  }

  for (const field of rules.sets) {
    const { parent, name } = locate(tree, field);
    const items = parent?.get(name);
    if (Array.isArray(items)) parent?.set(name, [...new Set(items.map(canonicalText))].sort());
  }

  // A value such as 1 or "yes" stays, since only the upstream knows whether it is true.
  let decided = false;
  for (const field of rules.firstTrue) {
    const { parent, name } = locate(tree, field);
    const flag = parent?.get(name);
    if (decided || flag === "false") parent?.delete(name);
    decided ||= flag === "true";
  }
}
