import { expect, test } from "vitest";
import { FakeClock } from "../../../test/support/fake-clock.js";
import { keepingAlive } from "./keepalive.js";

test("slow work yields an empty message every five seconds, and then its result", async () => {
  const clock = new FakeClock();
  const messages = keepingAlive(clock, new Promise((resolve) => clock.after(7000, () => resolve("done"))));
  const steps = Promise.all([messages.next(), messages.next()]);
  await clock.advance(7000);
  expect(await steps).toEqual([
    { done: false, value: {} },
    { done: true, value: "done" },
  ]);
});
