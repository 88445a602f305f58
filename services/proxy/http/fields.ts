/** Headers by lower-case name, with one value for each line and one character for each byte. */
export type Fields = ReadonlyMap<string, readonly string[]>;

const HOP_BY_HOP = [
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
];

export function fieldsOf(headers: NodeJS.Dict<string | string[]>): Fields {
  return new Map(Object.entries(headers).map(([name, value]) => [name, [value ?? []].flat()]));
}

export function first(fields: Fields, name: string): string | undefined {
  return fields.get(name)?.[0];
}

/** The members of a comma-separated header, in lower case. */
export function listOf(fields: Fields, name: string): string[] {
  return (fields.get(name) ?? [])
    .flatMap((line) => line.split(","))
    .map((member) => member.trim().toLowerCase())
    .filter((member) => member !== "");
}

export function without(fields: Fields, names: readonly string[]): Map<string, readonly string[]> {
  return new Map([...fields].filter(([name]) => !names.includes(name)));
}

export function withAdded(fields: Fields, name: string, value: string): Fields {
  return new Map(fields).set(name, [...(fields.get(name) ?? []), value]);
}

/** Drops what concerns only one connection, including whatever its Connection header names. */
export function endToEnd(fields: Fields): Fields {
  return without(fields, [...HOP_BY_HOP, ...listOf(fields, "connection")]);
}

/** Names and values in turn, as Node and undici both take them. */
export function toLines(fields: Fields): string[] {
  return [...fields].flatMap(([name, values]) => values.flatMap((value) => [name, value]));
}
