import { fromBinary } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { AnySchema, anyUnpack } from "@bufbuild/protobuf/wkt";
import type { StatusObject } from "@grpc/grpc-js";
import { type ErrorDetail, ErrorDetailSchema } from "../../../proto/gen/oncecache/v1/error_pb.js";
import type { CacheError } from "../error.js";
import { errorOfStatus } from "../exchange/wire-errors.js";

/** The number of `details` in google.rpc.Status, the only field of it that the trailers do not repeat. */
const DETAILS_FIELD = 3;

function detailIn(status: Uint8Array): ErrorDetail | undefined {
  try {
    for (const reader = new BinaryReader(status); reader.pos < reader.len; ) {
      const [field, wireType] = reader.tag();
      if (field !== DETAILS_FIELD) {
        reader.skip(wireType);
        continue;
      }
      const detail = anyUnpack(fromBinary(AnySchema, reader.bytes()), ErrorDetailSchema);
      if (detail !== undefined) return detail;
    }
  } catch {
    // The status code still says enough.
  }
  return undefined;
}

export function errorOfGrpc(url: string, { code, details, metadata }: StatusObject): CacheError {
  const [status] = metadata?.get("grpc-status-details-bin") ?? [];
  const detail = status instanceof Uint8Array ? detailIn(status) : undefined;
  if (detail !== undefined) return errorOfStatus(code, details, detail);
  const cause =
    code === 0
      ? "it ended the stream"
      : (/Last error: (?:Error: )?(.*?)\.? Resolution note/s.exec(details)?.[1] ?? details);
  return errorOfStatus(code, `cannot use the coordinator at ${url}: ${cause}`, undefined);
}
