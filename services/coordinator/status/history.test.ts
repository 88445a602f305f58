import { expect, test } from "vitest";
import { FakeClock } from "../../../test/support/fake-clock.js";
import { Counters } from "../service/activity.js";
import { History, MAX_STEPS, STEP_MS } from "./history.js";

const all = () => true;

test("each step holds what happened during it, by namespace", async () => {
  const [clock, a, b] = [new FakeClock(), new Counters(), new Counters()];
  const counters = new Map([["a", a]]);
  const history = new History(counters, clock);
  a.reads.hit += 2;
  await clock.advance(STEP_MS);
  counters.set("b", b);
  a.reads.hit += 3;
  b.reads.hit += 10;
  await clock.advance(2 * STEP_MS);
  expect(history.steps(all).map(({ hits }) => hits)).toEqual([2, 13, 0]);
  expect(history.steps((name) => name === "a").map(({ hits }) => hits)).toEqual([2, 3, 0]);
  expect(history.total(all).hits).toBe(15);
});

test("the oldest steps go, and none is added once it has stopped", async () => {
  const [clock, a] = [new FakeClock(), new Counters()];
  const history = new History(new Map([["a", a]]), clock);
  a.savedMs += 7;
  await clock.advance((MAX_STEPS + 1) * STEP_MS);
  history.stop();
  a.savedMs += 7;
  await clock.advance(STEP_MS);
  expect(history.steps(all).map(({ savedMs }) => savedMs)).toEqual(Array(MAX_STEPS).fill(0));
});
