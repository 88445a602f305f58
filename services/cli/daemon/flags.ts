import { type Command, Option } from "commander";

export interface DaemonFlags {
  dataDir?: string;
  json?: boolean;
}

export function withDaemonFlags(command: Command): Command {
  return command
    .addOption(new Option("--data-dir <folder>", "the one given to serve --daemon").env("ONCECACHE_DATA_DIR"))
    .option("--json", "print JSON, for scripts");
}
