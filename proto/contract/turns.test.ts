import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Turns, visitAll } from "./turns.js";

test("tasks start in order, no more than the width at once, and a failure gives its turn back", async () => {
  const turns = new Turns(2);
  for (let round = 0; round < 2; round++) {
    const started = [];
    let running = 0;
    const task = async (index) => {
      started.push([index, ++running]);
      await nextTurn();
      running--;
      if (index % 2 === 0) throw new Error("failed");
    };
    await Promise.allSettled([0, 1, 2, 3, 4].map((index) => turns.run(() => task(index))));
    expect(started.map(([index]) => index)).toEqual([0, 1, 2, 3, 4]);
    expect(Math.max(...started.map(([, atOnce]) => atOnce))).toBe(2);
  }
});

test("after a failure no more items are visited, and those under way are waited for", async () => {
  const finished = [];
  const visit = async (item) => {
    if (item === "bad") throw new Error(item);
    await nextTurn();
    finished.push(item);
  };
  await expect(visitAll(["slow", "bad", "never"], 2, visit)).rejects.toThrow("bad");
  expect(finished).toEqual(["slow"]);
});
