import { closeSync, openSync, readSync } from "node:fs";
import { getSystemErrorMap } from "node:util";

const MAX_FILE_BYTES = 4 * 1024 * 1024;

/** Why a file operation failed, without the path that Node puts in its message. */
export function systemCause(error: unknown): string {
  const { errno, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno ?? 0)?.[1] ?? message;
}

/** Reads to the end without asking for the size first, since a pipe has none. */
function readBounded(path: string): Buffer {
  const bytes = Buffer.allocUnsafe(MAX_FILE_BYTES + 1);
  const file = openSync(path, "r");
  try {
    for (let size = 0; size <= MAX_FILE_BYTES; ) {
      const count = readSync(file, bytes, size, bytes.length - size, null);
      if (count === 0) return bytes.subarray(0, size);
      size += count;
    }
    throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
  } finally {
    closeSync(file);
  }
}

/** By the byte-order mark, else by the zero byte of a first ASCII character, as the YAML specification does. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

/** Reads a small UTF-8 or UTF-16 file, with "\n" for every line end. Its errors give the cause but not the path. */
export function readTextFile(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readBounded(path);
  } catch (error) {
    throw new Error(systemCause(error));
  }
  const text = new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/^\ufeff+/, "")
    .replace(/\r+\n|\r/g, "\n");
  const badLine = text.split("\n").findIndex((line) => line.includes("\ufffd") || line.includes("\0"));
  if (badLine >= 0) throw new Error(`line ${badLine + 1} is neither UTF-8 nor UTF-16; save the file as UTF-8`);
  return text;
}
