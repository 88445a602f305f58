import type { ErrorCode } from "./api.js";

interface Details {
  readonly cause?: unknown;
  readonly producerCode?: string | undefined;
  readonly data?: Uint8Array | undefined;
  readonly retryAfterMs?: number | undefined;
}

/** Every error that the client raises by itself. Programs should look at `code`, never at the message. */
export class CacheError extends Error {
  override readonly name = "CacheError";
  readonly code: ErrorCode;
  /** With PRODUCER_FAILED: the `code` of the producer's error, else its `name`. */
  readonly producerCode: string | undefined;
  /** With PRODUCER_FAILED: what the producer passed to `fail`. */
  readonly data: Uint8Array | undefined;
  /** How long the coordinator asked the caller to wait. */
  readonly retryAfterMs: number | undefined;

  constructor(code: ErrorCode, message: string, details: Details = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.producerCode = details.producerCode;
    this.data = details.data;
    this.retryAfterMs = details.retryAfterMs;
  }
}

const FAULTS: ReadonlySet<ErrorCode> = new Set(["UNAVAILABLE", "RATE_LIMITED", "OVERLOADED", "INTERNAL", "CANCELLED"]);

/** Whether the cache is to blame, so that the caller's work has to go on without it. */
export function isFault(error: unknown): error is CacheError {
  return error instanceof CacheError && FAULTS.has(error.code);
}

export function invalid(message: string, cause?: unknown): CacheError {
  return new CacheError("INVALID_ARGUMENT", message, { cause });
}

export function closedError(): CacheError {
  return new CacheError("CLOSED", "the cache is closed");
}

export function quotaError(): CacheError {
  return new CacheError("OVERLOADED", "the namespace's quota has no room for the value");
}

/** Names a value's type without showing the value, which may be a secret. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== "object") return `a ${typeof value}`;
  return `an instance of ${Object.getPrototypeOf(value)?.constructor?.name || "Object"}`;
}
