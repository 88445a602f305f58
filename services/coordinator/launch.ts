import { setTimeout as pause } from "node:timers/promises";
import { systemClock } from "../../proto/contract/clock.js";
import type { Quota } from "./core/commands.js";
import { registerDatasetServices } from "./datasets/dataset-rpc.js";
import { openEngine } from "./engines/open-engine.js";
import { randomToken } from "./engines/random-token.js";
import { listen } from "./listener/listener.js";
import { probeRoute } from "./listener/probe-route.js";
import { routing } from "./listener/routing.js";
import { EngineMeter } from "./metrics/engine-meter.js";
import { metricsRoute } from "./metrics/metrics-route.js";
import { registerAdminService } from "./rpc/admin-rpc.js";
import { registerCacheService } from "./rpc/cache-rpc.js";
import { grpcExchangeRoute } from "./rpc/grpc-exchange-route.js";
import { registerHealth } from "./rpc/health-rpc.js";
import { registerReflection } from "./rpc/reflection-rpc.js";
import { rpcRoute } from "./rpc/rpc-route.js";
import { Activity } from "./service/activity.js";
import { AdminService } from "./service/admin-service.js";
import { CacheService } from "./service/cache-service.js";
import { createServiceContext } from "./service/context.js";
import type { Settings } from "./settings.js";
import { stateRoutes } from "./state/routes.js";
import { statusRoutes } from "./status/routes.js";

/** Each of the three steps of a shutdown gets this long, so that the whole stays under 5 s. */
const SHUTDOWN_STEP_MS = 1200;

export interface Launched {
  readonly url: string;
  setQuotas(quotas: ReadonlyMap<string, Quota>): void;
  /** Wakes every waiter with a retryable error and frees the port. */
  close(): Promise<void>;
}

function inTime(step: Promise<void>): Promise<void> {
  return Promise.race([step, pause(SHUTDOWN_STEP_MS, undefined, { ref: false })]);
}

/** Puts a coordinator together: an engine, the services over it, and the routes to them on one port. */
export async function launch(settings: Settings): Promise<Launched> {
  const { rules, access, logger } = settings;
  const activity = new Activity(logger, rules);
  const meter = new EngineMeter();
  const engine = meter.measure(await openEngine(settings, activity));
  engine.setQuotas(settings.quotas);

  const context = createServiceContext({ engine, access, rules, activity, clock: systemClock, token: randomToken });
  const cache = new CacheService(context);
  const admin = new AdminService(context);
  const stop = new AbortController();
  const readiness = { ready: () => engine.ready && !stop.signal.aborted, stopping: stop.signal };

  const routes = [
    grpcExchangeRoute(cache),
    rpcRoute(context, (router) => {
      registerCacheService(router, cache);
      registerAdminService(router, admin);
      registerDatasetServices(router, context, settings.datasets);
      registerHealth(router, readiness);
      registerReflection(router);
    }),
    stateRoutes({ cache, admin }),
    probeRoute(readiness),
    metricsRoute(context, meter),
    statusRoutes(context, stop.signal),
  ];
  const listener = await listen(settings, routing(routes, activity)).catch(async (error) => {
    stop.abort();
    await context.streams.close();
    await engine.close();
    throw error;
  });

  async function shutDown(): Promise<void> {
    stop.abort();
    // Streams first, while the engine can still pass their leases on.
    await inTime(context.streams.close());
    await inTime(engine.close());
    await listener.close(SHUTDOWN_STEP_MS);
  }
  let closing: Promise<void> | undefined;
  return {
    url: listener.url,
    setQuotas: (quotas) => engine.setQuotas(quotas),
    close: () => {
      closing ??= shutDown();
      return closing;
    },
  };
}
