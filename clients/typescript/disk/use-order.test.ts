import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_ROUNDS, UseOrder } from "./use-order.js";

/** How many keys that are used once go before one that was used `uses` times, in a cache of two. */
function roundsSurvived(uses) {
  const order = new UseOrder();
  for (let use = 0; use < uses; use++) order.use("hot");
  for (let rounds = 1; ; rounds++) {
    order.use(`cold ${rounds}`);
    if (order.evict() === "hot") return rounds;
  }
}

test("a key used N times lasts N rounds, up to the cap", () => {
  expect([1, 2, 5, MAX_ROUNDS, 1000].map(roundsSurvived)).toEqual([1, 2, 5, MAX_ROUNDS, MAX_ROUNDS]);
});

test("it evicts as a plain queue with counts does", () => {
  const steps = fc.array(fc.tuple(fc.constantFrom("use", "use", "delete", "evict"), fc.constantFrom(..."abcdef")), {
    size: "large",
  });
  const property = fc.property(steps, (steps) => {
    const order = new UseOrder();
    let queue = [];
    for (const [step, key] of steps) {
      if (step === "evict") {
        while (queue[0]?.rounds > 1) queue.push({ key: queue[0].key, rounds: queue.shift().rounds - 1 });
        expect(order.evict()).toBe(queue.shift()?.key);
        continue;
      }
      const rounds = Math.min(MAX_ROUNDS, 1 + (queue.find((item) => item.key === key)?.rounds ?? 0));
      queue = [...queue.filter((item) => item.key !== key), ...(step === "use" ? [{ key, rounds }] : [])];
      order[step](key);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
