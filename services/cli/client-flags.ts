import { type Command, Option } from "commander";
import type { ConnectOptions } from "../../clients/typescript/api.js";
import { parseDuration } from "../../proto/contract/units.js";
import { readTextFile } from "../coordinator/config/text-file.js";

export interface ClientFlags {
  url: string;
  token?: string;
  namespace?: string;
  caCert?: string;
  clientCert?: string;
  clientKey?: string;
  json?: boolean;
  timeout?: string;
}

const DEFAULT_URL = "http://127.0.0.1:7777";
const DEFAULT_TIMEOUT = "10s";
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Adds the flags that say which coordinator to call, and as whom. */
export function withConnectionFlags(command: Command): Command {
  const url = new Option("--url <url>", "the coordinator, or several with commas between them");
  return command
    .addOption(url.env("ONCECACHE_URL").default(DEFAULT_URL))
    .addOption(new Option("--token <token>", "the bearer token").env("ONCECACHE_TOKEN"))
    .addOption(new Option("-n, --namespace <name>", "default: the principal's own").env("ONCECACHE_NAMESPACE"))
    .addOption(new Option("--ca-cert <file>", "the authority to trust for https").env("ONCECACHE_CA_CERT"))
    .addOption(new Option("--client-cert <file>", "the certificate for mutual TLS").env("ONCECACHE_CLIENT_CERT"))
    .addOption(new Option("--client-key <file>", "its private key").env("ONCECACHE_CLIENT_KEY"));
}

/** The connection flags and --json. */
export function withClientFlags(command: Command): Command {
  return withConnectionFlags(command).option("--json", "print JSON, for scripts");
}

/** Adds a command that calls a coordinator and gives up on a silent one. */
export function clientCommand(program: Command, name: string, defaultTimeout = DEFAULT_TIMEOUT): Command {
  const help = `how long the coordinator may be silent (default: ${defaultTimeout})`;
  const command = withClientFlags(program.command(name).optionsGroup("Shared options:"));
  return command
    .option("--timeout <duration>", help)
    .helpOption("-h, --help", "show this help")
    .optionsGroup("Options:");
}

export function timeoutMsOf({ timeout }: ClientFlags, defaultTimeout = DEFAULT_TIMEOUT): number {
  const timeoutMs = parseDuration("--timeout", timeout ?? defaultTimeout);
  if (timeoutMs === 0) throw new Error("--timeout must be more than 0");
  return Math.min(timeoutMs, LONGEST_TIMER_MS);
}

/** Collects a flag that may be repeated. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function readPem(flag: string, path: string | undefined): string | undefined {
  try {
    return path ? readTextFile(path) : undefined;
  } catch (error) {
    throw new Error(`${flag} cannot be read: ${(error as Error).message}`);
  }
}

/** Left to the first connection, a bad pair would look like a coordinator that is down. */
function checkKeyPair(cert: string, key: string | undefined): void {
  try {
    process.getBuiltinModule("node:tls").createSecureContext({ cert, key });
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string };
    throw new Error(
      `--client-cert and --client-key must be a PEM certificate and its unencrypted key: ${reason ?? message}`,
    );
  }
}

function parseUrl(text: string): string {
  const whole = text.includes("://") ? text : `http://${text}`;
  const url = URL.canParse(whole) ? new URL(whole) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw new Error(`--url must be like ${DEFAULT_URL}`);
  if (url.username || url.password) throw new Error("--url must not hold credentials; use --token");
  if (url.pathname !== "/" || url.search) throw new Error("--url must not have a path or a query");
  return url.origin;
}

/** What to pass to the client's `connect`. An empty variable counts as unset. */
export function connectOptions(flags: ClientFlags): ConnectOptions & { url: string[] } {
  const url = (flags.url || DEFAULT_URL).split(",").map((text) => parseUrl(text.trim()));
  const token = flags.token?.trim() || undefined;
  if (token !== undefined && !/^[!-~]+$/.test(token)) throw new Error("--token has spaces or characters outside ASCII");
  if (!flags.clientCert !== !flags.clientKey) throw new Error("mutual TLS needs both --client-cert and --client-key");
  const ca = readPem("--ca-cert", flags.caCert);
  const cert = readPem("--client-cert", flags.clientCert);
  const key = readPem("--client-key", flags.clientKey);
  if ((ca ?? cert) !== undefined && url.some((address) => address.startsWith("http:"))) {
    throw new Error("--ca-cert and --client-cert need an https --url");
  }
  if (cert !== undefined) checkKeyPair(cert, key);
  const tls = (ca ?? cert) === undefined ? undefined : { ca, cert, key };
  // Inside a job, a client with a disk tier would adopt the job's staged pool and wipe it on leaving.
  return { url, token, namespace: flags.namespace || undefined, tls, disk: false };
}
