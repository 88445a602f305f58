import { type Connection, quoteName } from "./connection.js";
import { parseIndex } from "./index-definition.js";

export interface Column {
  readonly name: string;
  readonly generated: boolean;
  /** The literal that REPLACE stores in place of a NULL, if the column is NOT NULL and has one. */
  readonly fallback: string | undefined;
  /** True if REPLACE stores a default that is no plain literal, which a trigger cannot safely work out. */
  readonly unknownFallback: boolean;
}

export interface UniqueIndex {
  /** Each is SQL over the table's columns. */
  readonly terms: readonly { readonly sql: string; readonly column: string | undefined; readonly collation: string }[];
  readonly filter: string | undefined;
}

/** What the triggers of a table depend on. */
export interface TableShape {
  readonly name: string;
  readonly columns: readonly Column[];
  /** The declared primary key, else the rowid. */
  readonly keyColumns: readonly string[];
  /** True without a declared primary key. VACUUM may then renumber the rows. */
  readonly keyedByRowid: boolean;
  /** A name for the rowid, unless the table has none or its columns hide it. */
  readonly rowid: string | undefined;
  readonly uniqueIndexes: readonly UniqueIndex[];
  /** The table's CREATE statement. */
  readonly definition: string;
}

interface SchemaRow {
  type: string;
  name: string;
  sql: string | null;
}

const LITERAL = /^([-+]?[\d.]+|'([^']|'')*'|x'[\da-f]*'|true|false|current_(date|time|timestamp))$/i;

function schemaRow(connection: Connection, name: string): SchemaRow | undefined {
  const sql = "SELECT type, name, sql FROM main.sqlite_master WHERE name = ? COLLATE NOCASE AND type <> 'trigger'";
  return connection.all<SchemaRow>(sql, name)[0];
}

function readUniqueIndex(connection: Connection, name: string): UniqueIndex {
  const written = parseIndex(schemaRow(connection, name)?.sql ?? "");
  const terms = connection
    .all<{ name: string | null; coll: string }>("SELECT name, coll FROM pragma_index_xinfo(?, 'main') WHERE key", name)
    .map((term, place) => ({
      sql: term.name === null ? `(${written.terms[place]})` : quoteName(term.name),
      column: term.name ?? undefined,
      collation: term.coll,
    }));
  return { terms, filter: written.filter };
}

/** Returns the table's shape, or the reason why it cannot be followed. */
export function readShape(connection: Connection, name: string): TableShape | string {
  const table = schemaRow(connection, name);
  const quoted = JSON.stringify(name);
  if (table === undefined) return `there is no table ${quoted}`;
  if (table.name !== name) return `table ${quoted} is spelled ${JSON.stringify(table.name)} in the schema`;
  if (table.type !== "table") return `${quoted} is not a table: follow the tables behind this ${table.type}`;
  const definition = table.sql ?? "";
  if (/^CREATE VIRTUAL/i.test(definition)) return `${quoted} is a virtual table, which cannot have triggers`;

  const columns = connection.all<{ name: string; notnull: bigint; dflt_value: string; pk: bigint; hidden: bigint }>(
    "SELECT * FROM pragma_table_xinfo(?, 'main')",
    name,
  );
  const rowid = ["rowid", "_rowid_", "oid"]
    .filter((alias) => !columns.some((column) => column.name.toLowerCase() === alias))
    .find((alias) => connection.compiles(`SELECT ${alias} FROM main.${quoteName(name)}`));
  const keyColumns = columns
    .filter((column) => column.pk > 0)
    .sort((a, b) => Number(a.pk - b.pk))
    .map((column) => column.name);
  const keyedByRowid = keyColumns.length === 0;
  if (keyedByRowid) {
    if (rowid === undefined) return `table ${quoted} has no primary key, and its columns hide the rowid`;
    keyColumns.push(rowid);
  }
  const uniqueIndexes = connection
    .all<{ name: string }>(`SELECT name FROM pragma_index_list(?, 'main') WHERE "unique" ORDER BY name`, name)
    .map((index) => readUniqueIndex(connection, index.name));
  return {
    name,
    columns: columns.map((column) => ({
      name: column.name,
      generated: column.hidden > 0,
      fallback: column.notnull > 0 && LITERAL.test(column.dflt_value) ? column.dflt_value : undefined,
      unknownFallback: column.notnull > 0 && column.dflt_value !== null && !LITERAL.test(column.dflt_value),
    })),
    keyColumns,
    keyedByRowid,
    rowid,
    uniqueIndexes,
    definition,
  };
}
