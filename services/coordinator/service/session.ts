import type { CoordinatorError } from "../core/error.js";

/**
 * The coordinator's side of a stream, free of any transport. The transport pulls: when told that there is output, it
 * takes messages for as long as it can write, and then looks at `ending`. What it cannot write is never produced.
 */
export interface Session<Output> {
  /** The next message, if one is ready. */
  take(): Output | undefined;
  /** Set once no more will come: close the stream, with the error if there is one. */
  readonly ending: { readonly error: CoordinatorError | undefined } | undefined;
  /** The transport calls this when the stream is gone, for whatever reason. */
  end(error?: CoordinatorError): Promise<void>;
}
