import { Code, ConnectError } from "@connectrpc/connect";
import { MAX_FAILURE_CODE_BYTES, MAX_FAILURE_MESSAGE_BYTES } from "../../../proto/contract/framing.js";
import { ErrorDetailSchema, ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError } from "../core/error.js";
import { codeOf, detailOf } from "../service/error-messages.js";

/** UTF-16 units. Each can take nine bytes in `grpc-message`, and four more in the details. */
const TRAILER_TEXT_LENGTH = 128;

/**
 * gRPC carries an error in HTTP/2 trailers, of which its libraries accept 8 KiB. That holds a producer's message and
 * code once, and whatever data fits in the room they leave.
 */
export function forTrailers(error: CoordinatorError): CoordinatorError {
  const { failure } = error.facts;
  if (failure === undefined) return error;
  const roomBytes =
    MAX_FAILURE_MESSAGE_BYTES + MAX_FAILURE_CODE_BYTES - Buffer.byteLength(failure.message + failure.code);
  const data = failure.data.length <= roomBytes ? failure.data : new Uint8Array();
  const message = error.message.slice(0, TRAILER_TEXT_LENGTH).toWellFormed();
  return new CoordinatorError(error.reason, message, { ...error.facts, failure: { ...failure, data } });
}

/** What a caller is told when its message could not be framed, inflated or decoded. */
export function unreadable(error: unknown): CoordinatorError {
  if (error instanceof CoordinatorError) return error;
  const { code, rawMessage } = ConnectError.from(error);
  const reason = code === Code.ResourceExhausted ? ErrorReason.LIMIT_EXCEEDED : ErrorReason.INVALID_ARGUMENT;
  return new CoordinatorError(reason, `message cannot be read: ${rawMessage}`, { field: "message" });
}

export function toConnectError(error: CoordinatorError): ConnectError {
  return new ConnectError(error.message, codeOf(error), undefined, [
    { desc: ErrorDetailSchema, value: detailOf(error) },
  ]);
}
