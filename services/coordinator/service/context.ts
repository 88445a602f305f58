import type { Clock } from "../../../proto/contract/clock.js";
import type { Access } from "../access/access.js";
import type { Rules } from "../core/rules.js";
import type { Engine } from "../engines/engine.js";
import type { Activity } from "./activity.js";
import { Checks } from "./checks.js";
import { Gate } from "./gate.js";
import { InFlight } from "./in-flight.js";
import { Streams } from "./streams.js";

export interface ServiceInputs {
  readonly engine: Engine;
  readonly access: Access;
  readonly rules: Rules;
  readonly activity: Activity;
  readonly clock: Clock;
  /** A new unguessable string. */
  token(): string;
}

/** What the services and sessions of one coordinator share. */
export interface ServiceContext extends ServiceInputs {
  readonly gate: Gate;
  readonly checks: Checks;
  readonly inFlight: InFlight;
  readonly streams: Streams;
  readonly startedAtMs: number;
}

export function createServiceContext(inputs: ServiceInputs): ServiceContext {
  const { limits } = inputs.rules;
  return {
    ...inputs,
    gate: new Gate(inputs.access, limits),
    checks: new Checks(limits),
    inFlight: new InFlight(limits.maxInFlightBytes),
    streams: new Streams(inputs.access, limits.maxStreams),
    startedAtMs: inputs.clock.now(),
  };
}
