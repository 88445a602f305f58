import { ConnectError } from "@connectrpc/connect";
import { ErrorDetailSchema } from "../../../proto/gen/oncecache/v1/error_pb.js";
import type { CoordinatorError } from "../core/error.js";
import { codeOf, detailOf } from "../service/error-messages.js";

export function toConnectError(error: CoordinatorError): ConnectError {
  return new ConnectError(error.message, codeOf(error), undefined, [
    { desc: ErrorDetailSchema, value: detailOf(error) },
  ]);
}
