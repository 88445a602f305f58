import { type ConnectError, type ConnectRouter, createConnectRouter, createContextValues } from "@connectrpc/connect";
import type { UniversalHandler, UniversalServerRequest } from "@connectrpc/connect/protocol";
import {
  compressionGzip,
  universalRequestFromNodeRequest,
  universalResponseToNodeResponse,
} from "@connectrpc/connect-node";
import { Health } from "../../../proto/gen/grpc/health/v1/health_pb.js";
import { invalid } from "../core/error.js";
import type { HttpRequest, HttpResponse, HttpRoute } from "../listener/route.js";
import type { ServiceContext } from "../service/context.js";
import { meteredBody } from "../service/metered-body.js";
import { principalKey, translateErrors, translating } from "./calls.js";
import { toConnectError } from "./connect-error.js";

/** Connect reports an error from the body in the request's own protocol, and nothing has been read by then. */
function refusingBody(error: ConnectError): AsyncIterable<Uint8Array> {
  return { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(error) }) };
}

/** Serves the registered services over gRPC, gRPC-Web and Connect. All but the health check need a principal. */
export function rpcRoute(context: ServiceContext, register: (router: ConnectRouter) => void): HttpRoute {
  const { access, activity, rules } = context;
  const router = createConnectRouter({
    // Room for base64, and for a value somewhat over the limit to be refused by name.
    readMaxBytes: 2 * rules.limits.maxUnaryValueBytes + 1024 * 1024,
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
    try {
      if (handler.service.typeName !== Health.typeName) values.set(principalKey, access.authenticate(request.headers));
    } catch (error) {
      const refusal = translate(error);
      values.set(principalKey, refusal);
      return { ...call, body: refusingBody(refusal) };
    }
    if (handler.method.methodKind === "bidi_streaming") return call;
    const body = meteredBody(call.body as AsyncIterable<Uint8Array>, context, call.signal);
    return { ...call, body: translating(body, translate) };
  }

  async function serve(handler: UniversalHandler, request: HttpRequest, response: HttpResponse): Promise<void> {
    const answer = await handler(admit(handler, request, response));
    // Writing fails only when the caller has gone, and its session or wait has been ended by the same event.
    universalResponseToNodeResponse(answer, response).catch(() => {});
  }

  return (request, response, path) => {
    const handler = handlers.get(path);
    return handler && serve(handler, request, response);
  };
}
