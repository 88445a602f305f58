import { type ChangePage, readChanges, type Watermark } from "./change-log.js";
import { Connection, type SqliteHandle } from "./connection.js";
import { type Installation, install } from "./install.js";
import type { Subscription } from "./subscription.js";

interface Stamp {
  /** Moves when another connection commits. */
  readonly data: bigint;
  /** Moves when this connection writes, which `data` does not show. */
  readonly own: bigint;
  readonly schema: bigint;
}

const STAMP = `SELECT data_version AS data, total_changes() AS own, schema_version AS schema
  FROM pragma_data_version, pragma_schema_version`;

/** Reads the log for a feed or a row cache, and keeps the triggers right as the schema or the file changes. */
export class LogReader {
  connection: Connection;
  installation: Installation;
  readonly #subscription: Subscription;
  readonly #busyTimeoutMs: number;
  #installedSchema: bigint | undefined;
  /** The database as it was when the log was last read to its end, and that end. */
  #drained: { stamp: Stamp; at: Watermark } | undefined;

  constructor(database: string | SqliteHandle, subscription: Subscription, busyTimeoutMs: number) {
    this.#subscription = subscription;
    this.#busyTimeoutMs = busyTimeoutMs;
    this.connection = new Connection(database, busyTimeoutMs);
    try {
      this.installation = install(this.connection, subscription, true);
    } catch (error) {
      this.connection.close();
      throw error;
    }
  }

  /** The changes after a watermark, or undefined if nothing was committed since the page that ended there. */
  read(after: Watermark): ChangePage | undefined {
    if (this.connection.replaced) this.#reopen();
    // Taken before the log is read: a commit in between costs one more read, whereas the other order would hide it.
    const [stamp] = this.connection.all<Stamp>(STAMP) as [Stamp];
    const seen = this.#drained?.at === after ? this.#drained.stamp : undefined;
    if (seen?.data === stamp.data && seen.own === stamp.own && seen.schema === stamp.schema) return undefined;
    if (stamp.schema !== this.#installedSchema) {
      this.connection.forgetStatements();
      this.installation = install(this.connection, this.#subscription, false);
      this.#installedSchema = stamp.schema;
    }
    const page = this.connection.read(() => readChanges(this.connection, after, this.#subscription.tables));
    this.#drained = page.more ? undefined : { stamp, at: page.next };
    // A restored file can repeat the schema's version with other triggers in it.
    if (page.gap) this.#startOver();
    return page;
  }

  #startOver(): void {
    this.#installedSchema = undefined;
    this.#drained = undefined;
  }

  #reopen(): void {
    const old = this.connection;
    if (!old.owned) throw new Error(`${old.file} was replaced or removed, and the handle still reads the old file`);
    this.connection = new Connection(old.file, this.#busyTimeoutMs);
    old.close();
    this.#startOver();
  }
}
