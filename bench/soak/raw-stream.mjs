import { connect } from "node:http2";
import { create, toBinary } from "@bufbuild/protobuf";
import { ExchangeRequestSchema } from "oncecache/proto";

/** An Exchange stream that sends one message and never reads. Returns a way to cut its connection. */
export function sendAndStall(url, request) {
  const session = connect(url).on("error", () => {});
  const headers = { ":method": "POST", ":path": "/oncecache.v1.CacheService/Exchange" };
  const stream = session.request({ ...headers, "content-type": "application/grpc" }).on("error", () => {});
  const message = toBinary(ExchangeRequestSchema, create(ExchangeRequestSchema, request));
  const header = Buffer.alloc(5);
  header.writeUInt32BE(message.length, 1);
  stream.write(Buffer.concat([header, message]));
  return () => session.destroy();
}
