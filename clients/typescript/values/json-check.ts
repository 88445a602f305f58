import { CacheError, invalid, kindOf } from "../error.js";

const MAX_DEPTH = 128;

export interface JsonRules {
  /** What the messages call the whole value. */
  readonly name: string;
  /** True: only plain data, as a hash needs. False: also `toJSON`, class instances and lone surrogates. */
  readonly plain: boolean;
  /** Refuse the numbers that are written as an integer but stand for several. */
  readonly exactIntegers: boolean;
}

/** Throws, naming the place, if JSON would lose part of the value without a word. An undefined member is absent. */
export function checkJson(value: unknown, rules: JsonRules): void {
  new JsonCheck(rules).visit(value);
}

class JsonCheck {
  readonly #rules: JsonRules;
  readonly #ancestors: object[] = [];
  readonly #path: (string | number)[] = [];

  constructor(rules: JsonRules) {
    this.#rules = rules;
  }

  visit(value: unknown): void {
    if (value === null || typeof value === "boolean") return;
    if (typeof value === "string") this.#string(value);
    else if (typeof value === "number") this.#number(value);
    else if (typeof value === "object") this.#object(value);
    else this.#refuse(`is ${kindOf(value)}, which JSON cannot hold`);
  }

  /** UTF-8 turns every lone surrogate into U+FFFD, so strings that differ in one would merge. */
  #string(text: string): void {
    if (this.#rules.plain && !text.isWellFormed()) this.#refuse("has a lone surrogate");
  }

  #number(number: number): void {
    if (!Number.isFinite(number)) this.#refuse(`is ${number}, which JSON cannot hold`);
    const magnitude = Math.abs(number);
    if (this.#rules.exactIntegers && magnitude > Number.MAX_SAFE_INTEGER && magnitude < 1e21) {
      this.#refuse("is an integer of 2^53 or more, which may have been rounded: pass it as a string");
    }
  }

  #object(object: object): void {
    const { toJSON } = object as { toJSON?: unknown };
    if (typeof toJSON !== "function") return void this.#container(object);
    if (this.#rules.plain) this.#refuse(`is ${kindOf(object)} with toJSON: pass plain data`);
    if (object instanceof Date && Number.isNaN(object.getTime())) this.#refuse("is an invalid Date");
    const replacement: unknown = toJSON.call(object, String(this.#path.at(-1) ?? ""));
    if (typeof replacement === "object" && replacement !== null) this.#container(replacement);
    else this.visit(replacement);
  }

  #container(container: object): void {
    if (this.#ancestors.push(container) > MAX_DEPTH) this.#refuseDepth();
    if (Array.isArray(container)) {
      for (let index = 0; index < container.length; index++) this.#member(index, container[index]);
    } else {
      if (!this.#isRecord(container)) this.#refuse(`is ${kindOf(container)}, which JSON cannot hold`);
      for (const name of Object.keys(container)) {
        const member = (container as Record<string, unknown>)[name];
        if (this.#rules.plain && !name.isWellFormed()) this.#refuse("has a member whose name has a lone surrogate");
        if (member !== undefined) this.#member(name, member);
      }
    }
    this.#ancestors.pop();
  }

  #member(place: string | number, member: unknown): void {
    this.#path.push(place);
    this.visit(member);
    this.#path.pop();
  }

  #isRecord(object: object): boolean {
    const prototype = Object.getPrototypeOf(object);
    // Not a comparison with Object.prototype, because each `vm` context has its own.
    if (prototype === null || Object.getPrototypeOf(prototype) === null) return true;
    return !this.#rules.plain && Object.prototype.toString.call(object) === "[object Object]";
  }

  /** A cycle always ends up here, so that nothing has to look for one on the way down. */
  #refuseDepth(): never {
    const repeat = this.#ancestors.findIndex((ancestor, index) => this.#ancestors.indexOf(ancestor) < index);
    if (repeat < 0)
      throw new CacheError("LIMIT_EXCEEDED", `${this.#rules.name} is over the JSON depth of ${MAX_DEPTH}`);
    this.#path.length = repeat;
    this.#refuse("closes a cycle");
  }

  #refuse(problem: string): never {
    const path = this.#path.map((place) => `[${JSON.stringify(place)}]`).join("");
    throw invalid(`${this.#rules.name}${path} ${problem}`);
  }
}
