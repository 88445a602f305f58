import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, vi } from "vitest";
import { root } from "../support/processes.js";
import { commands } from "./languages.js";
import { onLines } from "./lines.mjs";

/** Waits until an assertion holds. */
export const eventually = (assertion) => vi.waitFor(assertion, { timeout: 30_000, interval: 15 });

/** One adapter process, as README.md describes it. It is killed when the current test ends. */
export class Adapter {
  #child;
  #open = new Map();
  #lastId = 0;

  constructor(language) {
    const [command, ...args] = commands[language];
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("ONCECACHE_")));
    this.#child = spawn(command, args, { cwd: root, env });
    this.#child.stdin.on("error", () => {});
    this.stderr = "";
    this.#child.stderr.setEncoding("utf8").on("data", (text) => {
      this.stderr += text;
    });
    onLines(this.#child.stdout, (text) => {
      const line = JSON.parse(text);
      this.#open.get(line.id)(line);
    });
    this.exited = once(this.#child, "close").then(([code]) => {
      const error = { reason: "EXITED", message: `the ${language} adapter exited with ${code}:\n${this.stderr}` };
      for (const receive of this.#open.values()) receive({ error });
      return code;
    });
    onTestFinished(() => this.kill());
  }

  /** Sends a request. `onComputing` is called if the client runs its compute function. */
  send(op, fields = {}, onComputing = () => {}) {
    const request = { id: ++this.#lastId, computed: false, answered: false, events: [] };
    request.result = new Promise((resolve, reject) => {
      this.#open.set(request.id, ({ result, error, event, computing }) => {
        if (event) return request.events.push(event);
        if (computing) return onComputing(Object.assign(request, { computed: true }));
        request.answered = true;
        if (error) reject(Object.assign(new Error(error.message), { reason: error.reason }));
        else resolve(result);
      });
    });
    // A scenario may look at a failure later, or end without waiting for the request.
    request.result.catch(() => {});
    this.#child.stdin.write(`${JSON.stringify({ id: request.id, op, ...fields })}\n`);
    return request;
  }

  call(op, fields) {
    return this.send(op, fields).result;
  }

  /** Starts a get-or-compute whose function, if it runs, waits for `finish` or `raise`. */
  begin(key, options = {}) {
    const request = this.send("getOrCompute", { key, ...options });
    const computing = () => eventually(() => expect(request.computed, "the compute function runs").toBe(true));
    const end = (fields) => computing().then(() => this.call("finish", { call: request.id, ...fields }));
    return Object.assign(request, {
      computing,
      finish: (value) => end({ value }),
      raise: (error) => end({ error }),
      cancel: () => this.call("cancel", { call: request.id }),
    });
  }

  /** A get-or-compute whose function, if it runs, returns `fresh` at once. */
  async getOrCompute(key, fresh, options = {}) {
    const finish = ({ id }) => this.send("finish", { call: id, value: fresh });
    return (await this.send("getOrCompute", { key, ...options }, finish).result).value;
  }

  async get(key) {
    return (await this.call("get", { key })).value;
  }

  stats() {
    return this.call("stats");
  }

  /** Reads a key until the mirror answers it, with this value. */
  mirrors(key, value) {
    return eventually(async () => {
      const { mirrorHits } = await this.stats();
      expect(await this.get(key)).toBe(value);
      expect((await this.stats()).mirrorHits).toBe(mirrorHits + 1);
    });
  }

  connected(expected = true) {
    return eventually(async () => expect((await this.stats()).connected).toBe(expected));
  }

  /** Ends stdin, and resolves to the exit status. */
  exit() {
    this.#child.stdin.end();
    return this.exited;
  }

  kill() {
    this.#child.kill("SIGKILL");
    return this.exited;
  }
}

/** A connected client with the text codec, and a timeout so long that a busy machine never looks like a fault. */
export async function startClient(language, url, options = {}) {
  const client = new Adapter(language);
  await client.call("connect", { url, codec: "text", timeoutMs: 20_000, ...options });
  await client.connected();
  return client;
}

/** Waits until this many requests wait for a key at the coordinator. */
export function waiters({ stub }, key, count) {
  return eventually(async () => expect((await stub.inspect({ key })).entry?.waiters).toBe(count));
}

export const bytes = (text) => new TextEncoder().encode(text);
export const selector = (kind, value) => ({ selector: { case: kind, value } });
