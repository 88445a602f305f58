import fc from "fast-check";
import { expect, test } from "vitest";
import { ChurningMap } from "./churning-map.js";

test("it holds what a Map would, in the same order, through many copies", () => {
  const step = fc.tuple(fc.boolean(), fc.nat(20), fc.nat());
  const property = fc.property(fc.array(step, { minLength: 2000, maxLength: 3000 }), (steps) => {
    const [map, model] = [new ChurningMap(), new Map()];
    for (const [adds, key, value] of steps) {
      if (adds) for (const each of [map, model]) each.set(key, value);
      else expect(map.delete(key)).toBe(model.delete(key));
      expect([map.size, map.has(key), map.get(key)]).toEqual([model.size, model.has(key), model.get(key)]);
    }
    expect([[...map.keys()], [...map.values()]]).toEqual([[...model.keys()], [...model.values()]]);
  });
  fc.assert(property, { seed: 1, numRuns: 5 });
});
