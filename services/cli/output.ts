import { printable } from "../coordinator/config/printable.js";
import { complain, EXIT_ERROR } from "./exit.js";

// Each write hears of its own failure.
process.stdout.on("error", () => {});

/** Resolves once the bytes are written, or with the reason why they were not. */
export function tryWrite(data: string | Uint8Array): Promise<NodeJS.ErrnoException | undefined> {
  return new Promise((resolve) => process.stdout.write(data, (error) => resolve(error ?? undefined)));
}

/** Ends the process if the bytes cannot be written. A reader that has seen enough, as `head` has, is no error. */
export async function write(data: string | Uint8Array): Promise<void> {
  const error = await tryWrite(data);
  if (error === undefined) return;
  if (error.code === "EPIPE") process.exit();
  complain(`cannot write to standard output: ${error.message}`);
  process.exit(EXIT_ERROR);
}

export function printLine(line: string): Promise<void> {
  return write(`${printable(line)}\n`);
}

export function printJson(value: unknown): Promise<void> {
  return printLine(JSON.stringify(value));
}

/** Lines up the columns. A heading is a row like any other. */
export function printTable(rows: readonly (readonly (string | number)[])[]): Promise<void> {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  const pad = (cell: string, column: number, row: string[]): string =>
    column === row.length - 1 ? cell : cell.padEnd(widths[column] as number);
  return write(cells.map((row) => `${row.map(pad).join("  ")}\n`).join(""));
}

/** The end of a command's help: pass it to `addHelpText("after", …)`. */
export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}

/** To the largest unit that fits: "250ms", "59.9s", "2h". */
export function formatDuration(ms: number): string {
  const units = [
    ["d", 86_400_000],
    ["h", 3_600_000],
    ["m", 60_000],
    ["s", 1000],
  ] as const;
  const [unit, unitMs] = units.find(([, unitMs]) => ms >= unitMs) ?? ["ms", 1];
  return `${Number((ms / unitMs).toFixed(unit === "ms" ? 0 : 1))}${unit}`;
}
