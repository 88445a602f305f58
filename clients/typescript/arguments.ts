// The checks that every public call makes of what it is given. Each error names the argument.
import type { Selector } from "../../proto/contract/selector-index.js";
import { parseDuration, parseSize } from "../../proto/contract/units.js";
import { invalid, kindOf } from "./error.js";

const NO_OPTIONS = Object.freeze({});

/** A misspelt option would otherwise be ignored, and an entry meant to expire would live for ever. */
export function optionsArgument(name: string, options: unknown, known: readonly string[]): Record<string, unknown> {
  if (options === undefined) return NO_OPTIONS;
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw invalid(`the options of ${name} must be an object: got ${kindOf(options)}`);
  }
  for (const option of Object.keys(options)) {
    if (known.includes(option)) continue;
    throw invalid(`${name} has no option ${JSON.stringify(option)}: it takes ${known.join(", ")}`);
  }
  return options as Record<string, unknown>;
}

export function textArgument(name: string, value: unknown): string {
  if (typeof value !== "string") throw invalid(`${name} must be a string: got ${kindOf(value)}`);
  if (value === "") throw invalid(`${name} must not be empty`);
  if (!value.isWellFormed()) throw invalid(`${name} has a lone surrogate, which UTF-8 cannot hold`);
  return value;
}

/** Empty when absent, as on the wire. */
export function optionalText(name: string, value: unknown): string {
  return value === undefined ? "" : textArgument(name, value);
}

export function flagArgument(name: string, value: unknown, fallback = false): boolean {
  if (value === undefined) return fallback;
  if (typeof value !== "boolean") throw invalid(`${name} must be true or false: got ${kindOf(value)}`);
  return value;
}

/** The first choice is the default. */
export function choiceArgument<T extends string>(name: string, value: unknown, choices: readonly [T, ...T[]]): T {
  if (value === undefined) return choices[0];
  if (!choices.includes(value as T)) throw invalid(`${name} must be one of ${choices.join(", ")}`);
  return value as T;
}

function withUnit(parse: typeof parseSize, name: string, value: unknown): number {
  try {
    return parse(name, value);
  } catch (error) {
    throw invalid((error as Error).message);
  }
}

/** Programs pass the same few durations on every call, and parsing one costs more than the other checks together. */
const parsedDurations = new Map<unknown, number>();
const MAX_PARSED_DURATIONS = 64;

/** Milliseconds; 0 when absent. */
export function durationArgument(name: string, value: unknown): number {
  if (value === undefined) return 0;
  let durationMs = parsedDurations.get(value);
  if (durationMs === undefined) {
    durationMs = withUnit(parseDuration, name, value);
    if (parsedDurations.size >= MAX_PARSED_DURATIONS) parsedDurations.clear();
    parsedDurations.set(value, durationMs);
  }
  return durationMs;
}

export function sizeArgument(name: string, value: unknown): number {
  return withUnit(parseSize, name, value);
}

export function signalArgument(value: unknown): AbortSignal | undefined {
  if (value === undefined) return undefined;
  const signal = value as AbortSignal | null;
  if (typeof signal?.addEventListener === "function" && typeof signal.removeEventListener === "function") return signal;
  throw invalid(`signal must be an AbortSignal: got ${kindOf(value)}`);
}

const SELECTOR_KINDS = ["key", "prefix", "tag", "subject", "all"] as const;

export function selectorArgument(selector: unknown): Selector {
  const given = optionsArgument("a selector", selector, SELECTOR_KINDS);
  const [kind, other] = SELECTOR_KINDS.filter((name) => given[name] !== undefined);
  if (kind === undefined || other !== undefined) {
    throw invalid(`a selector needs exactly one of ${SELECTOR_KINDS.join(", ")}`);
  }
  if (kind !== "all") return { kind, value: textArgument(kind, given[kind]) };
  if (given.all !== true) throw invalid("all must be true");
  return { kind, value: "" };
}
