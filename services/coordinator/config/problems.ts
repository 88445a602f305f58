import type { z } from "zod";
import { printable } from "./printable.js";
import { suggest } from "./suggest.js";

export type KeyPath = readonly PropertyKey[];

export interface Problem {
  readonly path: KeyPath;
  /** Continues a sentence that starts with the key. */
  readonly text: string;
}

const MAX_REPORTED_PROBLEMS = 20;

/** A configuration that cannot be used. The message has one line for each problem. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";

  constructor(...lines: string[]) {
    const rest = lines.length - MAX_REPORTED_PROBLEMS;
    const shown = rest > 0 ? [...lines.slice(0, MAX_REPORTED_PROBLEMS), `and ${rest} more`] : lines;
    super(shown.map(printable).join("\n"));
  }
}

/** With no space after its colon, `{ token:SECRET }` is one key to YAML. */
function withoutValue(key: string): string {
  return key.replace(/^(token\w*|redis)\s*[:= ].*/is, "$1…");
}

export function keyName(path: KeyPath): string {
  const steps = path.map((step) => (typeof step === "number" ? `[${step}]` : `.${withoutValue(String(step))}`));
  return steps.join("").replace(/^\./, "") || "the configuration";
}

const TYPE_NAMES: Record<string, string> = {
  object: "a mapping of keys to values",
  record: "a mapping of names to values",
  array: "a list",
  string: "text",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
};

/** Never quotes the value, which may be a secret written in the wrong place. */
function describe(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case "invalid_type": {
      if (issue.input === undefined) return "is required";
      const needsQuotes = issue.expected === "string" && typeof issue.input !== "object";
      return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}${needsQuotes ? "; put it in quotes" : ""}`;
    }
    case "invalid_value":
      return `is not a known value${suggest(String(issue.input), issue.values.map(String))}`;
    case "too_small":
      if (issue.origin !== "number" && issue.minimum === 1) return "must not be empty";
      return issue.origin === "number"
        ? `must be ${issue.inclusive ? "at least" : "over"} ${issue.minimum}`
        : undefined;
    case "too_big":
      return issue.origin === "number"
        ? `must be ${issue.inclusive ? "at most" : "under"} ${issue.maximum}`
        : undefined;
    case "invalid_key":
      return "is not a usable name";
    default:
      return undefined;
  }
}

/** Parses `input`, or throws a ConfigError with what `report` makes of the problems. */
export function parseOrReport<T>(schema: z.ZodType<T>, input: unknown, report: (problems: Problem[]) => string[]): T {
  // Only the error callback is told which object schema refused a key.
  const knownKeys = new Map<readonly string[], string[]>();
  const result = schema.safeParse(input, {
    error(issue) {
      if (issue.code === "unrecognized_keys") {
        knownKeys.set(issue.keys, Object.keys((issue.inst as z.ZodObject).shape));
      }
      return describe(issue);
    },
  });
  if (result.success) return result.data;

  const problems = result.error.issues.flatMap((issue): Problem[] => {
    if (issue.code !== "unrecognized_keys") return [{ path: issue.path, text: issue.message }];
    const known = knownKeys.get(issue.keys) ?? [];
    return issue.keys.map((key) => ({ path: [...issue.path, key], text: `is not a known key${suggest(key, known)}` }));
  });
  throw new ConfigError(...report(problems));
}
