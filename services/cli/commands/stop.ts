import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { type DaemonFlags, withDaemonFlags } from "../daemon/flags.js";
import { type DaemonFiles, daemonFiles, liveRecord } from "../daemon/record.js";
import { examples, printJson, printLine } from "../output.js";

/** Twice what a coordinator allows itself. */
const PATIENCE_MS = 10_000;
const POLL_MS = 20;

async function endsAfter(signal: NodeJS.Signals, pid: number, files: DaemonFiles): Promise<boolean> {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw new Error(`may not signal process ${pid}`);
  }
  for (const deadlineMs = performance.now() + PATIENCE_MS; performance.now() < deadlineMs; await sleep(POLL_MS)) {
    if ((await liveRecord(files))?.pid !== pid) return true;
  }
  return false;
}

async function stop(flags: DaemonFlags): Promise<void> {
  const files = daemonFiles(flags.dataDir);
  const pid = (await liveRecord(files))?.pid;
  if (pid === undefined) return flags.json ? printJson({ stopped: false }) : printLine("not running");
  const ended = (await endsAfter("SIGTERM", pid, files)) || (await endsAfter("SIGKILL", pid, files));
  if (!ended) throw new Error(`process ${pid} does not end`);
  await (flags.json ? printJson({ stopped: true, pid }) : printLine(`stopped process ${pid}`));
}

export function register(program: Command): void {
  withDaemonFlags(program.command("stop"))
    .description("Stop the background coordinator, if there is one, and wait until it has gone")
    .addHelpText("after", examples("oncecache stop"))
    .action(stop);
}
