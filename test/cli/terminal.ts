import { hasCommand } from "../support/available.js";
import { binary, startForTest } from "../support/processes.js";

export const hasTerminal = hasCommand("python3");

const UNDER_PTY = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";

/** Starts `oncecache ARGS` on a pseudo-terminal. All that the terminal shows arrives as `stdout`. */
export function onTerminal(args, options = {}) {
  return startForTest("python3", ["-c", UNDER_PTY, process.execPath, binary, ...args], options);
}

/** Sets a window's title, starts a control sequence in its 8-bit form, reverses the text, and forges a line. */
export const HOSTILE = "a\x1b]0;title\x07\x9b2J\u202e\nforged";
export const ESCAPED = "a\\u001b]0;title\\u0007\\u009b2J\\u202e";

export function isSafe(output) {
  return !["\x1b]", "\x07", "\x9b", "\u202e", "\nforged"].some((raw) => output.includes(raw));
}
