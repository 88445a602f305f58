// How the log holds a primary key: ASCII that built-in SQL can produce in any writer, and that no driver can round,
// cut at a NUL or refuse as bad UTF-8.
import type { Connection } from "./connection.js";
import type { KeyPart } from "./row-key.js";

/** Turns the hex of a text value, in the database's encoding, into a string. */
export type TextReader = (hex: string) => string;

export function textReaderOf(connection: Connection): TextReader {
  const [row] = connection.all<{ encoding: string }>("PRAGMA encoding");
  const decoder = new TextDecoder(row?.encoding, { ignoreBOM: true });
  return (hex) => decoder.decode(Buffer.from(hex, "hex"));
}

/** The SQL expression that encodes the values of these expressions. */
export function loggedKeySql(values: readonly string[]): string {
  const encode = (value: string): string =>
    `CASE typeof(${value}) WHEN 'text' THEN 't' || hex(${value}) WHEN 'blob' THEN 'b' || hex(${value}) ` +
    `WHEN 'integer' THEN 'i' || ${value} WHEN 'real' THEN 'r' || quote(${value}) ELSE 'n' END`;
  return values.map(encode).join(" || ',' || ");
}

export function parseLoggedKey(logged: string, readText: TextReader): KeyPart[] {
  return logged.split(",").map((part) => {
    const body = part.slice(1);
    switch (part[0]) {
      case "t":
        return readText(body);
      case "b":
        return Buffer.from(body, "hex");
      case "i":
        return BigInt(body);
      case "r":
        return Number(body.replace("Inf", "Infinity"));
      default:
        return null;
    }
  });
}
