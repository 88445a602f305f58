import { type ConnectError, type ConnectRouter, createConnectRouter, createContextValues } from "@connectrpc/connect";
import type { UniversalHandler, UniversalServerRequest } from "@connectrpc/connect/protocol";
import * as connectProtocol from "@connectrpc/connect/protocol-connect";
import * as grpcProtocol from "@connectrpc/connect/protocol-grpc";
import {
  compressionGzip,
  universalRequestFromNodeRequest,
  universalResponseToNodeResponse,
} from "@connectrpc/connect-node";
import { Health } from "../../../proto/gen/grpc/health/v1/health_pb.js";
import { invalid } from "../core/error.js";
import { cutIfUnread } from "../listener/endings.js";
import type { HttpRequest, HttpResponse, HttpRoute } from "../listener/route.js";
import type { ServiceContext } from "../service/context.js";
import { meteredBody } from "../service/metered-body.js";
import { closedKey, principalKey, translateErrors, translating } from "./calls.js";
import { toConnectError } from "./connect-error.js";
import { endingBetweenFrames } from "./grpc-frames.js";
import { SingleMessages } from "./single-message.js";

/** Connect hands a deadline to setTimeout, which fires at once when asked to wait longer than this. */
const LONGEST_DEADLINE_MS = 2 ** 31 - 1;

/** Some gRPC libraries send a deadline of years to mean none. */
function dropDistantDeadline(header: Headers): void {
  for (const { headerTimeout, parseTimeout } of [grpcProtocol, connectProtocol]) {
    const { timeoutMs = 0 } = parseTimeout(header.get(headerTimeout), Number.POSITIVE_INFINITY);
    if (timeoutMs > LONGEST_DEADLINE_MS) header.delete(headerTimeout);
  }
}

/** Connect reports an error from the body in the request's own protocol, and nothing has been read by then. */
function refusingBody(error: ConnectError): AsyncIterable<Uint8Array> {
  return { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(error) }) };
}

/** Serves the registered services over gRPC, gRPC-Web and Connect. All but the health check need a principal. */
export function rpcRoute(context: ServiceContext, register: (router: ConnectRouter) => void): HttpRoute {
  const { access, activity, rules } = context;
  const messages = new SingleMessages(rules.limits);
  const router = createConnectRouter({
    readMaxBytes: messages.maxBytes,
    // Keeping them costs an object each.
    binaryOptions: { readUnknownFields: false },
    acceptCompression: [compressionGzip],
    // Values are opaque and often compressed already.
    compressMinBytes: Number.MAX_SAFE_INTEGER,
    // A misspelt "ttl" would otherwise store an entry for ever.
    jsonOptions: { ignoreUnknownFields: false },
    interceptors: [translateErrors(activity)],
  });
  register(router);
  const handlers = new Map(router.handlers.map((handler) => [handler.requestPath, handler]));
  const translate = (error: unknown): ConnectError => toConnectError(activity.toCallerError(error));

  function admit(handler: UniversalHandler, request: HttpRequest, response: HttpResponse): UniversalServerRequest {
    const values = createContextValues();
    let call: UniversalServerRequest;
    try {
      call = universalRequestFromNodeRequest(request, response, undefined, values);
    } catch {
      throw invalid("Host", "is missing or malformed");
    }
    dropDistantDeadline(call.header);
    values.set(closedKey, call.signal);
    const isHealth = handler.service.typeName === Health.typeName;
    try {
      if (!isHealth) values.set(principalKey, access.authenticate(request.headers));
    } catch (error) {
      const refusal = translate(error);
      values.set(principalKey, refusal);
      return { ...call, body: refusingBody(refusal) };
    }
    if (handler.method.methodKind === "bidi_streaming") {
      // Connect stops reading at a bad frame. If that destroyed the request, it would pass for the caller's leaving.
      return { ...call, body: endingBetweenFrames(request.iterator({ destroyOnReturn: false })) };
    }
    const metered = meteredBody(call.body as AsyncIterable<Uint8Array>, context, call.signal);
    // The health check has a far lower limit of its own.
    const body = isHealth ? metered : messages.screen(metered, call.header, handler.method.input);
    return { ...call, body: translating(body, translate) };
  }

  async function serve(handler: UniversalHandler, request: HttpRequest, response: HttpResponse): Promise<void> {
    const answer = await handler(admit(handler, request, response));
    if (handler.method.methodKind === "unary") cutIfUnread(request, response);
    // Writing fails only when the caller has gone, and its session or wait has been ended by the same event.
    universalResponseToNodeResponse(answer, response).catch(() => {});
  }

  return (request, response, path) => {
    const handler = handlers.get(path);
    return handler && serve(handler, request, response);
  };
}
