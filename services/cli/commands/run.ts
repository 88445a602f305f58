import { fstatSync } from "node:fs";
import { type Command, CommanderError } from "commander";
import { parseDuration } from "../../../proto/contract/units.js";
import { printable } from "../../coordinator/config/printable.js";
import { clientCommand, repeated } from "../client-flags.js";
import { complain, reportFailure } from "../exit.js";
import { examples } from "../output.js";
import type { Job } from "../run/execute.js";
import { type Inputs, keyOfRun, readInputs } from "../run/inputs.js";
import { type RunFlags, runOnce } from "../run/share.js";

/** As with env and timeout, since the low codes belong to the command. */
const EXIT_RUN_ERROR = 125;
const DEFAULT_TIMEOUT = "3s";

/** Input that the key does not cover would make one caller's output the wrong answer for the next. */
function stdinFor(inputs: Inputs, flags: RunFlags): Job["stdin"] {
  if (inputs.stdin) return inputs.stdin;
  if (flags.key !== undefined) return "inherit";
  const stdin = fstatSync(0);
  if (stdin.isFIFO() || stdin.isFile()) {
    complain("standard input is not passed to the command: add --input - to pass it, or < /dev/null");
  }
  return "ignore";
}

async function run(argv: string[], given: RunFlags): Promise<void> {
  const flags = { ...given, timeout: given.timeout ?? DEFAULT_TIMEOUT };
  if (flags.ttl !== undefined) parseDuration("--ttl", flags.ttl);
  if (flags.key === "") throw new Error("--key must not be empty");
  const inputs = await readInputs(flags.input ?? []);
  const key = keyOfRun(flags.key, argv, inputs.hashes);
  const { source, exitCode, writeError } = await runOnce({ argv, stdin: stdinFor(inputs, flags), key, inputs, flags });
  if (writeError && writeError.code !== "EPIPE") {
    throw new Error(`cannot write to standard output: ${writeError.message}`);
  }
  if (flags.json) process.stderr.write(`${printable(JSON.stringify({ key, source, exitCode }))}\n`);
  process.exitCode = exitCode;
}

export function register(program: Command): void {
  clientCommand(program, "run", DEFAULT_TIMEOUT)
    .description("Run a command once across all its callers, and replay its standard output")
    .usage("[options] -- <command...>")
    .argument("<command...>", "run directly, without a shell")
    .option("--key <key>", "name the entry yourself (default: a hash of the command line)")
    .option("--ttl <duration>", "run it again after this long (default: never)")
    .option(
      "--input <file>",
      "make this file's contents part of the key; - is standard input; may be repeated",
      repeated,
    )
    .option("--tag <tag>", "a tag to invalidate the output by; may be repeated", repeated)
    .option("--force", "run it even if its output is cached")
    .passThroughOptions()
    .exitOverride((error) => {
      throw new CommanderError(error.exitCode && EXIT_RUN_ERROR, error.code, error.message);
    })
    .addHelpText(
      "after",
      "\nThe key does not cover the working folder or the environment. A failing command passes on its exit code and" +
        "\nis not cached. With no coordinator the command simply runs. --json reports to standard error.",
    )
    .addHelpText(
      "after",
      examples(
        "oncecache run --ttl 10m -- kubectl get nodes",
        "oncecache run --input reads.fa -- ./count-kmers reads.fa > counts.tsv",
      ),
    )
    .action((argv: string[], flags: RunFlags) =>
      run(argv, flags).catch((error) => {
        reportFailure(error);
        process.exitCode = EXIT_RUN_ERROR;
      }),
    );
}
