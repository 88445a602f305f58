import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout } from "node:timers/promises";
import type { Cache } from "oncecache";
import type { Logger } from "pino";
import type { Route } from "./config/schema.js";
import type { Settings } from "./config/settings.js";
import type { Context } from "./context.js";
import { dispatch } from "./dispatch.js";
import { FingerprintPoll } from "./fingerprint-poll.js";
import { BufferBudget } from "./http/buffering.js";
import { Call } from "./http/call.js";
import { Metrics } from "./metrics.js";
import { Upstream } from "./upstream.js";

export interface ProxyOptions {
  readonly host: string;
  readonly port: number;
  readonly settings: Settings;
  /** With the bytes codec. It stays the caller's to close. */
  readonly cache: Cache<Uint8Array>;
  readonly logger: Logger;
}

export interface RunningProxy {
  readonly url: string;
  /** Stops listening, and gives open requests a moment to end. Close the cache next, so that their leases pass on. */
  close(): Promise<void>;
}

const FIRST_POLL_WAIT_MS = 2000;
const DRAIN_MS = 3000;
/** Longer than the minute for which load balancers commonly reuse an idle connection. */
const KEEP_ALIVE_MS = 75_000;

function createContext({ settings, cache, logger }: ProxyOptions): Context {
  const metrics = new Metrics(settings.routes.map((route) => route.match.name));
  const polls = new Map<Route, FingerprintPoll>();
  const pollsBySource = new Map<string, FingerprintPoll>();
  for (const route of settings.routes) {
    if (!route.fingerprint) continue;
    const source = JSON.stringify(route.fingerprint);
    const poll =
      pollsBySource.get(source) ?? new FingerprintPoll(route.fingerprint, { settings, cache, logger, metrics });
    pollsBySource.set(source, poll);
    polls.set(route, poll);
  }
  const upstream = new Upstream(settings.upstream);
  const budget = new BufferBudget(settings.limits.maxBufferedBytes);
  return { settings, cache, logger, metrics, polls, upstream, budget, varyHints: new Map() };
}

function createFront(context: Context, open: Set<Promise<void>>): Server {
  const { maxConnections, maxOpenRequests } = context.settings.limits;
  // Only a request's head has a deadline. TCP keep-alive finds the callers that vanish during a long query.
  const timeouts = { headersTimeout: 60_000, requestTimeout: 0, keepAliveTimeout: KEEP_ALIVE_MS };
  const server = createServer({ ...timeouts, keepAlive: true, keepAliveInitialDelay: 30_000 });
  server.maxConnections = maxConnections;
  // Each pipelined request listens to its socket.
  server.on("connection", (socket) => socket.setMaxListeners(0));
  return server.on("request", (request, response) => {
    const call = new Call(request, response, context.budget);
    if (open.size >= maxOpenRequests) {
      context.metrics.requests.inc({ route: "", outcome: "refused" });
      return call.refuse(503, `the proxy has ${maxOpenRequests} open requests, which is its maxOpenRequests`);
    }
    const done: Promise<void> = dispatch(context, call).then(() => void open.delete(done));
    open.add(done);
  });
}

function atMost(limitMs: number, work: Iterable<Promise<void>>): Promise<unknown> {
  return Promise.race([Promise.all(work), setTimeout(limitMs, undefined, { ref: false })]);
}

export async function startProxy(options: ProxyOptions): Promise<RunningProxy> {
  const { host, port, cache } = options;
  const context = createContext(options);
  const { metrics, budget, upstream } = context;
  const open = new Set<Promise<void>>();
  metrics.gauge("open_requests", "Requests being answered, or still running upstream.", () => open.size);
  metrics.gauge("buffered_bytes", "Bodies held in memory for open requests.", () => budget.usedBytes);
  metrics.gauge("coordinator_connected", "1 while the coordinator is reachable.", () =>
    Number(cache.stats().connected),
  );

  const server = createFront(context, open);
  const polls = [...new Set(context.polls.values())];
  const bracketed = host.includes(":") ? `[${host}]` : host;
  await once(server.listen(port, host), "listening").catch(({ code, message }: NodeJS.ErrnoException) => {
    throw new Error(`cannot listen on ${bracketed}:${port}: ${code === "EADDRINUSE" ? "the port is in use" : message}`);
  });
  // A subject's first fingerprint invalidates whatever was stored before it.
  await atMost(
    FIRST_POLL_WAIT_MS,
    polls.map((poll) => poll.start()),
  );

  return {
    url: `http://${bracketed}:${(server.address() as AddressInfo).port}`,
    async close(): Promise<void> {
      server.close();
      await Promise.all(polls.map((poll) => poll.stop()));
      await atMost(DRAIN_MS, open);
      server.closeAllConnections();
      // Ending an upstream request now would hand a 502 to its waiters on other proxies, who can take over instead.
      void Promise.all(open).then(() => upstream.close());
    },
  };
}
