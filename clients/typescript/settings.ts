import { isUint8Array } from "node:util/types";
import type { ConnectOptions } from "./api.js";
import {
  choiceArgument,
  durationArgument,
  flagArgument,
  optionalText,
  optionsArgument,
  sizeArgument,
} from "./arguments.js";
import { type DatasetSettings, datasetSettingsOf } from "./datasets/options.js";
import { invalid, kindOf } from "./error.js";
import { type Codec, codecNamed } from "./values/codecs.js";

/** The options of `connect`, checked and with their defaults. An empty string stands for none. */
export interface Settings {
  readonly urls: readonly string[];
  readonly namespace: string;
  readonly token: string;
  readonly tls: NonNullable<ConnectOptions["tls"]>;
  readonly codec: Codec;
  /** 0: no mirror. */
  readonly mirrorBytes: number;
  readonly mirrorFile: string;
  /** Whether the stream carries the namespace's events. A mirror needs them. */
  readonly followsLog: boolean;
  readonly serveStale: boolean;
  readonly timeoutMs: number;
  readonly tracing: boolean;
  readonly datasets: DatasetSettings;
}

const OPTIONS = [
  "url",
  "namespace",
  "token",
  "tls",
  "codec",
  "copyBytes",
  "mirror",
  "offline",
  "timeout",
  "tracing",
  "disk",
  "datasets",
];
const DEFAULT_URL = "http://127.0.0.1:7777";

/** The messages leave the URL out, because a mistaken one may hold a password. */
function originOf(text: unknown): string {
  const url = typeof text === "string" && URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") throw invalid(`url must look like ${DEFAULT_URL}`);
  if (url.username || url.password) throw invalid("url must not hold credentials: use token");
  if (url.pathname !== "/" || url.search || url.hash) throw invalid("url must not have a path, a query or a fragment");
  return url.origin;
}

function urlsOf(url: unknown): string[] {
  const urls = Array.isArray(url) ? url : typeof url === "string" ? url.split(",") : [url];
  if (urls.length === 0) throw invalid("url must name at least one coordinator");
  return urls.map(originOf);
}

function tokenOf(token: unknown): string {
  if (typeof token !== "string") throw invalid(`token must be a string: got ${kindOf(token)}`);
  // A token read from a file usually ends in a newline.
  const trimmed = token.trim();
  if (!/^[ -~]*$/.test(trimmed)) throw invalid("token must be printable ASCII");
  return trimmed;
}

function tlsOf(option: unknown, urls: readonly string[]): Settings["tls"] {
  const tls = optionsArgument("tls", option, ["ca", "cert", "key"]);
  for (const [name, pem] of Object.entries(tls)) {
    if (pem === undefined) continue;
    const isPem = (typeof pem === "string" || isUint8Array(pem)) && Buffer.from(pem).includes("-----BEGIN ");
    if (!isPem) throw invalid(`tls.${name} must be the contents of a PEM file`);
    if (urls.some((url) => url.startsWith("http:"))) throw invalid(`tls.${name} needs an https url`);
  }
  if ((tls.cert === undefined) !== (tls.key === undefined)) throw invalid("tls.cert and tls.key go together");
  return tls;
}

function mirrorOf(option: unknown): Pick<Settings, "mirrorBytes" | "mirrorFile" | "followsLog"> {
  if (option === false) return { mirrorBytes: 0, mirrorFile: "", followsLog: false };
  const mirror = optionsArgument("mirror", option === true ? undefined : option, ["maxBytes", "file"]);
  const mirrorBytes = sizeArgument("mirror.maxBytes", mirror.maxBytes ?? "256MB");
  return { mirrorBytes, mirrorFile: optionalText("mirror.file", mirror.file), followsLog: mirrorBytes > 0 };
}

export function settingsOf(options: ConnectOptions | undefined, env: Record<string, string | undefined>): Settings {
  const given = optionsArgument("connect", options, OPTIONS);
  const urls = urlsOf(given.url ?? (env.ONCECACHE_URL || DEFAULT_URL));
  const timeoutMs = durationArgument("timeout", given.timeout ?? "900ms");
  if (timeoutMs === 0) throw invalid("timeout must be more than 0");
  const codecName = choiceArgument("codec", given.codec, ["json", "text", "bytes"]);
  return {
    urls,
    namespace: optionalText("namespace", given.namespace ?? (env.ONCECACHE_NAMESPACE || undefined)),
    token: tokenOf(given.token ?? env.ONCECACHE_TOKEN ?? ""),
    tls: tlsOf(given.tls, urls),
    codec: codecNamed(codecName, flagArgument("copyBytes", given.copyBytes, true)),
    ...mirrorOf(given.mirror),
    serveStale: choiceArgument("offline", given.offline, ["compute", "serve-stale"]) === "serve-stale",
    timeoutMs,
    tracing: flagArgument("tracing", given.tracing),
    datasets: datasetSettingsOf(given.disk, given.datasets, env),
  };
}
