import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";

/** A producer's error, as its waiters get it. */
export interface Failure {
  readonly message: string;
  readonly code: string;
  readonly data: Uint8Array;
}

export interface ErrorFacts {
  /** The field or limit at fault. */
  readonly field?: string;
  readonly retryAfterMs?: number;
  readonly failure?: Failure;
}

/** An error whose message is meant for the caller. Anything else that is thrown reaches the caller as INTERNAL. */
export class CoordinatorError extends Error {
  override readonly name = "CoordinatorError";

  constructor(
    readonly reason: ErrorReason,
    message: string,
    readonly facts: ErrorFacts = {},
  ) {
    super(message);
  }
}

export function invalid(field: string, problem: string): CoordinatorError {
  return new CoordinatorError(ErrorReason.INVALID_ARGUMENT, `${field} ${problem}`, { field });
}

/** The request itself is too big. `unit` is plural, such as "bytes". */
export function overLimit(field: string, actual: number, most: number, unit: string): CoordinatorError {
  const message = `${field} has ${actual} ${unit}; the limit is ${most}`;
  return new CoordinatorError(ErrorReason.LIMIT_EXCEEDED, message, { field });
}

/** A bounded table or queue is full. `limit` is its name in the configuration. */
export function overloaded(limit: string, most: number): CoordinatorError {
  return new CoordinatorError(ErrorReason.OVERLOADED, `the limit ${limit} (${most}) is reached`, { field: limit });
}

export function unavailable(cause: string): CoordinatorError {
  return new CoordinatorError(ErrorReason.UNAVAILABLE, cause);
}

export function shuttingDown(): CoordinatorError {
  return unavailable("the coordinator is shutting down; try again");
}

export function cancelled(): CoordinatorError {
  return new CoordinatorError(ErrorReason.CANCELLED, "the caller gave up");
}

export function producerFailed(failure: Failure): CoordinatorError {
  return new CoordinatorError(ErrorReason.PRODUCER_FAILED, failure.message || "the computation failed", { failure });
}

export function leasesAbandoned(count: number): CoordinatorError {
  const message = `${count} holders in a row vanished while computing this key`;
  return new CoordinatorError(ErrorReason.LEASES_ABANDONED, message);
}
