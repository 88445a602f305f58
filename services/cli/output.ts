import { printable } from "../coordinator/config/printable.js";
import { complain, EXIT_ERROR } from "./exit.js";

// A reader that has seen enough, as `head` has, is no error.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code === "EPIPE") process.exit();
  complain(`cannot write to standard output: ${error.message}`);
  process.exit(EXIT_ERROR);
});

/** Resolves once the bytes are written, so that a slow reader slows the command down. */
export function write(data: string | Uint8Array): Promise<void> {
  return new Promise((resolve) => process.stdout.write(data, (error) => error || resolve()));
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
