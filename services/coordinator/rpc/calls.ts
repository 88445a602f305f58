import { ConnectError, createContextKey, type HandlerContext, type Interceptor } from "@connectrpc/connect";
import type { Principal } from "../access/access.js";
import { cancelled } from "../core/error.js";
import type { Activity } from "../service/activity.js";
import { type Caller, unaryCaller } from "../service/caller.js";
import { forTrailers, toConnectError } from "./connect-error.js";

/** Whoever the route authenticated before it read the request's body, or its refusal. */
export const principalKey = createContextKey<Principal | ConnectError | undefined>(undefined);

/** Aborts when the answer has been sent or the caller has gone. A handler's own signal aborts before the sending. */
export const closedKey = createContextKey<AbortSignal>(AbortSignal.abort());

/** Throws the refusal, for handlers that start before their body is read. */
export function callerOf(context: HandlerContext): Caller {
  const principal = context.values.get(principalKey);
  if (principal === undefined) throw new Error(`${context.method.name} ran without a principal`);
  if (principal instanceof ConnectError) throw principal;
  return unaryCaller(principal);
}

/** Passes the items on, and whatever is thrown among them through `translate`. */
export async function* translating<Item>(
  items: AsyncIterable<Item>,
  translate: (error: unknown) => ConnectError,
): AsyncIterable<Item> {
  try {
    yield* items;
  } catch (error) {
    throw translate(error);
  }
}

/** Turns whatever a handler throws, at once or in mid-stream, into an error that is fit for the caller. */
export function translateErrors(activity: Activity): Interceptor {
  return (next) => async (request) => {
    const translate = (error: unknown): ConnectError => {
      // The deadline passed or the caller left; what the handler made of that is beside the point.
      const { aborted, reason } = request.signal;
      if (aborted) return reason instanceof ConnectError ? reason : toConnectError(cancelled());
      if (error instanceof ConnectError) return error;
      const shown = activity.toCallerError(error);
      const isGrpc = /^application\/grpc(?!-web)/i.test(request.header.get("content-type") ?? "");
      return toConnectError(isGrpc ? forTrailers(shown) : shown);
    };
    try {
      const response = await next(request);
      return response.stream ? { ...response, message: translating(response.message, translate) } : response;
    } catch (error) {
      throw translate(error);
    }
  };
}
