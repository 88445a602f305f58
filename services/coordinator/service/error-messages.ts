import { Code } from "@connectrpc/connect";
import { toDuration } from "../../../proto/contract/duration.js";
import type { OperationError } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { type ErrorDetail, ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import type { CoordinatorError } from "../core/error.js";

const CODES: Record<ErrorReason, Code> = {
  [ErrorReason.UNSPECIFIED]: Code.Unknown,
  [ErrorReason.INVALID_ARGUMENT]: Code.InvalidArgument,
  [ErrorReason.LIMIT_EXCEEDED]: Code.InvalidArgument,
  [ErrorReason.UNAUTHENTICATED]: Code.Unauthenticated,
  [ErrorReason.PERMISSION_DENIED]: Code.PermissionDenied,
  [ErrorReason.RATE_LIMITED]: Code.ResourceExhausted,
  [ErrorReason.OVERLOADED]: Code.ResourceExhausted,
  [ErrorReason.PRODUCER_FAILED]: Code.Aborted,
  [ErrorReason.LEASES_ABANDONED]: Code.Aborted,
  [ErrorReason.UNAVAILABLE]: Code.Unavailable,
  [ErrorReason.CANCELLED]: Code.Canceled,
  [ErrorReason.NOT_FOUND]: Code.NotFound,
  [ErrorReason.CHANGED]: Code.FailedPrecondition,
  [ErrorReason.INTERNAL]: Code.Internal,
};

export function codeOf(error: CoordinatorError): Code {
  return CODES[error.reason];
}

export function detailOf({ reason, facts: { field, retryAfterMs, failure } }: CoordinatorError): ErrorDetail {
  return {
    $typeName: "oncecache.v1.ErrorDetail",
    reason,
    field: field ?? "",
    retryAfter: retryAfterMs === undefined ? undefined : toDuration(Math.ceil(retryAfterMs)),
    failure: failure && { $typeName: "oncecache.v1.Failure", ...failure },
  };
}

export function operationError(error: CoordinatorError): OperationError {
  return {
    $typeName: "oncecache.v1.OperationError",
    code: codeOf(error),
    message: error.message,
    detail: detailOf(error),
  };
}
