import { Counter, Gauge, Histogram, Registry } from "prom-client";

/** Labels hold only route names and fixed words, so their number is bounded by the configuration. */
export class Metrics {
  readonly registry = new Registry();
  readonly requests = this.#counter("requests", "Requests, by how they were answered.", ["route", "result"]);
  readonly upstreamRequests = this.#counter("upstream_requests", "Requests sent to the upstream, without polls.", []);
  readonly upstreamFailures = this.#counter("upstream_failures", "Upstream requests with no complete response.", []);
  readonly failedDeliveries = this.#counter("failed_deliveries", "Callers who left before their answer.", ["route"]);
  readonly acknowledgements = this.#counter("acknowledgements", "Acknowledgements, by result.", ["result"]);
  readonly polls = this.#counter("fingerprint_polls", "Fingerprint polls, by result.", ["result"]);
  readonly duration = new Histogram({
    name: "oncecache_proxy_request_duration_seconds",
    help: "Time from a cached request's arrival to the end of its response.",
    labelNames: ["result"],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1200, 3600],
    registers: [this.registry],
  });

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
