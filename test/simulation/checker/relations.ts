import { type Selector, selects } from "../../../proto/contract/selector-index.js";
import type { Call, Described, Fault, History, Read } from "./history.js";

/** A call that, if it took effect, made older values out of date. */
export interface Write {
  readonly call: Call;
  readonly selector: Selector;
  /** When it was known to have taken effect. Infinity if its caller never learnt so. */
  readonly confirmedMs: number;
  /** The last moment at which it could take effect. A request with no answer may land at any time. */
  readonly settledMs: number;
  readonly barrier: boolean;
}

export const NEVER = Number.POSITIVE_INFINITY;

export const isRead = (call: Call): call is Read => ["getOrCompute", "acquire", "get"].includes(call.call);

export function matches(selector: Selector, { key, tags = [], subject = "" }: Described): boolean {
  return selects(selector, key, { tags, subject });
}

export function writesOf(history: History): Write[] {
  return history.calls.flatMap((call): Write[] => {
    if (isRead(call) && !call.force) return [];
    const answeredMs = call.error === undefined ? (call.endMs ?? NEVER) : NEVER;
    const barrier = !isRead(call) && call.waitForMirrors === true;
    if ("selector" in call) {
      const confirmedMs = call.call === "invalidate" || call.changed ? answeredMs : NEVER;
      return [{ call, selector: call.selector, confirmedMs, settledMs: answeredMs, barrier }];
    }
    const confirmedMs = call.stored ? answeredMs : NEVER;
    return [{ call, selector: { kind: "key", value: call.key }, confirmedMs, settledMs: confirmedMs, barrier }];
  });
}

export function faultsDuring(history: History, process: string, fromMs: number, toMs: number): Fault[] {
  return history.faults.filter(
    (fault) => (fault.process ?? process) === process && fault.startMs <= toMs && (fault.endMs ?? NEVER) >= fromMs,
  );
}

export function groupBy<T>(items: readonly T[], nameOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const group = groups.get(nameOf(item));
    if (group === undefined) groups.set(nameOf(item), [item]);
    else group.push(item);
  }
  return groups;
}
