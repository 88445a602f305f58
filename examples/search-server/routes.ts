import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { CacheError } from "oncecache";
import { HttpError } from "./http-error.js";
import { parseQuery } from "./query.js";
import type { SearchService } from "./search-service.js";

const MAX_BODY_BYTES = 16 * 1024 * 1024;
const ACCEPTS_GZIP = /\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i;

async function readBody(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let sizeBytes = 0;
  // A body that is too large is read to its end all the same, or its sender would never see the refusal.
  for await (const chunk of request) {
    sizeBytes += chunk.length;
    if (sizeBytes <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  if (sizeBytes > MAX_BODY_BYTES) throw new HttpError(413, `the body is over ${MAX_BODY_BYTES} bytes`);
  return new TextDecoder().decode(Buffer.concat(chunks));
}

async function answer(service: SearchService, request: IncomingMessage, response: ServerResponse): Promise<string> {
  switch (`${request.method} ${request.url?.split("?", 1)[0]}`) {
    case "POST /search":
      return service.search(parseQuery(await readBody(request)), response);
    case "GET /stats":
      return JSON.stringify(service.index.stats);
    case "GET /counters":
      return JSON.stringify(service.counters);
    case "POST /rebuild": {
      const removed = await service.rebuild().catch((error: Error) => {
        throw new HttpError(409, error.message);
      });
      return JSON.stringify({ ...service.index.stats, removed });
    }
    default:
      throw new HttpError(404, "the routes are POST /search, GET /stats, GET /counters and POST /rebuild");
  }
}

function refusalFor(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  // Such as the failure of the search that this request was waiting for.
  if (error instanceof CacheError) return new HttpError(503, error.message);
  console.error(error);
  return new HttpError(500, "internal error");
}

export function routes(service: SearchService): RequestListener {
  return async (request, response) => {
    const json = await answer(service, request, response).catch((error: unknown) => {
      const { status, message } = refusalFor(error);
      response.statusCode = status;
      return JSON.stringify({ error: message });
    });
    response.setHeader("content-type", "application/json").setHeader("vary", "accept-encoding");
    if (!ACCEPTS_GZIP.test(request.headers["accept-encoding"] ?? "")) response.end(json);
    else response.setHeader("content-encoding", "gzip").end(await promisify(gzip)(json));
  };
}
