import { randomBytes } from "node:crypto";
import { type Command, Option } from "commander";
import type { Cache, ConnectOptions } from "../../../clients/typescript/api.js";
import type { Address } from "../../coordinator/config/address.js";
import type { CoordinatorOptions, LogLevel } from "../../coordinator/config/options.js";
import type { Settings } from "../../proxy/config/settings.js";
import { type ClientFlags, connectOptions, repeated, withConnectionFlags } from "../client-flags.js";
import { examples, printLine } from "../output.js";
import { closeAndExit, stopSignal } from "../stop-signal.js";

interface Flags extends ClientFlags {
  upstream?: string;
  upstreamName?: string;
  listen?: string;
  preset?: string;
  config?: string;
  cache?: string[];
  cacheSize?: string;
  coordinatorListen?: string;
  logLevel?: string;
}

interface Plan {
  readonly settings: Settings;
  readonly listen: Address;
  readonly logLevel: LogLevel;
  readonly namespace: string | undefined;
  /** The coordinator to call. Undefined: start one in this process. */
  readonly remote: ConnectOptions | undefined;
  readonly own: CoordinatorOptions;
}

/** Each has a variable, and all but --config a key in the file. Defaults come later, or they would beat the file. */
const SETTINGS: [flag: string, help: string][] = [
  ["--upstream <url>", "the server to stand in front of"],
  ["--listen <host:port>", "where to listen; port 0 picks a free one (default: 127.0.0.1:8080)"],
  ["--preset <name>", "the routes for a known server: metagraph"],
  ["--config <file>", "a YAML or JSON file with routes and limits"],
  ["--upstream-name <name>", "one name for replicas whose proxies should share results (default: the URL)"],
  ["--cache-size <size>", "without --url, the budget of the proxy's own coordinator (default: 1GB)"],
  ["--coordinator-listen <host:port>", "without --url, open that coordinator to other commands here"],
  ["--log-level <level>", "debug, info, warn, error or silent (default: info)"],
];
const MIRROR_SIZE = "64MB";

/** The flag or variable that gave a setting, else its key in the file. */
function nameIn(command: Command, key: string): string {
  const option = command.options.find((each) => each.attributeName() === key);
  if (!command.getOptionValue(key)) return key;
  return (command.getOptionValueSource(key) === "env" ? option?.envVar : option?.long) ?? key;
}

function textOf({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

async function planFrom(flags: Flags, command: Command): Promise<Plan> {
  const { z } = await import("zod");
  const { isLoopback } = await import("../../coordinator/config/address.js");
  const { readConfigFile } = await import("../../coordinator/config/config-file.js");
  const { address, size, text } = await import("../../coordinator/config/fields.js");
  const { LOG_LEVELS } = await import("../../coordinator/config/options.js");
  const { parseOrReport } = await import("../../coordinator/config/problems.js");
  const { configSchema, routeSchema } = await import("../../proxy/config/schema.js");
  const { settingsOf } = await import("../../proxy/config/settings.js");

  const loopback = address.refine(
    ({ host }) => isLoopback(host),
    "must be a loopback address; to share a coordinator, run oncecache serve and give its --url",
  );
  const wiring = { listen: address, url: text, namespace: text, cacheSize: size, coordinatorListen: loopback };
  const schema = configSchema.extend(z.object({ ...wiring, logLevel: z.enum(LOG_LEVELS) }).partial().shape);
  const given = Object.entries(flags).filter(([key, value]) => key in schema.shape && value);
  const config = {
    ...(flags.config ? readConfigFile(flags.config, schema) : {}),
    ...parseOrReport(schema, Object.fromEntries(given), (all) =>
      all.map((one) => `${nameIn(command, String(one.path[0]))} ${one.text}`),
    ),
  };
  const added = (flags.cache ?? []).map((match) =>
    parseOrReport(routeSchema, { match }, (all) => all.map((one) => `--cache ${one.text}`)),
  );

  const { url, namespace, cacheSize, coordinatorListen, logLevel = "info" } = config;
  if (url && (cacheSize !== undefined || coordinatorListen)) {
    const setting = nameIn(command, coordinatorListen ? "coordinatorListen" : "cacheSize");
    throw new Error(`${setting} sets up the proxy's own coordinator, so it cannot go with ${nameIn(command, "url")}`);
  }
  return {
    settings: settingsOf(config, added),
    listen: config.listen ?? { host: "127.0.0.1", port: 8080 },
    logLevel,
    namespace,
    remote: url ? connectOptions({ ...flags, url, namespace }) : undefined,
    own: {
      listen: coordinatorListen && textOf(coordinatorListen),
      cacheSize: cacheSize === undefined ? undefined : `${cacheSize}B`,
      logLevel,
    },
  };
}

/** Unless asked to listen somewhere, it takes a token that only this process knows: it holds every user's answers. */
async function startOwnCoordinator(
  options: CoordinatorOptions,
  namespace = "default",
): Promise<ConnectOptions & { close(): Promise<void> }> {
  const { startCoordinator } = await import("oncecache/server");
  const token = options.listen ? undefined : randomBytes(32).toString("hex");
  const secluded = { listen: "127.0.0.1:0", principals: { proxy: { token, admin: true } } };
  const { url, close } = await startCoordinator({ ...options, ...(token ? secluded : {}) });
  return { url, token, namespace, mirror: false, close };
}

/** A wrong token stops the start. A coordinator that is down does not. */
async function checkAccess(cache: Cache<Uint8Array>): Promise<void> {
  await cache.get("proxy/access-check");
}

async function run(flags: Flags, command: Command): Promise<void> {
  const { settings, listen, logLevel, namespace, remote, own } = await planFrom(flags, command);
  const { connect } = await import("oncecache");
  const { createLogger } = await import("../../coordinator/config/logger.js");
  const { startProxy } = await import("../../proxy/proxy.js");

  const logger = createLogger(logLevel);
  const { close: closeCoordinator, ...target } = remote
    ? { ...remote, mirror: { maxBytes: MIRROR_SIZE }, close: undefined }
    : await startOwnCoordinator(own, namespace);
  const cache = connect({ ...target, codec: "bytes", copyBytes: false, disk: false });
  cache.on("connected", ({ url }) => logger.info({ url }, "connected to the coordinator"));
  cache.on("disconnected", ({ url, error }) => logger.warn({ url, error: error.message }, "lost the coordinator"));
  const closeCache = async (): Promise<void> => {
    await cache.close();
    await closeCoordinator?.();
  };

  const proxy = await checkAccess(cache)
    .then(() => startProxy({ ...listen, settings, cache, logger }))
    .catch((error: unknown) => closeCache().then(() => Promise.reject(error)));
  const stopped = stopSignal();
  await printLine(`listening on ${proxy.url}`);
  logger.info({ signal: await stopped }, "stopping");
  await closeAndExit(() => proxy.close().then(closeCache));
}

export function register(program: Command): void {
  const command = program.command("proxy").description("Cache and deduplicate for an unchanged HTTP server");
  for (const [flag, help] of SETTINGS) {
    const option = new Option(flag, help);
    command.addOption(option.env(`ONCECACHE_PROXY_${option.name().replaceAll("-", "_").toUpperCase()}`));
  }
  command.option("--cache <route>", "also cache this route, such as 'POST /search'; may be repeated", repeated);
  withConnectionFlags(command);
  // Here no --url means a coordinator in this process, not the one at the usual address.
  command.options.find((option) => option.long === "--url")?.default(undefined);
  command.setOptionValueWithSource("url", undefined, "default");
  command
    .addHelpText("after", "\nWithout --url, the proxy runs a coordinator in its own process.")
    .addHelpText(
      "after",
      examples(
        "oncecache proxy --upstream http://127.0.0.1:5555 --cache 'POST /search'",
        "oncecache proxy --upstream http://127.0.0.1:5555 --preset metagraph --url http://127.0.0.1:7777",
      ),
    )
    .action(run);
}
