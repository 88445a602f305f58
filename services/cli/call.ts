// Connect's JSON protocol over node:http. The gRPC client and the protobuf runtime each take longer to load than a
// whole command takes this way.
import type { IncomingMessage } from "node:http";
import { createRequire } from "node:module";
import { type ClientFlags, connectOptions, timeoutMsOf } from "./client-flags.js";

/** Such as "CacheService/Get". A name with a package of its own starts with "/". */
export type Method = `${string}/${string}`;

interface ErrorDetailJson {
  reason?: string;
  field?: string;
}

interface ErrorJson {
  code?: string;
  message?: string;
  details?: { debug?: ErrorDetailJson }[];
}

export class CallError extends Error {
  override readonly name = "CallError";

  constructor(
    message: string,
    /** A Connect code, such as "unavailable". */
    readonly code: string,
    private readonly detail?: ErrorDetailJson,
  ) {
    super(message);
  }

  /** Whether the value was too large for a unary call. A body far over the limit is refused unread, with no detail. */
  get needsStream(): boolean {
    if (this.detail === undefined) return this.code === "resource_exhausted";
    return this.detail.reason === "ERROR_REASON_LIMIT_EXCEEDED" && this.detail.field === "value";
  }

  /** Whether the coordinator or the way to it is to blame, and not the request or its credentials. */
  get isFault(): boolean {
    return !["invalid_argument", "unauthenticated", "permission_denied"].includes(this.code);
  }
}

function errorOf({ code = "unknown", message = code, details }: ErrorJson): CallError {
  const hint = code === "unauthenticated" ? " (see --token and ONCECACHE_TOKEN)" : "";
  return new CallError(message + hint, code, details?.[0]?.debug);
}

function causeOf(error: unknown): string {
  const { code, message, reason } = error as NodeJS.ErrnoException & { reason?: string };
  if (code === "ECONNREFUSED") return "connection refused; is one running?";
  if (code === "ECONNRESET") return "the connection was closed; does it expect https, or a client certificate?";
  if (code === "EPROTO") return "the TLS handshake failed; does it expect http?";
  return reason ?? (message || String(code));
}

/** Resolves when the answer's headers have come. It tries the next URL only if the request cannot have arrived. */
async function post(flags: ClientFlags, method: Method, type: string, body: Buffer): Promise<IncomingMessage> {
  const { url: urls, token, tls } = connectOptions(flags);
  const timeout = timeoutMsOf(flags);
  const path = method.startsWith("/") ? method : `/oncecache.v1.${method}`;
  const headers = { "content-type": type, ...(token && { authorization: `Bearer ${token}` }) };
  const failures: string[] = [];
  for (const url of urls) {
    // Importing node:http would evaluate every lazy export, which on newer versions of Node loads all of fetch.
    const http: typeof import("node:http") = createRequire(import.meta.url)(`node:${url.split(":")[0]}`);
    let connected = false;
    try {
      return await new Promise((resolve, reject) => {
        const request = http.request(url + path, { method: "POST", headers, timeout, agent: false, ...tls }, resolve);
        request.on("socket", (socket) => {
          socket.setKeepAlive(true, 15_000).once("connect", () => {
            connected = true;
          });
        });
        request.on("timeout", () => request.destroy(new Error(`no answer within ${timeout}ms`)));
        request.on("error", reject).end(body);
      });
    } catch (error) {
      failures.push(`${url}: ${causeOf(error)}`);
      if (connected) break;
    }
  }
  throw new CallError(`cannot reach a coordinator at ${failures.join(", or at ")}`, "unavailable");
}

async function* piecesOf(response: IncomingMessage): AsyncGenerator<Buffer> {
  try {
    yield* response;
  } catch {
    throw new CallError("the connection to the coordinator broke", "unavailable");
  }
}

async function readAnswer<T>(response: IncomingMessage): Promise<T> {
  const pieces: Buffer[] = [];
  for await (const piece of piecesOf(response)) pieces.push(piece);
  let answer: (T & ErrorJson) | undefined;
  try {
    answer = JSON.parse(Buffer.concat(pieces).toString());
  } catch {
    // Reported below, with the status.
  }
  if (answer && response.statusCode === 200) return answer;
  if (typeof answer?.code === "string") throw errorOf(answer);
  throw new CallError(`the answer (HTTP ${response.statusCode}) is not a coordinator's; check --url`, "unknown");
}

/** One unary call, with both messages in protobuf's JSON form. Rejects with a CallError. */
export async function call<T>(flags: ClientFlags, method: Method, request: object): Promise<T> {
  const waits = "waitForMirrors" in request && request.waitForMirrors;
  const patient = waits ? { ...flags, timeout: flags.timeout ?? "2m" } : flags;
  return readAnswer(await post(patient, method, "application/json", Buffer.from(JSON.stringify(request))));
}

const ENVELOPE_BYTES = 5;
const END_OF_STREAM = 2;

/** One server stream. Once its first message has come, it may be silent for as long as it likes. */
export async function* stream<T>(flags: ClientFlags, method: Method, request: object): AsyncGenerator<T> {
  const message = Buffer.from(JSON.stringify(request));
  const envelope = Buffer.alloc(ENVELOPE_BYTES);
  envelope.writeUInt32BE(message.length, 1);
  const response = await post(flags, method, "application/connect+json", Buffer.concat([envelope, message]));
  if (response.headers["content-type"] !== "application/connect+json") await readAnswer(response);

  let unread = Buffer.alloc(0);
  for await (const piece of piecesOf(response)) {
    response.socket?.setTimeout(0);
    unread = Buffer.concat([unread, piece]);
    while (unread.length >= ENVELOPE_BYTES && unread.length >= ENVELOPE_BYTES + unread.readUInt32BE(1)) {
      const end = ENVELOPE_BYTES + unread.readUInt32BE(1);
      const json = JSON.parse(unread.toString("utf8", ENVELOPE_BYTES, end));
      if (unread[0] === END_OF_STREAM && json.error) throw errorOf(json.error);
      if (unread[0] === END_OF_STREAM) return;
      unread = unread.subarray(end);
      yield json;
    }
  }
}
