import { type Command, Option } from "commander";
import type { CoordinatorOptions } from "../../coordinator/config/options.js";
import { examples, printLine } from "../output.js";
import { closeAndExit, stopSignal } from "../stop-signal.js";
import { tuneHeap } from "../tune-heap.js";

/** Each has a variable and a key in the file. Defaults are applied further down, or they would beat the file. */
const SETTINGS: [flag: string, help: string][] = [
  ["--listen <host:port>", "where to listen; port 0 picks a free one (default: 127.0.0.1:7777)"],
  ["--cache-size <size>", "the budget for values; 0 only deduplicates (default: 1GB)"],
  ["--protection-window <duration>", "how long an undelivered entry is protected (default: 2h)"],
  ["--lease-ttl <duration>", "when a silent holder loses its lease (default: 10s)"],
  ["--pin-ttl <duration>", "when a pin with no report counts as failed (default: 5m)"],
  ["--staleness-bound <duration>", "how far a mirror may fall behind (default: 5s)"],
  ["--redis <url>", "keep the cache in Redis, shared with other coordinators"],
  ["--config <file>", "a YAML or JSON file; SIGHUP reloads its principals and quotas"],
  ["--data-dir <folder>", "where to keep what has to outlast the process"],
  ["--log-level <level>", "debug, info, warn, error or silent (default: info)"],
  ["--insecure", "listen beyond loopback although there are no principals"],
  ["--allowed-hosts <names>", "further names that callers without a token may use, with commas between them"],
  ["--tls-cert <file>", "serve TLS with this certificate chain"],
  ["--tls-key <file>", "its private key"],
  ["--tls-client-ca <file>", "require client certificates signed by this authority"],
];

const flagOf = (key: string): string => `--${key.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
const variableOf = (key: string): string => `ONCECACHE_${key.replace(/[A-Z]/g, "_$&").toUpperCase()}`;

/** Commander would take any value of a switch's variable, "false" included, for true. */
function parseSwitch(variable: string, value: string): boolean {
  if (!/^(1|0|true|false)$/i.test(value)) throw new Error(`${variable} must be true, false, 1 or 0`);
  return /^(1|true)$/i.test(value);
}

/** Flags beat variables, and an empty variable counts as unset. `names` says where each value came from. */
function gather(flags: Record<string, unknown>): { options: CoordinatorOptions; names: Map<string, string> } {
  const options: Record<string, unknown> = {};
  const names = new Map<string, string>();
  for (const [flag] of SETTINGS) {
    const option = new Option(flag);
    const key = option.attributeName();
    const variable = variableOf(key);
    const value = process.env[variable];
    if (flags[key] !== undefined) {
      options[key] = flags[key];
    } else if (value) {
      options[key] = option.isBoolean() ? parseSwitch(variable, value) : value;
      names.set(key, variable);
    }
  }
  if (typeof options.allowedHosts === "string") options.allowedHosts = options.allowedHosts.split(/\s*,\s*/);
  return { options, names };
}

async function serve(flags: Record<string, unknown>): Promise<void> {
  const { options, names } = gather(flags);
  if (flags.daemon) {
    const { startDaemon } = await import("../daemon/start.js");
    return startDaemon(options.dataDir);
  }
  const { start } = await import("../../coordinator/config/start.js");
  const nameOf = (key: string): string => names.get(key) ?? flagOf(key);
  const { coordinator, logger } = await start(options, { defaultLogLevel: "info", nameOf });
  tuneHeap();
  const stopped = stopSignal();
  process.on("SIGHUP", () => {
    coordinator.reload().catch((error: Error) => {
      logger.error({ problems: error.message.split("\n") }, "reload failed; keeping the old principals and quotas");
    });
  });
  await printLine(`listening on ${coordinator.url}`);
  logger.info({ signal: await stopped }, "stopping");
  await closeAndExit(() => coordinator.close());
}

export function register(program: Command): void {
  const command = program.command("serve").description("Run a coordinator");
  for (const [flag, help] of SETTINGS) command.option(flag, help);
  command
    .option("--daemon", "run in the background; see the status and stop commands")
    .addHelpText("after", "\nFlags beat variables (--cache-size is ONCECACHE_CACHE_SIZE), which beat the file.")
    .addHelpText(
      "after",
      examples(
        "oncecache serve --cache-size 4GB",
        "oncecache serve --daemon",
        "oncecache serve --listen 0.0.0.0:7777 --config oncecache.yaml --tls-cert cert.pem --tls-key key.pem",
      ),
    )
    .action(serve);
}
