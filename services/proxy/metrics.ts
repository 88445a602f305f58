import { Counter, Gauge, Histogram, Registry } from "prom-client";

const ROUTE_OUTCOMES = ["hit", "joined", "miss", "degraded", "bypass", "abandoned", "refused"];

/** Labels hold only route names and fixed words, so their number is bounded by the configuration. */
export class Metrics {
  readonly registry = new Registry();
  readonly requests = this.#counter("requests", "Requests, by how they were answered.", ["route", "outcome"]);
  readonly upstreamRequests = this.#counter("upstream_requests", "Requests sent to the upstream, without polls.", []);
  readonly upstreamFailures = this.#counter("upstream_failures", "Upstream requests with no complete response.", []);
  readonly failedDeliveries = this.#counter("failed_deliveries", "Callers who left before their answer.", ["route"]);
  readonly acknowledgements = this.#counter("acknowledgements", "Acknowledgements, by outcome.", ["outcome"]);
  readonly polls = this.#counter("fingerprint_polls", "Fingerprint polls, by outcome.", ["outcome"]);
  readonly duration = new Histogram({
    name: "oncecache_proxy_request_duration_seconds",
    help: "Time from a cached request's arrival to the end of its response.",
    labelNames: ["outcome"],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1200, 3600],
    registers: [this.registry],
  });

  /** Prometheus cannot see a counter's first increase unless it has seen the 0 before it. */
  constructor(routeNames: readonly string[]) {
    for (const route of routeNames) {
      this.failedDeliveries.inc({ route }, 0);
      for (const outcome of ROUTE_OUTCOMES) this.requests.inc({ route, outcome }, 0);
    }
    for (const outcome of ["passed", "refused"]) this.requests.inc({ route: "", outcome }, 0);
    for (const outcome of ["accepted", "unknown", "malformed", "unavailable"])
      this.acknowledgements.inc({ outcome }, 0);
    for (const outcome of ["changed", "unchanged", "failed"]) this.polls.inc({ outcome }, 0);
  }

  /** Adds a gauge that is read at each scrape. */
  gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name: `oncecache_proxy_${name}`,
      help,
      registers: [this.registry],
      collect: () => gauge.set(read()),
    });
  }

  #counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: `oncecache_proxy_${name}_total`, help, labelNames, registers: [this.registry] });
  }
}
