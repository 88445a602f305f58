import type { IncomingMessage, ServerResponse } from "node:http";
import type { Http2ServerRequest, Http2ServerResponse } from "node:http2";

export type HttpRequest = IncomingMessage | Http2ServerRequest;
export type HttpResponse = ServerResponse | Http2ServerResponse;

/**
 * Answers a request and returns a promise, or returns undefined to pass it to the next route.
 * `path` is the URL up to any "?", still percent-encoded. A CoordinatorError that it throws is answered with the
 * matching status and a JSON body; anything else is logged and answered with 500.
 */
export type HttpRoute = (request: HttpRequest, response: HttpResponse, path: string) => Promise<void> | undefined;

export function respond(
  response: HttpResponse,
  status: number,
  headers: Record<string, string>,
  body: string | Uint8Array = "",
): void {
  const length = status === 204 ? {} : { "content-length": String(Buffer.byteLength(body)) };
  const plain = response as ServerResponse;
  plain.writeHead(status, { "cache-control": "no-store", "x-content-type-options": "nosniff", ...length, ...headers });
  plain.end(body);
}

export function respondJson(
  response: HttpResponse,
  status: number,
  body: unknown,
  headers: Record<string, string> = {},
): void {
  respond(response, status, { "content-type": "application/json", ...headers }, JSON.stringify(body));
}
