import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Argument, Connection } from "./network/connection.js";

/** A part may use the local functions of those before it. */
const PARTS = [
  "context",
  "epoch",
  "index",
  "timers",
  "notices",
  "values",
  "namespaces",
  "log",
  "entries",
  "eviction",
  "pins",
  "computations",
  "leases",
  "purges",
  "invalidations",
  "reads",
  "writes",
  "mirrors",
  "facts",
  "upkeep",
  "batch",
];

export function readScriptSource(): string {
  return PARTS.map((part) => readFileSync(new URL(`./lua/${part}.lua`, import.meta.url), "utf8")).join("");
}

export class Script {
  readonly #sha: string;

  constructor(private readonly source: string) {
    this.#sha = createHash("sha1").update(source).digest("hex");
  }

  /** Redis forgets its scripts at a restart, a failover or SCRIPT FLUSH. EVAL teaches it again. */
  async run(connection: Connection, key: string, args: Argument[]): Promise<unknown> {
    try {
      return await connection.call("evalsha", [this.#sha, "1", key, ...args]);
    } catch (error) {
      if (!(error as Error).message.startsWith("NOSCRIPT")) throw error;
      return connection.call("eval", [this.source, "1", key, ...args]);
    }
  }
}
