import type { Command } from "commander";
import { systemClock } from "../../../proto/contract/clock.js";
import { parseDuration } from "../../../proto/contract/units.js";
import { complain, EXIT_ERROR } from "../exit.js";
import { examples, printJson, printLine } from "../output.js";
import { dirOf, dirOption } from "../pools/dir-flag.js";
import { stopSignal } from "../stop-signal.js";

interface Flags {
  dir?: string;
  every?: string;
  json?: boolean;
}

/** Resolves to whether every dead pool was wiped. */
async function scrubOnce(dir: string, { every, json }: Flags): Promise<boolean> {
  const { scrub } = await import("../../../clients/typescript/disk/scrub.js");
  const { asOwner } = await import("../pools/as-owner.js");
  const report = await scrub(dir, asOwner);
  const { wiped, live, failed } = report;
  for (const { folder, error } of failed) complain(`cannot wipe ${folder}: ${error}`);
  // A round that found nothing is not worth a line in a log every minute.
  if (every !== undefined && wiped.length + failed.length === 0) return true;
  const summary = `wiped ${wiped.length} ${wiped.length === 1 ? "pool" : "pools"}, left ${live.length} in use`;
  await (json ? printJson(report) : printLine(summary));
  return failed.length === 0;
}

async function run(flags: Flags): Promise<void> {
  const dir = dirOf(flags);
  if (flags.every === undefined) {
    if (!(await scrubOnce(dir, flags))) process.exitCode = EXIT_ERROR;
    return;
  }
  const everyMs = parseDuration("--every", flags.every);
  if (everyMs === 0) throw new Error("--every must be more than 0");
  // A wipe that is cut short is finished by the next scrub.
  void stopSignal().then(() => process.exit());
  // The clock's own timers never keep a process alive.
  setInterval(() => {}, 2 ** 31 - 1);
  for (;;) {
    await scrubOnce(dir, flags);
    await new Promise<void>((resolve) => systemClock.after(everyMs, resolve));
  }
}

export function register(program: Command): void {
  program
    .command("scrub")
    .description("Wipe the pools that no living process holds")
    .addOption(dirOption())
    .option("--every <duration>", "go on until stopped, pausing this long between rounds")
    .option("--json", "print JSON, for scripts")
    .addHelpText("after", "\nRoot scrubs the pools of all users, and anybody else their own.")
    .addHelpText("after", examples("oncecache scrub --dir /scratch/oncecache", "oncecache scrub --every 60s"))
    .action(run);
}
