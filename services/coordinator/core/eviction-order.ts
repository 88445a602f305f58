import type { Entry } from "./entry.js";
import type { Namespace } from "./namespace.js";

function lessRecent(a: Entry | undefined, b: Entry | undefined): Entry | undefined {
  return a === undefined || (b !== undefined && b.useNumber < a.useNumber) ? b : a;
}

/**
 * The entry to evict next among the namespaces, or undefined if all are pinned. It looks at two entries in each,
 * however many are protected. A PROTECTED entry last used at or before `windowStartMs` is past its window.
 */
export function nextToEvict(spaces: Iterable<Namespace>, windowStartMs: number): Entry | undefined {
  let firstPass: Entry | undefined;
  let secondPass: Entry | undefined;
  for (const { deliveredOrder, protectedOrder } of spaces) {
    const { oldest } = protectedOrder;
    firstPass = lessRecent(firstPass, deliveredOrder.oldest);
    if (oldest !== undefined && oldest.usedAtMs <= windowStartMs) firstPass = lessRecent(firstPass, oldest);
    else secondPass = lessRecent(secondPass, oldest);
  }
  return firstPass ?? secondPass;
}
