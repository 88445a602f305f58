import { createCipheriv, createHash } from "node:crypto";

/** 32 bytes, in no useful order, as hashed keys are. */
export const keyFor = (number) => createHash("md5").update(String(number)).digest("hex");

/** A flat string that names its key, so that an answer under the wrong key is noticed. */
export const valueFor = (key, sizeBytes = 1024) => Buffer.alloc(sizeBytes, key).toString("latin1");

export function noise(seed, sizeBytes) {
  return createCipheriv("aes-128-ctr", Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(sizeBytes));
}

export function expectSame(actual, expected) {
  if (actual !== expected && !(Buffer.isBuffer(expected) && expected.equals(actual))) {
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
    /**
     * For caches that return the same string each time, where comparing 1 KiB would cost as much as the read. The first
     * string to pass becomes the expected one, so that it is next known by its address.
     */
    checkOnce(value, number) {
      expectSame(value, values[number % size]);
      if (number < size) values[number] = value;
    },
  };
}

export function unexpectedMiss() {
  throw new Error("a hit was expected, and the value had to be computed");
}
