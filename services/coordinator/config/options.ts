import type { Action } from "../access/access.js";
import type { Limits } from "../core/limits.js";

/** A number with a unit, such as "300ms", "10s" or "2h". Only 0 goes without. */
type Duration = string | 0;
/** A number with a unit, such as "100B", "0.5GB" or "256MiB". Only 0 goes without. */
type Size = string | 0;

export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** Where a bearer token comes from. Give one of the three. */
export interface TokenOptions {
  /** The token itself. A configuration file may not hold one. */
  token?: string;
  /** The name of an environment variable. */
  tokenEnv?: string;
  /** A file, read again at each reload. */
  tokenFile?: string;
}

export interface PrincipalOptions extends TokenOptions {
  /** Its own namespace, meant by requests that name none. */
  namespace?: string;
  /** What it may do in its own namespace. Default: read, write and delete. */
  allow?: readonly Action[];
  /** What it may do in others. Write and delete need a reason. */
  grants?: readonly { namespace: string; allow: readonly Action[]; reason?: string }[];
  /** May do everything, everywhere. */
  admin?: boolean;
}

export interface NamespaceOptions {
  maxEntries?: number;
  maxBytes?: Size;
  opsPerMinute?: number;
  /** The folder whose files the namespace serves as datasets. */
  source?: string;
}

/** The keys of the configuration file. Each one given here beats the file's. */
export interface CoordinatorOptions {
  /** A YAML or JSON file. */
  config?: string;
  /** HOST:PORT; port 0 picks a free one. Default: "127.0.0.1:7777". */
  listen?: string;
  /** The budget for values. Default: "1GB". */
  cacheSize?: Size;
  /** Default: "2h". */
  protectionWindow?: Duration;
  /** Default: "10s". */
  leaseTtl?: Duration;
  /** Default: "5m". */
  pinTtl?: Duration;
  /** Default: "5s". */
  stalenessBound?: Duration;
  /** A Redis URL. Default: the memory engine. */
  redis?: string;
  /** Where to keep what has to outlast the process. */
  dataDir?: string;
  /** Logs go to standard error. Default: "silent". */
  logLevel?: LogLevel;
  /** Listen beyond loopback although there are no principals. */
  insecure?: boolean;
  /** Further host names by which callers without a token may address the coordinator. */
  allowedHosts?: readonly string[];
  /** A PEM file with the certificate chain. */
  tlsCert?: string;
  /** A PEM file with the private key. */
  tlsKey?: string;
  /** A PEM file with the authorities, one of which must have signed each client's certificate. */
  tlsClientCa?: string;
  /** With none, the coordinator is open. */
  principals?: Record<string, PrincipalOptions>;
  /** The principal that a request without a token acts as. */
  anonymous?: string;
  /** A token that reads /metrics and nothing else. */
  metrics?: TokenOptions;
  namespaces?: Record<string, NamespaceOptions>;
  /** What clients may keep on their own machines. */
  policy?: Record<string, unknown>;
  limits?: { [Name in keyof Limits]?: Name extends `${string}Bytes` ? Size : number };
}

export interface Coordinator {
  /** Where it listens, such as "http://127.0.0.1:7777". */
  readonly url: string;
  /** Reads the principals, their tokens, the namespaces and the policy again. If it rejects, the old ones stay in force. */
  reload(): Promise<void>;
  /** Stops taking work and wakes the waiters with a retryable error. */
  close(): Promise<void>;
}
