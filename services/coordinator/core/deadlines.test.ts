import fc from "fast-check";
import { expect, test } from "vitest";
import { Alarm, DeadlineQueue } from "./deadlines.js";

test("deadlines run in order after any mix of scheduling, moving and cancelling", () => {
  const steps = fc.array(fc.tuple(fc.nat(30), fc.option(fc.nat(100))), { maxLength: 200, size: "max" });
  const property = fc.property(steps, (script) => {
    const queue = new DeadlineQueue();
    const ran = [];
    const expected = new Map();
    const alarms = Array.from({ length: 31 }, (_, id) => new Alarm(() => ran.push(expected.get(id))));
    for (const [id, dueMs] of script) {
      if (dueMs === null) queue.cancel(alarms[id]);
      else queue.schedule(alarms[id], dueMs);
      expected.set(id, dueMs);
    }
    while (queue.runNext(80));
    expect(ran).toEqual([...expected.values()].filter((dueMs) => dueMs !== null && dueMs <= 80).sort((a, b) => a - b));
  });
  fc.assert(property, { seed: 7777 });
});
