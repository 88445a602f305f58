import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError, cancelled } from "../core/error.js";
import type { Caller } from "../service/caller.js";
import type { ServiceContext } from "../service/context.js";
import type { OpenStream } from "../service/streams.js";

/** A call holds one chunk or one listing, so this bounds what a namespace's slow readers can cost. */
export const MAX_CALLS_PER_NAMESPACE = 256;

/** The dataset calls under way. They count as streams, so that a reload or a shutdown reaches them. */
export class DatasetCalls {
  readonly #counts = new Map<string, number>();

  constructor(private readonly context: Pick<ServiceContext, "gate" | "streams">) {}

  /** The call also ends by itself when `left` aborts, since nobody may ever resume a handler whose caller has gone. */
  open(caller: Caller, namespace: string, left: AbortSignal): { signal: AbortSignal; end(): void } {
    if (left.aborted) throw cancelled();
    const { gate, streams } = this.context;
    const count = this.#counts.get(namespace) ?? 0;
    if (count >= MAX_CALLS_PER_NAMESPACE) {
      const message = `the namespace has its limit of ${MAX_CALLS_PER_NAMESPACE} dataset calls under way`;
      throw new CoordinatorError(ErrorReason.OVERLOADED, message);
    }
    const ended = new AbortController();
    const stream: OpenStream = {
      checkAccess: () => void gate.allow(caller, "read", namespace),
      end: async (error) => {
        if (ended.signal.aborted) return;
        ended.abort(error);
        streams.delete(stream);
        this.#counts.set(namespace, (this.#counts.get(namespace) as number) - 1);
      },
    };
    const end = (): void => void (ended.signal.aborted || stream.end(cancelled()));
    streams.add(stream);
    this.#counts.set(namespace, count + 1);
    left.addEventListener("abort", end, { once: true });
    return { signal: ended.signal, end };
  }
}
