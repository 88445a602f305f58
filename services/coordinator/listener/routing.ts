import type { ServerResponse } from "node:http";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError } from "../core/error.js";
import type { Activity } from "../service/activity.js";
import { cutIfUnread, ensureClose } from "./endings.js";
import { type HttpRequest, type HttpResponse, type HttpRoute, respondJson } from "./route.js";

const STATUSES: Record<ErrorReason, number> = {
  [ErrorReason.UNSPECIFIED]: 500,
  [ErrorReason.INVALID_ARGUMENT]: 400,
  [ErrorReason.LIMIT_EXCEEDED]: 413,
  [ErrorReason.UNAUTHENTICATED]: 401,
  [ErrorReason.PERMISSION_DENIED]: 403,
  [ErrorReason.RATE_LIMITED]: 429,
  [ErrorReason.OVERLOADED]: 503,
  [ErrorReason.PRODUCER_FAILED]: 502,
  [ErrorReason.LEASES_ABANDONED]: 502,
  [ErrorReason.UNAVAILABLE]: 503,
  [ErrorReason.CANCELLED]: 499,
  [ErrorReason.NOT_FOUND]: 404,
  [ErrorReason.CHANGED]: 409,
  [ErrorReason.INTERNAL]: 500,
};

function respondWithError(response: HttpResponse, { reason, message, facts }: CoordinatorError): void {
  if (response.headersSent) {
    // Not from inside an nghttp2 callback, where it can corrupt the heap.
    setImmediate(() => (response as ServerResponse).destroy());
    return;
  }
  const headers: Record<string, string> = {};
  if (facts.retryAfterMs !== undefined) headers["retry-after"] = String(Math.ceil(facts.retryAfterMs / 1000));
  if (reason === ErrorReason.UNAUTHENTICATED) headers["www-authenticate"] = "Bearer";
  respondJson(response, STATUSES[reason], { error: message, reason: ErrorReason[reason] }, headers);
}

/** Offers each request to the routes in turn, and answers for those that throw. */
export function routing(
  routes: readonly HttpRoute[],
  activity: Activity,
): (request: HttpRequest, response: HttpResponse) => void {
  return async (request, response) => {
    const url = request.url ?? "";
    const queryAt = url.indexOf("?");
    const path = queryAt < 0 ? url : url.slice(0, queryAt);
    ensureClose(request, response);
    try {
      for (const route of routes) {
        const answering = route(request, response, path);
        if (answering !== undefined) return await answering;
      }
      respondWithError(response, new CoordinatorError(ErrorReason.NOT_FOUND, "there is no such route"));
    } catch (error) {
      respondWithError(response, activity.toCallerError(error));
    } finally {
      if (response.writableEnded) cutIfUnread(request, response);
    }
  };
}
