import { onAbort } from "../abort.js";
import type { EntryState, Handle } from "../api.js";
import type { EntryRequest } from "../entry-request.js";
import type { Recalled } from "../mirror/mirror.js";
import type { Pin } from "./pin.js";
import type { Production } from "./production.js";

export type Source = Handle<unknown>["source"];

/** A value on its way to a caller. */
export interface Served {
  /** The shared copy. */
  readonly value: unknown;
  readonly source: Source;
  readonly state: EntryState | undefined;
  readonly fingerprint: string;
  /** The caller owes it one report. */
  readonly pin: Pin | undefined;
  readonly stale: boolean;
}

export function servedFromMirror({ entry, value, stale }: Recalled): Served {
  return { value, source: "mirror", state: "DELIVERED", fingerprint: entry.fingerprint, pin: undefined, stale };
}

/** What a caller's wait ends with: a value, or the turn to compute one. */
export type Grant = Served | Production;

/** One call that the mirror could not answer. */
export class Caller {
  readonly request: EntryRequest;
  /** "compute" is getOrCompute, "handle" is acquire, and "refresh" replaces a stale value with nobody waiting. */
  readonly kind: "compute" | "handle" | "refresh";
  readonly granted: Promise<Grant>;
  grant!: (grant: Grant) => void;
  refuse!: (error: unknown) => void;
  /** The batches that had been sent when it joined its flight. */
  joinedAtBatch = 0;
  flightsJoined = 0;
  onLeave: ((caller: Caller) => void) | undefined;
  /** Its signal aborted, and it has been told so. */
  left = false;
  #committed = false;

  constructor(request: EntryRequest, kind: Caller["kind"]) {
    this.request = request;
    this.kind = kind;
    this.granted = new Promise((resolve, reject) => {
      this.grant = resolve;
      this.refuse = reject;
    });
  }

  /** Whether the caller is still there. If so it now stays, so that a report of its delivery cannot turn out false. */
  commit(): boolean {
    this.#committed = !this.left;
    return this.#committed;
  }

  /** Settles as `work` does, or with the signal's reason if that comes first. The work goes on either way. */
  unlessAborted<T>(work: Promise<T>): Promise<T> {
    const { signal } = this.request;
    if (signal === undefined) return work;
    return new Promise((resolve, reject) => {
      const stopListening = onAbort(signal, () => {
        if (this.#committed) return;
        this.left = true;
        reject(signal.reason);
        this.onLeave?.(this);
      });
      work.then(resolve, reject).then(stopListening);
    });
  }
}
