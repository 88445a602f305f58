import { expect, test } from "vitest";
import { Turns, visitAll } from "./turns.js";

const tick = () => new Promise(setImmediate);

test("tasks run in order, no more at a time than allowed, and a failure passes its turn on", async () => {
  const turns = new Turns(2);
  const widths = [];
  let running = 0;
  const task = async (index) => {
    widths.push([index, ++running]);
    await tick();
    running--;
    if (index < 2) throw new Error("failed");
  };
  await Promise.allSettled([0, 1, 2, 3].map((index) => turns.run(() => task(index))));
  expect(widths.map(([index]) => index)).toEqual([0, 1, 2, 3]);
  expect(Math.max(...widths.map(([, width]) => width))).toBe(2);
});

test("after a failure no more visits start, and those under way end first", async () => {
  const ended = [];
  const visiting = visitAll([0, 1, 2, 3], 2, async (item) => {
    if (item === 0) throw new Error("failed");
    await tick();
    ended.push(item);
  });
  await expect(visiting).rejects.toThrow("failed");
  expect(ended).toEqual([1]);
});
