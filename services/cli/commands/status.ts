import type { Command } from "commander";
import { type DaemonFlags, withDaemonFlags } from "../daemon/flags.js";
import { daemonFiles, liveRecord } from "../daemon/record.js";
import { EXIT_NO } from "../exit.js";
import { examples, printJson, printLine } from "../output.js";

async function status(flags: DaemonFlags): Promise<void> {
  const files = daemonFiles(flags.dataDir);
  const record = await liveRecord(files);
  if (record === undefined) {
    process.exitCode = EXIT_NO;
    return flags.json ? printJson({ running: false }) : printLine("not running");
  }
  const { pid, url } = record;
  if (flags.json) return printJson({ running: true, pid, url, log: files.log });
  await printLine(`${url ? `running at ${url}` : "starting"} as process ${pid}, logging to ${files.log}`);
}

export function register(program: Command): void {
  withDaemonFlags(program.command("status"))
    .description("Say whether the background coordinator is running; exit with 1 if not")
    .addHelpText("after", examples("oncecache status || oncecache serve --daemon"))
    .action(status);
}
