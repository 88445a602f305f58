import { createRequire } from "node:module";
import pino, { type Logger } from "pino";
import type { LogLevel } from "./options.js";
import { printable } from "./printable.js";

function escapeStrings(name: string, value: unknown): unknown {
  if (typeof value !== "string") return value;
  return name === "stack" ? value.split("\n").map(printable).join("\n") : printable(value);
}

function readableLines(): (line: string) => string {
  const { prettyFactory }: typeof import("pino-pretty") = createRequire(import.meta.url)("pino-pretty");
  const pretty = prettyFactory({ singleLine: true, ignore: "pid,hostname", translateTime: "SYS:HH:MM:ss.l" });
  return (line) => pretty(JSON.parse(line, escapeStrings));
}

/** JSON escapes only the first 32 control characters, and a log is often read with `cat`. */
function jsonLine(line: string): string {
  return `${printable(line.trimEnd())}\n`;
}

/** Logs to standard error: for people on a terminal, and as JSON lines anywhere else. */
export function createLogger(level: LogLevel): Logger {
  const format = level !== "silent" && process.stderr.isTTY ? readableLines() : jsonLine;
  const stderr = pino.destination({ dest: 2, sync: true });
  // A full disk or a closed terminal must not take the cache down with the log.
  let broken = false;
  stderr.on("error", () => {
    broken = true;
  });
  return pino({ level }, { write: (line) => broken || stderr.write(format(line)) });
}
