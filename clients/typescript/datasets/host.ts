import type { Clock } from "../../../proto/contract/clock.js";
import type { Selector } from "../../../proto/contract/selector-index.js";
import type { Stream } from "../exchange/transport.js";

export const EVERYTHING: Selector = { kind: "all", value: "" };

/** What the rest of the client tells the dataset tiers. */
export interface HostListener {
  /** A stream has opened: the first, or one that replaces a broken one. */
  connected(): void;
  /** Events may have been missed, a shred among them. Rejects if the latest mark could not be fetched. */
  missed(): Promise<unknown>;
  /** The coordinator has said which namespace this is, and its latest shred mark. */
  marked(namespace: string, shredMark: string): void;
  /** An invalidation from the log. A reset is one that selects everything. */
  outdated(selector: Selector): void;
}

/** All that the dataset tiers know of the client around them. */
export interface Host {
  readonly clock: Clock;
  /** As the caller gave it. Empty: the coordinator decides. */
  readonly namespace: string;
  /** The same for clients that would be given the same policy. */
  readonly identity: string;
  /** When a coordinator was last known to be there and able to tell of a shred, on `clock`. */
  lastContactMs(): number | undefined;
  /** Waits for a connection no longer than the client's timeout, and fails as UNAVAILABLE when that is lost. */
  call: Stream["call"];
  listen(listener: HostListener): void;
  /** Erases the mirror, and its file if it has one. */
  wipeMirror(): void;
  warn(message: string): void;
}
