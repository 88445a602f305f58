import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import type { Readable } from "node:stream";
import { systemCause } from "../../coordinator/config/text-file.js";
import { complain } from "../exit.js";
import { tryWrite } from "../output.js";

/** The default limit of a value. Longer output is passed through and not kept. */
const MAX_KEPT_BYTES = 256 * 1024 * 1024;
const FORWARDED_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const EXIT_CANNOT_START = 126;
const EXIT_NOT_FOUND = 127;

export interface Job {
  readonly argv: readonly string[];
  readonly stdin: Buffer | "inherit" | "ignore";
}

export interface Execution {
  /** As a shell would report it. */
  readonly exitCode: number;
  /** The command did not start or was interrupted here, which says nothing of how it would fare elsewhere. */
  readonly aborted: boolean;
  /** Undefined if it was not kept. */
  readonly stdout: Buffer | undefined;
  /** Resolves once the reader has all of the output, or with the reason why it has not. */
  readonly written: Promise<NodeJS.ErrnoException | undefined>;
}

/** While output is kept, a slow or departed reader does not hold the command up: other callers wait for it too. */
async function relay(output: Readable): Promise<Pick<Execution, "stdout" | "written">> {
  const pieces: Buffer[] = [];
  let sizeBytes = 0;
  let written: Execution["written"] = Promise.resolve(undefined);
  for await (const piece of output) {
    const latest = tryWrite(piece);
    written = written.then((error) => error ?? latest);
    sizeBytes += piece.length;
    if (sizeBytes <= MAX_KEPT_BYTES) {
      pieces.push(piece);
      continue;
    }
    pieces.length = 0;
    if (await written) break;
  }
  return { stdout: sizeBytes <= MAX_KEPT_BYTES ? Buffer.concat(pieces) : undefined, written };
}

/** Runs the command without a shell. Unless its output is to be kept, it writes straight to ours. */
export async function execute({ argv: [program = "", ...args], stdin }: Job, keep: boolean): Promise<Execution> {
  const nothing = { stdout: undefined, written: Promise.resolve(undefined) };
  const child = spawn(program, args, {
    stdio: [typeof stdin === "string" ? stdin : "pipe", keep ? "pipe" : "inherit", "inherit"],
  });
  try {
    await once(child, "spawn");
  } catch (error) {
    const missing = (error as NodeJS.ErrnoException).code === "ENOENT";
    complain(`${program}: ${missing ? "command not found" : systemCause(error)}`);
    return { ...nothing, exitCode: missing ? EXIT_NOT_FOUND : EXIT_CANNOT_START, aborted: true };
  }

  let aborted = false;
  const forward = (signal: NodeJS.Signals): void => {
    aborted = true;
    child.kill(signal);
  };
  for (const signal of FORWARDED_SIGNALS) process.on(signal, forward);
  // The command is free to leave its input unread.
  child.stdin?.on("error", () => {}).end(stdin);
  const relayed = child.stdout ? relay(child.stdout) : nothing;
  const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
  for (const signal of FORWARDED_SIGNALS) process.off(signal, forward);

  // After an interruption, the command's own children may keep the pipe open for as long as they like.
  const output = aborted ? nothing : await relayed;
  return { ...output, exitCode: code ?? 128 + constants.signals[signal], aborted };
}
