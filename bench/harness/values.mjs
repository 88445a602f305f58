import { createCipheriv, createHash } from "node:crypto";

/** 32 bytes, in no useful order, as hashed keys are. */
export const keyFor = (number) => createHash("md5").update(String(number)).digest("hex");

/** A flat string that names its key, so that an answer under the wrong key is noticed. */
export const valueFor = (key, sizeBytes = 1024) => Buffer.alloc(sizeBytes, key).toString("latin1");

export function noise(seed, sizeBytes) {
  return createCipheriv("aes-128-ctr", Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(sizeBytes));
}

export function expectSame(actual, expected) {
  if (Buffer.isBuffer(expected) ? !expected.equals(actual) : actual !== expected) {
    throw new Error(`read a wrong value: ${String(actual?.slice?.(0, 40) ?? actual)}`);
  }
}

/** 10,000 keys and their values of 1 KiB. Numbers wrap around. */
export function workingSet() {
  const size = 10_000;
  const keys = Array.from({ length: size }, (_, number) => keyFor(number));
  const values = keys.map((key) => valueFor(key));
  return {
    size,
    key: (number) => keys[number % size],
    value: (number) => values[number % size],
    check: (value, number) => expectSame(value, values[number % size]),
  };
}

export function unexpectedMiss() {
  throw new Error("a hit was expected, and the value had to be computed");
}
