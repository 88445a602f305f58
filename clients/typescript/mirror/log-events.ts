import type { Selector } from "../../../proto/contract/selector-index.js";
import { type Invalidation, ResetReason, type WatchResponse } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type * as api from "../api.js";

/** A selector that is newer than this client is taken to match everything. */
export function selectorOf({ selector }: Invalidation): Selector {
  if (selector.case === undefined || selector.case === "all") return { kind: "all", value: "" };
  return { kind: selector.case, value: selector.value };
}

export function resetReasonOf({ event }: WatchResponse): api.ResetReason {
  const reason = event.case === "reset" ? event.value.reason : undefined;
  if (reason === ResetReason.TRIMMED) return "trimmed";
  return reason === ResetReason.EPOCH_CHANGED ? "epoch-changed" : "unknown-cursor";
}

export function watchEventOf(response: WatchResponse): api.WatchEvent {
  const { cursor, event } = response;
  switch (event.case) {
    case "invalidation": {
      const { kind, value } = selectorOf(event.value);
      const selector = { [kind]: kind === "all" || value } as api.Selector;
      return { cursor, type: "invalidation", selector, overwritten: event.value.overwritten };
    }
    case "fingerprint": {
      const { subject, fingerprint } = event.value;
      return { cursor, type: "fingerprint", subject, fingerprint: fingerprint || undefined };
    }
    case "progress":
      return { cursor, type: "progress" };
    default:
      return { cursor, type: "reset", reason: resetReasonOf(response) };
  }
}
