#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { VERSION } from "../../proto/contract/version.js";
import { printable } from "../coordinator/config/printable.js";
import { EXIT_ERROR, EXIT_NO, reportFailure } from "./exit.js";

/** In the order of the help. Each has a file in commands/, which is loaded only when it is needed. */
const COMMANDS = [
  "serve",
  "status",
  "stop",
  "config",
  "get",
  "set",
  "inspect",
  "keys",
  "invalidate",
  "watch",
  "fingerprint",
  "stats",
  "health",
  "run",
  "proxy",
  "feed",
  "stage",
  "scrub",
  "shred",
];

const program = new Command("oncecache")
  .description("Compute each expensive result once, and keep every local copy honest.")
  .version(VERSION)
  .enablePositionalOptions()
  .exitOverride()
  .configureOutput({
    // The value of a misspelt --token=… is still a token.
    outputError: (message, write) =>
      write(
        message
          .replace(/^(error: unknown option '[^=]*)=.*'/s, "$1'")
          .replace(/^error:/, "oncecache:")
          .replace(/[^\n]+/g, printable),
      ),
  })
  .addHelpText("after", "\nRun oncecache COMMAND --help for its options and examples.");

const asked = COMMANDS.filter((name) => name === process.argv[2]);
try {
  for (const name of asked.length > 0 ? asked : COMMANDS) (await import(`./commands/${name}.js`)).register(program);
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === EXIT_NO ? EXIT_ERROR : error.exitCode;
  else reportFailure(error);
}
