/** A scalar is held as its canonical text, because a double cannot tell all JSON numbers apart. */
export type JsonTree = string | JsonTree[] | Map<string, JsonTree>;

const MAX_DEPTH = 128;
/** Reading more would hold up the event loop for longer than about 100 ms. */
const MAX_VALUES = 100_000;
/** A double gives back any decimal of this many digits unchanged. */
const EXACT_DIGITS = 15;

const SPACE = /[ \t\n\r]*/y;
const WORD = /true|false|null/y;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Spellings of a number, such as 0.70 and 7e-1, become one only where that provably loses nothing. */
function canonicalNumber(text: string): string {
  if (text.length > 64) return text;
  const value = Number(text);
  const digits = text.replace(/[eE].*|[-.]/g, "").replace(/^0+|0+$/g, "");
  if (digits === "") return Object.is(value, -0) ? "-0" : "0";
  const inRange = Math.abs(value) > 1e-300 && Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  return inRange && digits.length <= EXACT_DIGITS ? String(value) : text;
}

class Parser {
  #at = 0;
  #values = 0;

  constructor(readonly text: string) {}

  document(): JsonTree {
    const tree = this.#value(1);
    this.#match(SPACE);
    if (this.#at < this.text.length) throw new SyntaxError("text after the value");
    return tree;
  }

  #value(depth: number): JsonTree {
    if (depth > MAX_DEPTH || ++this.#values > MAX_VALUES) throw new RangeError("too deep or too many values");
    if (this.#take("{")) return this.#object(depth);
    if (this.#take("[")) return this.#array(depth);
    if (this.#take('"')) return JSON.stringify(this.#string());
    const number = this.#match(NUMBER);
    const scalar = number === undefined ? this.#match(WORD) : canonicalNumber(number);
    if (scalar === undefined) throw new SyntaxError("expected a value");
    return scalar;
  }

  #object(depth: number): JsonTree {
    const members = new Map<string, JsonTree>();
    if (this.#take("}")) return members;
    do {
      this.#expect('"');
      const name = this.#string();
      // Servers disagree on which of two values counts.
      if (members.has(name)) throw new SyntaxError("a repeated key");
      this.#expect(":");
      members.set(name, this.#value(depth + 1));
    } while (this.#take(","));
    this.#expect("}");
    return members;
  }

  #array(depth: number): JsonTree {
    const items: JsonTree[] = [];
    if (this.#take("]")) return items;
    do {
      items.push(this.#value(depth + 1));
    } while (this.#take(","));
    this.#expect("]");
    return items;
  }

  /** The opening quote has been taken. JSON.parse checks the escapes, and that there is a closing one. */
  #string(): string {
    const { text } = this;
    const start = this.#at - 1;
    let end = this.#at;
    while (end < text.length && text[end] !== '"') end += text[end] === "\\" ? 2 : 1;
    this.#at = end + 1;
    return JSON.parse(text.slice(start, this.#at));
  }

  #take(mark: string): boolean {
    this.#match(SPACE);
    if (this.text[this.#at] !== mark) return false;
    this.#at++;
    return true;
  }

  #expect(mark: string): void {
    if (!this.#take(mark)) throw new SyntaxError(`expected ${mark}`);
  }

  #match(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const found = pattern.exec(this.text)?.[0];
    this.#at += found?.length ?? 0;
    return found;
  }
}

/** Undefined for what has no safe canonical form: anything but strict UTF-8 JSON, a repeated key, a huge tree. */
export function parseJsonTree(bytes: Uint8Array): JsonTree | undefined {
  try {
    return new Parser(utf8.decode(bytes)).document();
  } catch {
    return undefined;
  }
}

export function canonicalText(tree: JsonTree): string {
  if (typeof tree === "string") return tree;
  if (Array.isArray(tree)) return `[${tree.map(canonicalText).join(",")}]`;
  const members = [...tree].sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${members.map(([name, value]) => `${JSON.stringify(name)}:${canonicalText(value)}`).join(",")}}`;
}
