import { printable } from "../coordinator/config/printable.js";

/** The command worked and the answer is no: a miss, a key that exists, nothing running. */
export const EXIT_NO = 1;
/** The command could not do what was asked. */
export const EXIT_ERROR = 2;

/** Tells the person at the terminal, on standard error. */
export function complain(message: string): void {
  process.stderr.write(`oncecache: ${printable(message)}\n`);
}

/** What becomes of anything that a command throws. */
export function reportFailure(error: unknown): void {
  const { name, message } = error instanceof Error ? error : new Error(String(error));
  // Only there do line breaks come from this program and not from its input.
  for (const line of name === "ConfigError" ? message.split("\n") : [message]) complain(line);
  process.exitCode = EXIT_ERROR;
}

/** A script sees only the exit code; a person is also told why. */
export function answerNo(why: string): void {
  if (process.stderr.isTTY) complain(why);
  process.exitCode = EXIT_NO;
}
