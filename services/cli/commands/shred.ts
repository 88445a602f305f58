import { createInterface } from "node:readline";
import type { Command } from "commander";
import { printable } from "../../coordinator/config/printable.js";
import { call } from "../call.js";
import { type ClientFlags, clientCommand } from "../client-flags.js";
import { complain, EXIT_NO } from "../exit.js";
import { examples, printJson, printLine } from "../output.js";

/** Input that ends without an answer is a no. */
async function confirmed(namespace: string): Promise<boolean> {
  const name = printable(JSON.stringify(namespace));
  process.stderr.write(`Erase namespace ${name} at the coordinator and on every client, staged data included? [y/N] `);
  let answer = "";
  for await (answer of createInterface({ input: process.stdin })) break;
  process.stdin.destroy();
  if (!process.stdin.isTTY) process.stderr.write("\n");
  return /^y(es)?$/i.test(answer.trim());
}

async function shred(flags: ClientFlags & { yes?: boolean }, command: Command): Promise<void> {
  const { namespace } = flags;
  if (!namespace || command.getOptionValueSource("namespace") !== "cli") {
    throw new Error("shred needs --namespace on its command line: it never guesses its target");
  }
  if (!flags.yes && !(await confirmed(namespace))) {
    complain("nothing was shredded; answer yes, or pass --yes");
    process.exitCode = EXIT_NO;
    return;
  }
  const answer = await call<{ removed?: number; shredMark: string }>(flags, "AdminService/Shred", { namespace });
  const { removed = 0, shredMark } = answer;
  if (flags.json) return printJson({ namespace, removed, shredMark });
  await printLine(`shredded ${namespace}: ${removed} ${removed === 1 ? "entry" : "entries"} removed`);
}

export function register(program: Command): void {
  clientCommand(program, "shred")
    .description("Erase a namespace at the coordinator and on every client")
    .option("-y, --yes", "do not ask first")
    .addHelpText(
      "after",
      "\nIt takes an admin. Clients that are away wipe at their next contact. The source folder stays.",
    )
    .addHelpText(
      "after",
      examples("oncecache shred --namespace training", "oncecache shred --namespace training --yes"),
    )
    .action(shred);
}
