import { toMs } from "../../../proto/contract/duration.js";
import { MAX_FAILURE_CODE_BYTES, MAX_FAILURE_MESSAGE_BYTES } from "../../../proto/contract/framing.js";
import { type ErrorDetail, ErrorReason, type Failure } from "../../../proto/gen/oncecache/v1/error_pb.js";
import type { ErrorCode } from "../api.js";
import { CacheError, kindOf } from "../error.js";

/** For an error with no detail, as from a load balancer, or with a reason that is newer than this client. */
const CODE_OF_STATUS = new Map<number, ErrorCode>([
  [3, "INVALID_ARGUMENT"],
  [7, "PERMISSION_DENIED"],
  [8, "OVERLOADED"],
  [16, "UNAUTHENTICATED"],
]);

export function errorOfStatus(status: number, message: string, detail: ErrorDetail | undefined): CacheError {
  const reason = detail?.reason ? (ErrorReason[detail.reason] as ErrorCode | undefined) : undefined;
  if (detail?.failure !== undefined) return errorOfFailure(detail.failure);
  const retryAfterMs = detail?.retryAfter && toMs(detail.retryAfter);
  return new CacheError(reason ?? CODE_OF_STATUS.get(status) ?? "UNAVAILABLE", message, { retryAfterMs });
}

export function errorOfFailure({ message, code, data }: Failure, cause?: unknown): CacheError {
  return new CacheError("PRODUCER_FAILED", message || "the producer failed", {
    cause,
    producerCode: code || undefined,
    data: data.length > 0 ? new Uint8Array(data) : undefined,
  });
}

function truncate(text: string, maxBytes: number): string {
  const room = Buffer.allocUnsafe(maxBytes);
  // `write` stops before a character that does not fit.
  return room.toString("utf8", 0, room.write(text));
}

/** Anything can be thrown, so nothing about `error` is taken for granted. */
export function failureOf(error: unknown, data: Uint8Array = new Uint8Array()): Failure {
  const { message, code, name } = Object(error) as Record<string, unknown>;
  const fallback = Object(error) === error ? `the producer threw ${kindOf(error)}` : String(error);
  const label = [code, name].find((part) => typeof part === "string" || typeof part === "number") ?? "";
  return {
    $typeName: "oncecache.v1.Failure",
    message: truncate(typeof message === "string" ? message : fallback, MAX_FAILURE_MESSAGE_BYTES),
    code: truncate(String(label), MAX_FAILURE_CODE_BYTES),
    data,
  };
}
