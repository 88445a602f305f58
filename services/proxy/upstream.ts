import type { Readable } from "node:stream";
import { type Dispatcher, Pool } from "undici";
import { endToEnd, type Fields, fieldsOf, listOf, toLines, withAdded, without } from "./http/fields.js";
import { mayClimb } from "./http/paths.js";

export interface UpstreamRequest {
  readonly method: string;
  /** A path and query, under the upstream's base path. */
  readonly target: string;
  readonly fields: Fields;
  readonly body?: Buffer | Readable | undefined;
  readonly signal?: AbortSignal | undefined;
}

export interface UpstreamResponse {
  readonly status: number;
  readonly fields: Fields;
  readonly body: Readable;
  /** False if only the closing of the connection ends the body, which looks the same when the upstream dies. */
  readonly framed: boolean;
}

/** undici reads headers as UTF-8, except for one, and Node writes each character as a byte. */
function asBytes(fields: Fields): Fields {
  const isBytes = (name: string): boolean => name === "content-disposition" && fields.has("content-length");
  const convert = (value: string): string => Buffer.from(value).toString("latin1");
  return new Map([...fields].map(([name, values]) => [name, isBytes(name) ? values : values.map(convert)]));
}

/** After these schemes a server trusts the connection, so the next caller to be given it would act as this user. */
function signsInTheConnection(fields: Fields): boolean {
  return fields.get("authorization")?.some((value) => /^(ntlm|negotiate)\b/i.test(value)) ?? false;
}

/** The connections to one origin. Nothing in a request can lead them to another, and no redirect is followed. */
export class Upstream {
  readonly #pool: Pool;
  readonly #basePath: string;

  constructor(url: URL) {
    // undici would otherwise give up on a query after five silent minutes.
    this.#pool = new Pool(url.origin, { headersTimeout: 0, bodyTimeout: 0 });
    this.#basePath = url.pathname.replace(/\/+$/, "");
  }

  /** False for a whole URL, and for a path that could climb out of the base path. */
  contains(path: string): boolean {
    return path.startsWith("/") && (this.#basePath === "" || !mayClimb(path));
  }

  async send({ method, target, fields, body, signal }: UpstreamRequest): Promise<UpstreamResponse> {
    const counted = body === undefined || Buffer.isBuffer(body) ? without(fields, ["content-length"]) : fields;
    const response = await this.#pool.request({
      method: method as Dispatcher.HttpMethod,
      path: this.#basePath + target,
      headers: toLines(withAdded(counted, "via", "1.1 oncecache")),
      body,
      signal,
      reset: signsInTheConnection(fields) || undefined,
    });
    // Whoever reads the body sees its error; one that comes before or after must not end the process.
    response.body.on("error", () => {});
    const received = asBytes(fieldsOf(response.headers));
    const chunked = listOf(received, "transfer-encoding").at(-1) === "chunked";
    return {
      status: response.statusCode,
      fields: endToEnd(received),
      body: response.body,
      framed: response.statusCode === 204 || received.has("content-length") || chunked,
    };
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }
}

/** What a caller is told when the upstream gave no whole answer. It names no address. */
export function describeFailure(error: unknown): { status: number; message: string } {
  const { name, code } = error as NodeJS.ErrnoException;
  if (name === "TimeoutError")
    return { status: 504, message: "the upstream did not answer within the route's timeout" };
  return { status: 502, message: `the upstream gave no complete response (${typeof code === "string" ? code : name})` };
}
