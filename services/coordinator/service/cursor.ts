import { createHash } from "node:crypto";
import type { Position } from "../core/commands.js";

const CURSOR = /^1\.([\w-]{11})\.([\w-]{1,64})\.(0|[1-9]\d{0,14})$/;

/** Writes and reads one namespace's cursors: format version 1, a hash of the namespace, the epoch, the revision. */
export class Cursors {
  readonly #scope: string;

  constructor(namespace: string) {
    this.#scope = createHash("sha256").update(namespace).digest("base64url").slice(0, 11);
  }

  write({ epoch, revision }: Position): string {
    return `1.${this.#scope}.${epoch}.${revision}`;
  }

  read(cursor: string): Position | "foreign" | "malformed" {
    const [, scope, epoch, revision] = CURSOR.exec(cursor) ?? [];
    if (epoch === undefined) return "malformed";
    return scope === this.#scope ? { epoch, revision: Number(revision) } : "foreign";
  }
}
