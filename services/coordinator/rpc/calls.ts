import { ConnectError, createContextKey, type HandlerContext, type Interceptor } from "@connectrpc/connect";
import type { Principal } from "../access/access.js";
import type { Activity } from "../service/activity.js";
import { type Caller, unaryCaller } from "../service/caller.js";
import { toConnectError } from "./connect-error.js";

export const principalKey = createContextKey<Principal | undefined>(undefined);

/** Whoever the route authenticated, before it read the request's body. */
export function callerOf(context: HandlerContext): Caller {
  const principal = context.values.get(principalKey);
  if (principal === undefined) throw new Error(`${context.method.name} ran without a principal`);
  return unaryCaller(principal);
}

/** Turns whatever a handler throws, at once or in mid-stream, into an error that is fit for the caller. */
export function translateErrors(activity: Activity): Interceptor {
  return (next) => async (request) => {
    const translate = (error: unknown): ConnectError => {
      // The deadline passed or the caller left; what the handler made of that is beside the point.
      if (request.signal.aborted && request.signal.reason instanceof ConnectError) return request.signal.reason;
      if (error instanceof ConnectError) return error;
      return toConnectError(activity.toCallerError(error));
    };
    async function* guarded<Message>(messages: AsyncIterable<Message>): AsyncIterable<Message> {
      try {
        yield* messages;
      } catch (error) {
        throw translate(error);
      }
    }
    try {
      const response = await next(request);
      return response.stream ? { ...response, message: guarded(response.message) } : response;
    } catch (error) {
      throw translate(error);
    }
  };
}
