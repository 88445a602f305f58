import { isIP } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { Redis } from "ioredis";
import type { Credentials } from "./target.js";

/** A connection that owes an answer and delivers no byte for this many checks in a row is dead. */
const SILENT_CHECKS = 6;
const CHECK_INTERVAL_MS = 500;

export interface Login {
  readonly credentials: Credentials;
  readonly db: number;
  readonly tls: ConnectionOptions | undefined;
}

export type Argument = string | Buffer;

/** The server answered with an error. After any other failure, the command may have succeeded. */
export class ErrorReply extends Error {}

/**
 * One socket to one server, which never reconnects. Left to itself, ioredis would hold commands while offline and
 * send unanswered ones again, to whichever server answers next and however much later.
 */
export class Connection {
  readonly #redis: Redis;
  readonly #password: string;
  readonly #loggedIn: Promise<void>;
  readonly #watchdog = setInterval(() => this.#checkProgress(), CHECK_INTERVAL_MS).unref();
  /** How to reject each call that is still waiting. */
  readonly #unanswered = new Set<(error: Error) => void>();
  #bytesRead = 0;
  #silentChecks = 0;
  #end: Error | undefined;

  constructor(
    readonly address: string,
    login: Login,
  ) {
    const colon = address.lastIndexOf(":");
    const host = address.slice(0, colon);
    this.#password = login.credentials.password;
    this.#redis = new Redis({
      host,
      port: Number(address.slice(colon + 1)),
      tls: login.tls && { ...login.tls, servername: login.tls.servername ?? (isIP(host) ? undefined : host) },
      lazyConnect: true,
      retryStrategy: null,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      enableReadyCheck: false,
      disableClientInfo: true,
      disconnectTimeout: 0,
    });
    this.#redis.on("error", (error: NodeJS.ErrnoException) => this.close(error.message || error.code));
    this.#redis.on("end", () => this.close());
    this.#loggedIn = this.#logIn(login);
    this.#loggedIn.catch((error: Error) => this.close(error.message));
  }

  get closed(): boolean {
    return this.#end !== undefined;
  }

  /** Strings in the answer are Buffers. Rejects with an error that holds one line, and nothing of the command. */
  call(command: string, args: Argument[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#end) return reject(this.#end);
      this.#unanswered.add(reject);
      this.#loggedIn
        .then(() => this.#redis.callBuffer(command, args))
        .then(resolve, ({ name, message }: Error) => {
          const cause = this.#describe(message);
          reject(name === "ReplyError" ? new ErrorReply(cause) : new Error(cause));
        })
        .finally(() => this.#unanswered.delete(reject));
    });
  }

  async subscribe(channels: string[], listener: (message: string) => void): Promise<void> {
    this.#redis.on("message", (_channel: string, message: string) => listener(message));
    await this.call("subscribe", channels);
  }

  close(cause = "the connection closed"): void {
    if (this.#end) return;
    this.#end = new Error(this.#describe(cause));
    clearInterval(this.#watchdog);
    for (const reject of this.#unanswered) reject(this.#end);
    if (this.#redis.status !== "end") this.#redis.disconnect();
  }

  /** ioredis would carry on after a refused SELECT, in database 0. */
  async #logIn({ credentials: { username, password }, db }: Login): Promise<void> {
    await this.#redis.connect();
    if (username !== "") await this.#redis.auth(username, password);
    else if (password !== "") await this.#redis.auth(password);
    if (db !== 0) await this.#redis.select(db);
  }

  /** Counting checks, not time, keeps a stall of this process from being blamed on the server. */
  #checkProgress(): void {
    const bytesRead = this.#redis.stream?.bytesRead ?? 0;
    this.#silentChecks = this.#unanswered.size > 0 && bytesRead === this.#bytesRead ? this.#silentChecks + 1 : 0;
    this.#bytesRead = bytesRead;
    if (this.#silentChecks >= SILENT_CHECKS) this.close(`no answer for ${SILENT_CHECKS * CHECK_INTERVAL_MS} ms`);
  }

  #describe(cause: string): string {
    // A server that does not know AUTH quotes its arguments back.
    const unquoted = this.#password === "" ? cause : cause.replace(/, with args beginning with.*/s, "");
    return unquoted.replace(/\s+/g, " ").trim();
  }
}

/** One connection for each address, opened on demand and replaced once it has closed. */
export class Connections {
  readonly #open = new Map<string, Connection>();
  #closed = false;

  constructor(readonly login: Login) {}

  to(address: string): Connection {
    if (this.#closed) throw new Error("the coordinator is shutting down");
    let connection = this.#open.get(address);
    if (connection === undefined || connection.closed) {
      for (const [known, other] of this.#open) if (other.closed) this.#open.delete(known);
      connection = new Connection(address, this.login);
      this.#open.set(address, connection);
    }
    return connection;
  }

  close(): void {
    this.#closed = true;
    for (const connection of this.#open.values()) connection.close();
  }
}
