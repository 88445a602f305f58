import { quoteName, quoteText } from "./connection.js";
import { mentions } from "./index-definition.js";
import { loggedKeySql } from "./logged-key.js";
import type { ColumnTag } from "./subscription.js";
import type { Column, TableShape, UniqueIndex } from "./table-shape.js";

const APPEND = "INSERT INTO _oncecache_log (source, target, key)";
const TRIGGER_KINDS = ["insert", "update", "delete", "before_insert", "before_update"] as const;
type TriggerKind = (typeof TRIGGER_KINDS)[number];

const triggerName = (kind: TriggerKind, table: string): string => `_oncecache_${kind}:${table}`;
export const triggerNames = (table: string): string[] => TRIGGER_KINDS.map((kind) => triggerName(kind, table));

/** One SELECT for the row's own key and one for each tagged column. `row` is NEW, OLD or the table in `from`. */
function keysOf(shape: TableShape, tags: readonly ColumnTag[], row: string, from = "WHERE 1"): string[] {
  const value = (column: string): string => `${row}.${quoteName(column)}`;
  const select = (target: string, columns: readonly string[]): string =>
    `SELECT ${quoteText(shape.name)}, ${quoteText(target)}, ${loggedKeySql(columns.map(value))} ${from}`;
  const tagged = tags.map(({ target, column }) => `${select(target, [column])} AND ${value(column)} IS NOT NULL`);
  return [select(shape.name, shape.keyColumns), ...tagged];
}

function incoming({ name, fallback }: Column): string {
  return fallback === undefined ? `NEW.${quoteName(name)}` : `coalesce(NEW.${quoteName(name)}, ${fallback})`;
}

/** The columns that an index's term may depend on. */
function inputsOf(shape: TableShape, { sql, column }: UniqueIndex["terms"][number]): readonly Column[] {
  const used = shape.columns.filter(({ name }) => (column === undefined ? mentions(sql, name) : name === column));
  // Before an update SQLite loads only the columns that a trigger names, and computes generated ones from those.
  return used.some(({ generated }) => generated) ? shape.columns : used;
}

/** True for the stored rows that the incoming row collides with. It is phrased so that the index answers it. */
function collision(shape: TableShape, index: UniqueIndex): string {
  const conditions = index.terms.map((term) => {
    const { sql, collation } = term;
    const loaded = inputsOf(shape, term);
    const values = loaded.map((each) => `${incoming(each)} AS ${quoteName(each.name)}`).join(", ");
    return `${sql} = (SELECT ${sql} FROM (SELECT ${values || 1})) COLLATE ${quoteName(collation)}`;
  });
  if (index.filter !== undefined) conditions.push(`(${index.filter})`);
  return conditions.join(" AND ");
}

/** Where REPLACE is about to turn a NULL into a value that the trigger cannot know, any row may be in its way. */
function unknownCollisions(shape: TableShape, tags: readonly ColumnTag[]): string[] {
  const doubtful = shape.uniqueIndexes
    .flatMap(({ terms }) => terms.map((term) => inputsOf(shape, term)))
    .flatMap((inputs) => {
      // NEW's generated columns are computed from the NULL, and not from the default.
      const generated = inputs.some((each) => each.generated);
      return inputs.filter(({ fallback, unknownFallback }) => unknownFallback || (generated && fallback !== undefined));
    });
  if (doubtful.length === 0) return [];
  const condition = [...new Set(doubtful)].map(({ name }) => `NEW.${quoteName(name)} IS NULL`).join(" OR ");
  return [...new Set([shape.name, ...tags.map(({ target }) => target)])].map(
    (target) => `SELECT ${quoteText(shape.name)}, ${quoteText(target)}, NULL WHERE ${condition}`,
  );
}

/**
 * REPLACE deletes the rows in its way without firing delete triggers, unless the writer turned recursive triggers on.
 * So those rows are logged before the write, while they can still be found.
 */
function displacedKeys(shape: TableShape, tags: readonly ColumnTag[], updating: boolean): string[] {
  // Without an alias, a table called "new" would capture every NEW.column.
  const row = /^(new|old)$/i.test(shape.name) ? "stored" : quoteName(shape.name);
  const collisions = shape.uniqueIndexes.map((index) => collision(shape, index));
  if (shape.rowid !== undefined) collisions.push(`${row}.${shape.rowid} = NEW.${shape.rowid}`);
  const identity = (of: string): string =>
    shape.rowid === undefined
      ? loggedKeySql(shape.keyColumns.map((column) => `${of}.${quoteName(column)}`))
      : `${of}.${shape.rowid}`;
  const others = updating ? ` AND ${identity(row)} <> ${identity("OLD")}` : "";
  const from = `FROM ${quoteName(shape.name)} AS ${row}`;
  const found = collisions.flatMap((condition) => keysOf(shape, tags, row, `${from} WHERE ${condition}${others}`));
  return [...found, ...unknownCollisions(shape, tags)];
}

/** Each trigger's name and its text after CREATE TRIGGER. They use only SQL that every writer has. */
export function triggersFor(shape: TableShape, tags: readonly ColumnTag[]): Map<string, string> {
  const trigger = (kind: TriggerKind, when: string, selects: string[]): [string, string] => {
    const name = triggerName(kind, shape.name);
    const body = selects.map((select) => `  ${APPEND} ${select};\n`).join("");
    return [name, `${quoteName(name)} ${when} ON ${quoteName(shape.name)} BEGIN\n${body}END`];
  };
  const [before, after] = [keysOf(shape, tags, "OLD"), keysOf(shape, tags, "NEW")];
  const beforeAndAfter = before.map((select, place) => `${select} UNION ${after[place]}`);
  return new Map([
    trigger("insert", "AFTER INSERT", after),
    trigger("update", "AFTER UPDATE", beforeAndAfter),
    trigger("delete", "AFTER DELETE", before),
    trigger("before_insert", "BEFORE INSERT", displacedKeys(shape, tags, false)),
    trigger("before_update", "BEFORE UPDATE", displacedKeys(shape, tags, true)),
  ]);
}
