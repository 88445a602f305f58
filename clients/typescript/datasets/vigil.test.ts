import { expect, test, vi } from "vitest";
import { FakeClock } from "../../../test/support/fake-clock.js";
import { Vigil } from "./vigil.js";

function setUp() {
  const clock = new FakeClock();
  const world = { reachable: false, heartbeatMs: undefined };
  const duties = { checkHealth: vi.fn(), cutOff: vi.fn(), probe: async () => world.reachable };
  const rules = () => ({ longestDisconnectMs: 300_000, healthIntervalMs: 30_000 });
  const vigil = new Vigil({ clock, lastContactMs: () => world.heartbeatMs }, rules, duties);
  return { clock, world, duties, vigil };
}

test("the cut-off comes exactly at the longest disconnect, once, and ends with the next contact", async () => {
  const { clock, world, duties, vigil } = setUp();
  vigil.schedule();
  world.heartbeatMs = 1000;
  await clock.advance(300_999);
  expect(duties.cutOff).not.toHaveBeenCalled();
  expect(duties.checkHealth).toHaveBeenCalledTimes(10);
  await clock.advance(1);
  expect(duties.cutOff.mock.calls).toEqual([[true]]);
  await clock.advance(600_000);
  world.heartbeatMs = clock.now();
  await vigil.check();
  expect(duties.cutOff.mock.calls).toEqual([[true], [false]]);
});

test("a probe counts as contact", async () => {
  const { clock, world, duties, vigil } = setUp();
  world.reachable = true;
  vigil.schedule();
  await clock.advance(900_000);
  expect(duties.cutOff).not.toHaveBeenCalled();
});

test.each([
  [true, []],
  [false, [[true]]],
])("a process that was stopped for too long tries to make contact first (reachable: %s)", async (reachable, calls) => {
  const { clock, world, duties, vigil } = setUp();
  world.reachable = reachable;
  await clock.advance(900_000);
  await vigil.check();
  expect(duties.cutOff.mock.calls).toEqual(calls);
});
