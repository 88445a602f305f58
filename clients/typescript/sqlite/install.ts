import { createHash } from "node:crypto";
import { invalid } from "../error.js";
import { type Connection, quoteName, quoteText } from "./connection.js";
import { createLogTables, hasLogTables, seal, sealPlace } from "./log-tables.js";
import type { ColumnTag, Subscription } from "./subscription.js";
import { readShape, type TableShape } from "./table-shape.js";
import { triggerNames, triggersFor } from "./triggers.js";

/** The state of a subscription's tables once their triggers match the schema. */
export interface Installation {
  readonly shapes: ReadonlyMap<string, TableShape>;
  /** Why a table or a tag cannot be followed at present. */
  readonly problems: readonly string[];
}

interface TablePlan {
  readonly name: string;
  /** Those of every reader so far, so that readers with different tags do not undo each other's triggers. */
  readonly tags: readonly ColumnTag[];
  readonly shape: TableShape | string;
  readonly triggers: ReadonlyMap<string, string>;
  /** Something happened to the table that its triggers could not report. */
  readonly unreported: boolean;
  readonly upToDate: boolean;
}

const hasColumn = (shape: TableShape, column: string): boolean => shape.columns.some(({ name }) => name === column);

function digestOf(shape: TableShape | string): string {
  if (typeof shape === "string") return "";
  return createHash("sha256").update(shape.definition).digest("hex");
}

function wantedTriggers(shape: TableShape | string, tags: readonly ColumnTag[]): Map<string, string> {
  if (typeof shape === "string") return new Map();
  return triggersFor(
    shape,
    tags.filter(({ column }) => hasColumn(shape, column)),
  );
}

function hasTriggers(connection: Connection, table: string, triggers: ReadonlyMap<string, string>): boolean {
  const sealedAt = sealPlace(connection);
  return triggerNames(table).every((name) => {
    const [found] = connection.all<{ sql: string; place: bigint }>(
      "SELECT sql, rowid AS place FROM main.sqlite_master WHERE name = ?",
      name,
    );
    if (found !== undefined && sealedAt !== undefined && found.place > sealedAt) return false;
    return found?.sql.replace("CREATE TRIGGER ", "") === triggers.get(name);
  });
}

/** Compares every table that any reader follows with what is installed. */
function planTables(connection: Connection, subscription: Subscription): TablePlan[] {
  const records = connection.all<{ name: string; tags: string; digest: string }>(
    "SELECT name, tags, digest FROM main._oncecache_tables",
  );
  const schemaMoved = connection.all(
    "SELECT 1 FROM main._oncecache_meta meta, pragma_schema_version now WHERE meta.schema_version <> now.schema_version",
  ).length;
  return [...new Set([...subscription.tables, ...records.map(({ name }) => name)])].map((name) => {
    const record = records.find((each) => each.name === name);
    const installed: ColumnTag[] = JSON.parse(record?.tags ?? "[]");
    const tags = [...installed];
    for (const { table, column, target } of subscription.tags) {
      const known = tags.some((tag) => tag.column === column && tag.target === target);
      if (table === name && !known) tags.push({ table, column, target });
    }
    const shape = readShape(connection, name);
    const renumbered = schemaMoved > 0 && typeof shape !== "string" && shape.keyedByRowid;
    const unreported =
      record !== undefined &&
      (renumbered ||
        record.digest !== digestOf(shape) ||
        !hasTriggers(connection, name, wantedTriggers(shape, installed)));
    const upToDate = record !== undefined && !unreported && tags.length === installed.length;
    return { name, tags, shape, triggers: wantedTriggers(shape, tags), unreported, upToDate };
  });
}

/** The kinds of write that compile. A trigger is compiled only when a write fires it, too late to refuse it. */
function workingWrites(connection: Connection, shape: TableShape | string): number {
  if (typeof shape === "string") return 0;
  const table = `main.${quoteName(shape.name)}`;
  const column = quoteName(shape.columns.find(({ generated }) => !generated)?.name ?? "");
  const writes = [`INSERT INTO ${table} DEFAULT VALUES`, `UPDATE ${table} SET ${column} = 0`, `DELETE FROM ${table}`];
  return writes.filter((sql) => connection.compiles(sql)).length;
}

function applyPlan(connection: Connection, { name, tags, shape, triggers, unreported }: TablePlan): void {
  for (const trigger of triggerNames(name)) connection.exec(`DROP TRIGGER IF EXISTS main.${quoteName(trigger)}`);
  const writesBefore = workingWrites(connection, shape);
  for (const text of triggers.values()) connection.exec(`CREATE TRIGGER main.${text}`);
  if (workingWrites(connection, shape) < writesBefore) {
    throw new Error(`table ${JSON.stringify(name)} cannot be followed: the triggers would break writes to it`);
  }
  const record = [name, JSON.stringify(tags), digestOf(shape)].map(quoteText);
  connection.exec(`REPLACE INTO main._oncecache_tables VALUES (${record.join(", ")})`);
  if (!unreported) return;
  // Said through the log, so that every reader learns of it and not only the one that noticed.
  for (const target of new Set([name, ...tags.map((tag) => tag.target)])) {
    connection.exec(
      `INSERT INTO main._oncecache_log (source, target) VALUES (${quoteText(name)}, ${quoteText(target)})`,
    );
  }
}

function describe(plans: readonly TablePlan[], subscription: Subscription): Installation {
  const shapes = new Map<string, TableShape>();
  const problems: string[] = [];
  for (const { name, shape } of plans.filter((plan) => subscription.tables.includes(plan.name))) {
    if (typeof shape === "string") problems.push(shape);
    else shapes.set(name, shape);
  }
  for (const { table, column } of subscription.tags) {
    const shape = shapes.get(table);
    if (shape && !hasColumn(shape, column)) {
      problems.push(`table ${JSON.stringify(table)} has no column ${JSON.stringify(column)}`);
    }
  }
  return { shapes, problems };
}

/**
 * Makes the log tables and triggers match the schema, and takes the write lock only if they do not.
 * With `strict`, a table or column that cannot be followed throws and nothing is changed.
 */
export function install(connection: Connection, subscription: Subscription, strict: boolean): Installation {
  const { maxLogRows } = subscription;
  const checked = (plans: readonly TablePlan[]): Installation => {
    const installation = describe(plans, subscription);
    if (strict && installation.problems.length > 0) throw invalid(installation.problems.join("; "));
    return installation;
  };
  const unchanged = connection.read(() => {
    if (!hasLogTables(connection) || sealPlace(connection) === undefined) return undefined;
    const [meta] = connection.all<{ bound: bigint }>("SELECT max_log_rows AS bound FROM main._oncecache_meta");
    if (strict && maxLogRows !== undefined && maxLogRows !== Number(meta?.bound)) return undefined;
    const plans = planTables(connection, subscription);
    return plans.every(({ upToDate }) => upToDate) ? checked(plans) : undefined;
  });
  if (unchanged) return unchanged;
  return connection.write(() => {
    if (!hasLogTables(connection)) createLogTables(connection);
    const plans = planTables(connection, subscription);
    const installation = checked(plans);
    for (const plan of plans) if (!plan.upToDate) applyPlan(connection, plan);
    if (plans.some(({ upToDate }) => !upToDate) || sealPlace(connection) === undefined) seal(connection);
    connection.exec(
      `UPDATE main._oncecache_meta SET max_log_rows = ${maxLogRows ?? "max_log_rows"},
       schema_version = (SELECT schema_version FROM pragma_schema_version)`,
    );
    return installation;
  });
}
