import { readFileSync } from "node:fs";
import type { ConnectionOptions } from "node:tls";

export interface Credentials {
  readonly username: string;
  readonly password: string;
}

/** Everything that a Redis URL says. */
export interface Target {
  readonly topology: "standalone" | "sentinel" | "cluster";
  /** As HOST:PORT: the server, every Sentinel, or some nodes of the Cluster. */
  readonly addresses: readonly string[];
  readonly credentials: Credentials;
  readonly sentinelCredentials: Credentials;
  /** The name under which the Sentinels know the master. */
  readonly masterName: string;
  readonly db: number;
  readonly prefix: string;
  readonly tls: ConnectionOptions | undefined;
}

// `new URL` cannot hold several hosts.
const URL_PARTS = /^redis(s?)(?:\+(sentinel|cluster))?:\/\/(?:([^/?#]*)@)?([^/?#@]*)\/?([^?#@]*)(?:\?([^#]*))?$/i;
const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;
const TLS_FILES = ["ca", "cert", "key"] as const;
const TLS_PARAMETERS = [...TLS_FILES, "servername"];
const SENTINEL_PARAMETERS = ["sentinelUsername", "sentinelPassword"];

/** No refusal quotes the URL: in a malformed one, any part may be a piece of the password. */
function refusal(problem: string): Error {
  return new Error(`the Redis URL ${problem}`);
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw refusal("has a malformed percent escape; write % as %25");
  }
}

function parseAddress(text: string, defaultPort: number): string {
  const [, ipv6, name, digits] = HOST_AND_PORT.exec(text) ?? [];
  const host = ipv6 ?? name;
  const port = Number(digits ?? defaultPort);
  if (host === undefined || port < 1 || port > 65_535) throw refusal("needs each host written as HOST or HOST:PORT");
  return `${host}:${port}`;
}

function parseParameters(query: string, known: readonly string[]): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const pair of query.split("&").filter(Boolean)) {
    const [name = "", ...value] = pair.split("=");
    if (!known.includes(name)) throw refusal(`has an unknown parameter; this scheme takes ${known.join(", ")}`);
    parameters.set(name, decode(value.join("=")));
  }
  return parameters;
}

function readTls(parameters: ReadonlyMap<string, string>): ConnectionOptions {
  if (parameters.has("cert") !== parameters.has("key")) throw refusal("needs cert and key together");
  const tls: ConnectionOptions = { servername: parameters.get("servername") };
  for (const name of TLS_FILES) {
    const path = parameters.get(name);
    try {
      if (path !== undefined) tls[name] = readFileSync(path);
    } catch (error) {
      throw refusal(`names a ${name} file that cannot be read: ${(error as Error).message}`);
    }
  }
  return tls;
}

export function parseTarget(url: string): Target {
  const parts = URL_PARTS.exec(url);
  if (!parts) {
    throw refusal(
      "must look like redis[s][+sentinel|+cluster]://[USER:PASSWORD@]HOST[:PORT], with the password percent-encoded",
    );
  }
  const [, secure, scheme = "standalone", userInfo = "", hosts = "", path = "", query = ""] = parts;
  const topology = scheme.toLowerCase() as Target["topology"];
  const viaSentinel = topology === "sentinel";

  const addresses = new Set(hosts.split(",").map((host) => parseAddress(host, viaSentinel ? 26_379 : 6379)));
  if (topology === "standalone" && addresses.size > 1) {
    throw refusal("has several hosts, which needs redis+sentinel:// or redis+cluster://");
  }

  const segments = path.split("/").filter(Boolean);
  const masterName = viaSentinel ? decode(segments.shift() ?? "") : "";
  if (viaSentinel && masterName === "") throw refusal("needs the master's name as its path");
  const db = segments.join("/") || "0";
  if (!/^\d{1,9}$/.test(db)) throw refusal("must end its path with a database number, or with nothing");
  if (topology === "cluster" && Number(db) !== 0) throw refusal("names a database, but a Cluster has only database 0");

  const known = ["prefix", ...(secure ? TLS_PARAMETERS : []), ...(viaSentinel ? SENTINEL_PARAMETERS : [])];
  const parameters = parseParameters(query, known);
  const prefix = parameters.get("prefix") ?? "oncecache:";
  if (!/^[\w:./-]{1,64}$/.test(prefix)) throw refusal("needs a prefix of 1 to 64 letters, digits and _ : . / -");

  const [username = "", ...password] = userInfo.split(":");
  if (username !== "" && password.length === 0) throw refusal("needs its credentials as USER:PASSWORD@ or :PASSWORD@");
  return {
    topology,
    addresses: [...addresses],
    credentials: { username: decode(username), password: decode(password.join(":")) },
    sentinelCredentials: {
      username: parameters.get("sentinelUsername") ?? "",
      password: parameters.get("sentinelPassword") ?? "",
    },
    masterName,
    db: Number(db),
    prefix,
    tls: secure ? readTls(parameters) : undefined,
  };
}
