import { type Command, Option } from "commander";
import type { ColumnTag, FeedOptions } from "../../../clients/typescript/sqlite/index.js";
import { type ClientFlags, connectOptions, repeated, withConnectionFlags } from "../client-flags.js";
import { complain } from "../exit.js";
import { examples, printLine } from "../output.js";
import { closeAndExit, stopSignal } from "../stop-signal.js";

interface FeedFlags extends ClientFlags {
  table?: string[];
  tag?: string[];
  name?: string;
  interval: string;
  gapScope: FeedOptions["gapScope"];
  maxLogRows?: string;
  once?: boolean;
  uninstall?: boolean;
}

/** Names may hold dots themselves, so the table is the longest of the followed ones that fits. */
function parseTag(text: string, tables: readonly string[]): ColumnTag {
  const [table] = tables.filter((name) => text.startsWith(`${name}.`)).sort((a, b) => b.length - a.length);
  const [, column, target] = /^(.+?)=(.+)$/s.exec(text.slice((table?.length ?? 0) + 1)) ?? [];
  if (table === undefined || column === undefined || target === undefined) {
    throw new Error(`--tag must be TABLE.COLUMN=TARGET, with a TABLE given to --table: got ${JSON.stringify(text)}`);
  }
  return { table, column, target };
}

function feedOptions(file: string, flags: FeedFlags): FeedOptions {
  const { table: tables = [], tag = [], maxLogRows } = flags;
  if (tables.length === 0) throw new Error("name at least one table with --table");
  if (maxLogRows !== undefined && !/^\d+$/.test(maxLogRows)) {
    throw new Error(`--max-log-rows must be a whole number: got ${JSON.stringify(maxLogRows)}`);
  }
  return {
    database: file,
    tables,
    tags: tag.map((text) => parseTag(text, tables)),
    name: flags.name ?? (flags.namespace || undefined),
    interval: flags.interval,
    gapScope: flags.gapScope,
    maxLogRows: maxLogRows === undefined ? undefined : Number(maxLogRows),
    onGap: () => complain("the log has a gap, so everything cached from these tables is invalidated"),
    onError: (error) => flags.once || complain(`${error.message}; the feed keeps trying`),
  };
}

/** The library's refusals start with the option's name, which is not what was typed. */
function withFlagName(error: Error): Error {
  const flagOf = (option: string): string => `--${option.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
  error.message = error.message.replace(/^(name|interval|maxLogRows)(?= )/, flagOf);
  return error;
}

async function feedSqlite(file: string, flags: FeedFlags): Promise<void> {
  const { startFeed, uninstall } = await import("../../../clients/typescript/sqlite/index.js");
  if (flags.uninstall) {
    return printLine(uninstall(file) ? `removed the change log from ${file}` : `${file} has no change log`);
  }
  const options = feedOptions(file, flags);
  const { connect } = await import("../../../clients/typescript/index.js");
  const cache = connect({ ...connectOptions(flags), mirror: false });
  const feed = await startFeed(cache, options).catch(async (error) => {
    await cache.close();
    throw withFlagName(error);
  });
  const close = (): Promise<void> => feed.close().finally(() => cache.close());
  if (flags.once) return feed.flush({ waitForMirrors: true }).finally(close);
  const stopped = stopSignal();
  await printLine(`following ${options.tables.join(", ")} in ${file}`);
  await stopped;
  await closeAndExit(close);
}

export function register(program: Command): void {
  const gapScope = new Option("--gap-scope <scope>", "what to invalidate when changes were lost");
  const uninstall = new Option("--uninstall", "remove the log and all its triggers, then exit");
  const sqlite = program
    .command("feed")
    .description("Turn a database's changes into invalidations")
    .command("sqlite")
    .description("Invalidate the key and tag TABLE:PRIMARY_KEY for every row that any process changes")
    .argument("<file>", "the database")
    .option("--table <name>", "a table to follow; may be repeated", repeated)
    .option("--tag <table.column=target>", "also invalidate TARGET:VALUE for this column; may be repeated", repeated)
    .option("--name <name>", "names this feed's watermark (default: the namespace)")
    .option("--interval <duration>", "how often to look for commits", "50ms")
    .addOption(gapScope.choices(["namespace", "table"]).default("namespace"))
    .option("--max-log-rows <count>", "the log's bound (default: the stored one, else 100000)")
    .option("--once", "send what is in the log, wait for the mirrors, then exit")
    .addOption(uninstall.conflicts(["table", "tag", "once"]));
  withConnectionFlags(sqlite)
    .addHelpText(
      "after",
      examples(
        "oncecache feed sqlite graph.db --table nodes --table edges",
        "oncecache feed sqlite graph.db --table edges --tag edges.source=nodes --tag edges.target=nodes",
        "oncecache feed sqlite graph.db --uninstall",
      ),
    )
    .action(feedSqlite);
}
