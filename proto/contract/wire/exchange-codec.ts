// Exchange's messages to and from bytes. Unlike protobuf-es it keeps no unknown fields, and of a message field that
// comes twice it keeps the later one instead of merging them.
import type { ExchangeRequest, ExchangeResponse } from "../../gen/oncecache/v1/cache_pb.js";
import * as wire from "../../gen/oncecache/v1/exchange_wire.js";
import { WireReader } from "./reader.js";
import { WireWriter } from "./writer.js";

const writer = new WireWriter();

export function encodeRequest(request: ExchangeRequest): Buffer {
  writer.reset();
  wire.writeExchangeRequest(writer, request);
  return writer.copy(0);
}

/** The message starts after `headerBytes`, which are left for the caller to fill. */
export function encodeResponse(response: ExchangeResponse, headerBytes = 0): Buffer {
  writer.reset();
  wire.writeExchangeResponse(writer, response);
  return writer.copy(headerBytes);
}

export function decodeRequest(bytes: Buffer): ExchangeRequest {
  return wire.readExchangeRequest(new WireReader(bytes), bytes.length);
}

export function decodeResponse(bytes: Buffer): ExchangeResponse {
  return wire.readExchangeResponse(new WireReader(bytes), bytes.length);
}
