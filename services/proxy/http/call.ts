import type { IncomingMessage, ServerResponse } from "node:http";
import { type Outcome, releaseOnResponse } from "oncecache";
import { type BufferBudget, Buffers } from "./buffering.js";
import { endToEnd, type Fields, fieldsOf, without } from "./fields.js";

/** How long a caller may stall while it sends a body that is being buffered, or reads one that is. */
const STALL_TIMEOUT_MS = 60_000;

/** One caller's request, and the way back to it. */
export class Call {
  readonly method: string;
  /** The path and query, exactly as sent. */
  readonly target: string;
  readonly path: string;
  readonly query: string;
  /** The headers that may go on to the upstream. */
  readonly fields: Fields;
  readonly hasBody: boolean;
  readonly buffers: Buffers;
  /** Settles once the response is written in full, or can no longer be. */
  readonly ended: Promise<Outcome>;
  /** Aborts when the connection goes before the response is written. */
  readonly hungUp: AbortSignal;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    budget: BufferBudget,
  ) {
    const { headers, socket } = request;
    this.method = request.method as string;
    this.target = request.url as string;
    this.path = this.target.split("?", 1)[0] as string;
    this.query = this.target.slice(this.path.length + 1);
    // Node has already answered Expect, and the upstream is addressed by its own name.
    this.fields = without(endToEnd(fieldsOf(request.headersDistinct)), ["host", "expect"]);
    this.hasBody = headers["transfer-encoding"] !== undefined || Number(headers["content-length"]) > 0;
    this.buffers = new Buffers(budget);

    // A pipelined request would inherit the stall timeout, and be cut a minute into its query.
    response.prependOnceListener("finish", () => socket.setTimeout(0));

    const hangUp = new AbortController();
    this.hungUp = hangUp.signal;
    this.ended = new Promise((resolve) => {
      const release = async (outcome: Outcome): Promise<void> => {
        if (outcome === "failed") hangUp.abort();
        resolve(outcome);
      };
      releaseOnResponse({ release }, response);
    });
  }

  /** Undefined if it is too large to hold; it can then still be streamed. */
  async readBody(maxBytes: number): Promise<Buffer | undefined> {
    if (!this.hasBody) return Buffer.alloc(0);
    if (Number(this.request.headers["content-length"]) > maxBytes) return undefined;
    this.dropIfStalled();
    const body = await this.buffers.read(this.request, maxBytes);
    this.response.setTimeout(0);
    return body;
  }

  dropIfStalled(): void {
    this.response.setTimeout(STALL_TIMEOUT_MS);
  }

  /** Answers in the proxy's own name. */
  refuse(status: number, message: string): void {
    const { request, response } = this;
    if (response.headersSent) return void response.destroy();
    if (this.hasBody && !request.readableEnded) response.setHeader("connection", "close");
    if (status === 503) response.setHeader("retry-after", "1");
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify({ error: message }));
  }
}
