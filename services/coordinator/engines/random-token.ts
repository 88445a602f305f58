import { randomFillSync } from "node:crypto";

const TOKEN_BYTES = 16;
/** Filled in bulk: a call into the system's generator costs more than the rest of an Acquire. */
const pool = Buffer.allocUnsafeSlow(256 * TOKEN_BYTES);
let usedBytes = pool.length;

/** 128 random bits, as base64url. */
export function randomToken(): string {
  if (usedBytes === pool.length) {
    randomFillSync(pool);
    usedBytes = 0;
  }
  usedBytes += TOKEN_BYTES;
  return pool.toString("base64url", usedBytes - TOKEN_BYTES, usedBytes);
}
