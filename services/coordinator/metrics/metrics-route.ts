import { Counter, Gauge, Registry } from "prom-client";
import { type HttpRequest, type HttpResponse, type HttpRoute, respond } from "../listener/route.js";
import type { ServiceContext } from "../service/context.js";
import { CATALOGUE } from "./catalogue.js";
import type { EngineMeter } from "./engine-meter.js";

/** `/metrics`. The registry is filled at each scrape, so that requests never touch prom-client. */
export function metricsRoute(context: ServiceContext, meter: EngineMeter): HttpRoute {
  const registry = new Registry();
  registry.registerMetric(meter.duration);
  registry.registerMetric(meter.errors);
  const metrics = CATALOGUE.map(({ name, help, labelNames, samples }) => {
    const Kind = name.endsWith("_total") ? Counter : Gauge;
    return { samples, metric: new Kind({ name, help, labelNames, registers: [registry] }) };
  });

  async function scrape(request: HttpRequest, response: HttpResponse): Promise<void> {
    context.access.authenticateScrape(request.headers);
    // The scrape that reports a lost engine must not fail with it.
    const usage = context.engine.ready ? await context.engine.usage().catch(() => []) : [];
    for (const { metric, samples } of metrics) {
      metric.reset();
      for (const [labels, value] of samples({ context, usage })) metric.inc(labels, value);
    }
    respond(response, 200, { "content-type": registry.contentType }, await registry.metrics());
  }

  return (request, response, path) => (path === "/metrics" ? scrape(request, response) : undefined);
}
