const BYTES_PER_UNIT = new Map([
  ["b", 1],
  ["kb", 1e3],
  ["mb", 1e6],
  ["gb", 1e9],
  ["tb", 1e12],
  ["kib", 2 ** 10],
  ["mib", 2 ** 20],
  ["gib", 2 ** 30],
  ["tib", 2 ** 40],
]);

const MS_PER_UNIT = new Map([
  ["ms", 1],
  ["s", 1000],
  ["m", 60_000],
  ["min", 60_000],
  ["h", 3_600_000],
  ["d", 86_400_000],
]);

/** The longest duration anywhere in the API: 100 years. */
export const MAX_DURATION_MS = 36_500 * 86_400_000;

function parse(name: string, input: unknown, units: ReadonlyMap<string, number>, most: number, like: string): number {
  const refuse = (problem: string): RangeError =>
    new RangeError(`${name} ${problem}: got ${typeof input === "string" ? JSON.stringify(input) : String(input)}`);
  const text = typeof input === "string" || typeof input === "number" ? String(input).trim() : "";
  const [, sign, digits, unit = ""] = /^(-?)(\d+(?:\.\d+)?|\.\d+)\s*([a-z]*)$/i.exec(text) ?? [];
  if (digits === undefined) throw refuse(`must be a number with a unit, like ${like}`);
  if (sign) throw refuse("must not be negative");
  const amount = Number(digits);
  if (unit === "" && amount === 0) return 0;
  if (unit === "") throw refuse(`needs a unit, like ${like}`);
  // "1M" could be a minute or a month, and "1Mb" a megabit, but only the first is a likely mistake.
  const factor = unit === "M" ? undefined : units.get(unit.toLowerCase());
  if (factor === undefined) throw refuse(`has an unknown unit; write it like ${like}`);
  // A positive amount never rounds to 0, which everywhere means something else.
  const value = amount === 0 ? 0 : Math.max(1, Math.round(amount * factor));
  if (value > most) throw refuse("is too large");
  return value;
}

/** Reads "100B", "0.5GB" or "256MiB" as bytes. Throws a RangeError that starts with `name`. */
export function parseSize(name: string, input: unknown): number {
  return parse(name, input, BYTES_PER_UNIT, Number.MAX_SAFE_INTEGER, "100B, 0.5GB or 256MiB");
}

/** Reads "300ms", "10s" or "2h" as milliseconds. Throws a RangeError that starts with `name`. */
export function parseDuration(name: string, input: unknown): number {
  return parse(name, input, MS_PER_UNIT, MAX_DURATION_MS, "300ms, 10s, 5m, 2h or 30d");
}

/** Writes a size for people, to three significant digits. */
export function formatSize(sizeBytes: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const rounded = Number(sizeBytes.toPrecision(3));
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, rounded)) / 3));
  return `${rounded / 1000 ** power}${units[power]}`;
}
