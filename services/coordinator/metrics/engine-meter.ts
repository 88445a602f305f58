import { Counter, Histogram } from "prom-client";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import type { AcquireResult } from "../core/commands.js";
import { CoordinatorError } from "../core/error.js";
import type { Engine } from "../engines/engine.js";

/** Reading the clock and filling a histogram cost more than a memory engine's hit, so only some calls are timed. */
const TIMED_ONE_IN = 16;

const MEASURED = ["acquire", "publish", "release", "get", "set", "invalidate", "heartbeat"] as const;
type Measured = (typeof MEASURED)[number];

function isFault(error: unknown): boolean {
  return !(error instanceof CoordinatorError) || [ErrorReason.UNAVAILABLE, ErrorReason.INTERNAL].includes(error.reason);
}

/** Any other answer to an Acquire may have waited for a computation, which is not the engine's time. */
function isImmediate(operation: Measured, result: unknown): boolean {
  const answer = result as AcquireResult;
  return operation !== "acquire" || (answer.kind === "hit" && !answer.joined);
}

/** The engine's latency and faults. */
export class EngineMeter {
  readonly duration = new Histogram({
    name: "oncecache_engine_duration_seconds",
    help: `Time the engine took, for one call in ${TIMED_ONE_IN}.`,
    labelNames: ["operation"],
    buckets: [0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1],
    registers: [],
  });
  readonly errors = new Counter({
    name: "oncecache_engine_errors_total",
    help: "Calls that failed because the engine was unavailable or faulty.",
    labelNames: ["operation"],
    registers: [],
  });

  /** Instruments the engine's main calls in place, and returns it. */
  measure(engine: Engine): Engine {
    for (const operation of MEASURED) {
      const call = engine[operation].bind(engine) as (first: unknown, second: unknown) => Promise<unknown>;
      Object.assign(engine, { [operation]: this.#measured(operation, call) });
    }
    return engine;
  }

  #measured<Call extends (first: unknown, second: unknown) => Promise<unknown>>(operation: Measured, call: Call): Call {
    const errors = this.errors.labels(operation);
    errors.inc(0);
    const onError = (error: unknown): void => errors.inc(isFault(error) ? 1 : 0);
    let calls = 0;
    return ((first, second) => {
      const stop = calls++ % TIMED_ONE_IN === 0 ? this.duration.startTimer({ operation }) : undefined;
      const answer = call(first, second);
      answer.then(stop && ((result) => isImmediate(operation, result) && stop()), onError);
      return answer;
    }) as Call;
  }
}
