import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Argument, Connection } from "./network/connection.js";

/** What a batch of plain hits needs. A part may use the local functions of those before it. */
const EAGER_PARTS = ["context", "receipts", "epoch", "timers", "notices", "blobs", "namespaces", "hits"];
/** Lua makes a script's functions anew in every call, which is most of what a small call costs. These wait for need. */
const LAZY_PARTS = [
  "index",
  "values",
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
];

function readParts(parts: readonly string[]): string {
  return parts.map((part) => readFileSync(new URL(`./lua/${part}.lua`, import.meta.url), "utf8")).join("");
}

export function readScriptSource(): string {
  return `${readParts(EAGER_PARTS)}local function define_lazy_parts()\n${readParts(LAZY_PARTS)}end\n${readParts(["batch"])}`;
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
