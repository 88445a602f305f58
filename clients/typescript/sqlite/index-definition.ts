/** What only the text of a CREATE INDEX statement tells. */
export interface IndexDefinition {
  /** The indexed columns and expressions, without their sort order. */
  readonly terms: string[];
  /** The WHERE clause of a partial index. */
  readonly filter: string | undefined;
}

const COMMENT = /--[^\n]*|\/\*[\s\S]*?(?:\*\/|$)/;
const QUOTED = /'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]/;
const WORD = /[\w$\u0080-\uffff]+/;
const TOKEN = new RegExp(`(${COMMENT.source})|${QUOTED.source}|${WORD.source}|[\\s\\S]`, "g");

function tokensOf(sql: string): string[] {
  return [...sql.matchAll(TOKEN)].map(([token, comment]) => (comment === undefined ? token : " "));
}

export function parseIndex(sql: string): IndexDefinition {
  const tokens = tokensOf(sql);
  const terms: string[] = [];
  let term = "";
  let depth = 1;
  let next = tokens.indexOf("(") + 1;
  while (depth > 0 && next < tokens.length) {
    const token = tokens[next++];
    if (token === "(") depth++;
    if (token === ")") depth--;
    if (depth === 0 || (depth === 1 && token === ",")) {
      terms.push(
        term
          .trim()
          .replace(/(?<=[\s)'"`\]])\s*(ASC|DESC)$/i, "")
          .trim(),
      );
      term = "";
    } else {
      term += token;
    }
  }
  return { terms, filter: /^\s*WHERE\b([\s\S]*)$/i.exec(tokens.slice(next).join(""))?.[1]?.trim() };
}

/** Whether an expression may refer to a column. It errs towards yes. */
export function mentions(expression: string, column: string): boolean {
  const unquote = (token: string): string =>
    /^["`[]/.test(token) ? token.slice(1, -1).replaceAll(token.charAt(0).repeat(2), token.charAt(0)) : token;
  return tokensOf(expression).some((token) => unquote(token).toLowerCase() === column.toLowerCase());
}
