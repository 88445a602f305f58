import { isUtf8 } from "node:buffer";
import { isUint8Array } from "node:util/types";
import { invalid, kindOf } from "../error.js";
import { checkJson, type JsonRules } from "./json-check.js";

export interface Codec {
  readonly name: string;
  /** Bytes that no later change to the caller's value affects. */
  encode(value: unknown): Uint8Array;
  /** The one copy that callers share. It keeps no larger buffer alive, such as the message it arrived in. */
  decode(bytes: Uint8Array): unknown;
  /** What one caller gets of the shared copy. */
  share(value: unknown): unknown;
}

const VALUE_RULES: JsonRules = { name: "value", plain: false, exactIntegers: false };
const same = (value: unknown): unknown => value;

function readText(bytes: Uint8Array): string {
  if (!isUtf8(bytes)) throw invalid("the stored value is not UTF-8: was it written with another codec?");
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
}

function freeze(root: unknown): unknown {
  const open = [root];
  while (open.length > 0) {
    const value = open.pop();
    if (typeof value !== "object" || value === null) continue;
    for (const member of Array.isArray(value) ? value : Object.values(value)) {
      if (typeof member === "object") open.push(member);
    }
    Object.freeze(value);
  }
  return root;
}

const json: Codec = {
  name: "json",
  encode(value) {
    checkJson(value, VALUE_RULES);
    return Buffer.from(JSON.stringify(value));
  },
  decode(bytes) {
    const source = readText(bytes);
    try {
      return freeze(JSON.parse(source));
    } catch {
      // The parser's own message quotes the value.
      throw invalid("the stored value is not JSON: was it written with another codec?");
    }
  },
  share: same,
};

const text: Codec = {
  name: "text",
  encode(value) {
    if (typeof value !== "string") throw invalid(`the text codec needs a string: got ${kindOf(value)}`);
    if (!value.isWellFormed()) throw invalid("value has a lone surrogate, which UTF-8 cannot hold");
    return Buffer.from(value);
  },
  decode: readText,
  share: same,
};

function bytesCodec(copyBytes: boolean): Codec {
  const share = copyBytes ? (value: unknown): Uint8Array => new Uint8Array(value as Uint8Array) : same;
  return {
    name: "bytes",
    encode(value) {
      if (!isUint8Array(value)) throw invalid(`the bytes codec needs a Uint8Array: got ${kindOf(value)}`);
      return share(value) as Uint8Array;
    },
    decode: (bytes) =>
      bytes.length === bytes.buffer.byteLength ? new Uint8Array(bytes.buffer) : new Uint8Array(bytes),
    share,
  };
}

export function codecNamed(name: "json" | "text" | "bytes", copyBytes: boolean): Codec {
  return name === "bytes" ? bytesCodec(copyBytes) : { json, text }[name];
}
