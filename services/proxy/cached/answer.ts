import type { Handle } from "oncecache";
import type { Route } from "../config/schema.js";
import type { Call } from "../http/call.js";
import type { UpstreamResponse } from "../upstream.js";
import type { StoredResponse } from "./stored-response.js";

/** A call that a route covers, with its body read. */
export interface CachedCall {
  readonly call: Call;
  readonly route: Route;
  readonly body: Buffer;
}

/** How a request was answered, as logs and metrics name it. */
export type Result = "hit" | "joined" | "miss" | "degraded" | "bypass";

/** A response that is in memory. With a handle, its delivery has to be reported. */
export interface WholeAnswer {
  readonly result: Result;
  readonly response: StoredResponse;
  readonly entry?: { readonly key: string; readonly handle: Handle<Uint8Array>; readonly stored: boolean };
}

/** A response that is still arriving, for this caller alone. */
export interface StreamedAnswer {
  readonly result: "bypass";
  readonly stream: UpstreamResponse;
}

export type Answer = WholeAnswer | StreamedAnswer;
