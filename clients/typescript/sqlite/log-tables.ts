import { Connection, quoteName, type SqliteHandle } from "./connection.js";

const FORMAT = 1;
/** How long a synchronous call waits for another process's lock. */
export const BLOCKING_TIMEOUT_MS = 5000;

// The trigger makes the writers enforce the bound, so that it holds with no reader alive.
const CREATE = `
CREATE TABLE main._oncecache_meta (
  format INTEGER NOT NULL, nonce INTEGER NOT NULL, max_log_rows INTEGER NOT NULL, schema_version INTEGER NOT NULL
);
CREATE TABLE main._oncecache_tables (name TEXT PRIMARY KEY, tags TEXT NOT NULL, digest TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE main._oncecache_readers (
  name TEXT PRIMARY KEY, sequence INTEGER NOT NULL, nonce INTEGER NOT NULL
) WITHOUT ROWID;
CREATE TABLE main._oncecache_log (
  sequence INTEGER PRIMARY KEY AUTOINCREMENT, nonce INTEGER DEFAULT (random()), source TEXT, target TEXT, key TEXT
);
CREATE TRIGGER main._oncecache_bound AFTER INSERT ON _oncecache_log WHEN NEW.sequence % 256 = 0 BEGIN
  DELETE FROM _oncecache_log WHERE sequence <= NEW.sequence - (SELECT max_log_rows FROM _oncecache_meta);
END;
INSERT INTO main._oncecache_meta VALUES (${FORMAT}, random(), 100000, 0);`;

const LOG_TABLES = ["_oncecache_meta", "_oncecache_tables", "_oncecache_readers", "_oncecache_log"];

function ownObjects(connection: Connection): { type: string; name: string }[] {
  // Triggers come before tables, because dropping a table drops its own.
  return connection.all("SELECT type, name FROM main.sqlite_master WHERE name GLOB '_oncecache_*' ORDER BY type DESC");
}

/** Whether all the log tables exist. Throws if they are in a format that this release does not know. */
export function hasLogTables(connection: Connection): boolean {
  const names = new Set(ownObjects(connection).map(({ name }) => name));
  if (!names.has("_oncecache_meta")) return false;
  const [meta] = connection.all<{ format: bigint }>("SELECT format FROM main._oncecache_meta");
  if (meta !== undefined && Number(meta.format) !== FORMAT) {
    throw new Error(`the database's change log has format ${meta.format}, and this release reads only ${FORMAT}`);
  }
  return meta !== undefined && LOG_TABLES.every((name) => names.has(name));
}

function dropLogTables(connection: Connection): boolean {
  const objects = ownObjects(connection).filter(({ type }) => type !== "index");
  for (const { type, name } of objects) connection.exec(`DROP ${type} main.${quoteName(name)}`);
  return objects.length > 0;
}

/** Starts a new, empty log in place of whatever is left of an old one. */
export function createLogTables(connection: Connection): void {
  dropLogTables(connection);
  connection.exec(CREATE);
}

/**
 * A migration can drop a table or its triggers, write, and create them again with the same text. The schema lists its
 * objects in order of creation, so this view marks where the triggers end that a reader vouches for. It is a view
 * because VACUUM keeps the order of views and triggers, and migrations that rebuild every trigger leave it alone.
 */
export function seal(connection: Connection): void {
  connection.exec("DROP VIEW IF EXISTS main._oncecache_seal; CREATE VIEW main._oncecache_seal AS SELECT 1 AS sealed");
}

/** The seal's place in the schema. */
export function sealPlace(connection: Connection): bigint | undefined {
  const sql = "SELECT rowid AS place FROM main.sqlite_master WHERE name = '_oncecache_seal'";
  return connection.all<{ place: bigint }>(sql)[0]?.place;
}

/** Removes the log and every trigger, and returns whether there were any. A running reader installs them again. */
export function uninstall(database: string | SqliteHandle): boolean {
  const connection = new Connection(database, BLOCKING_TIMEOUT_MS);
  try {
    return connection.write(() => dropLogTables(connection));
  } finally {
    connection.close();
  }
}
