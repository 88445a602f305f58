import { expect, onTestFinished, test, vi } from "vitest";
import { FakeClock } from "../../../test/support/fake-clock.js";
import { unobserved } from "../core/observer.js";
import { MemoryEngine } from "../engines/memory/memory-engine.js";
import { DEFAULT_RULES } from "../settings.js";
import { MAX_ROWS, Survey } from "./survey.js";

function start(limits = {}) {
  const rules = { ...DEFAULT_RULES, limits: { ...DEFAULT_RULES.limits, ...limits } };
  const [engine, clock] = [new MemoryEngine({ rules, observer: unobserved }), new FakeClock()];
  onTestFinished(() => engine.close());
  const survey = new Survey(engine, clock);
  async function eventsAfter(waitMs, ...keys) {
    for (const value of keys) await engine.invalidate({ namespace: "a", selector: { kind: "key", value } });
    await clock.advance(waitMs);
    return (await survey.findings())[0].events;
  }
  return { engine, clock, survey, eventsAfter };
}

const valuesOf = (events) => events.map(({ value }) => value);

test("each event is listed once, newest first, and dated only if somebody was looking", async () => {
  const { eventsAfter } = start();
  await eventsAfter(0, "before");
  await eventsAfter(2000, "first", "second");
  const events = await eventsAfter(60_000, "unwatched");
  expect(valuesOf(events)).toEqual(["unwatched", "second", "first", "before"]);
  expect(events.map(({ dated }) => dated)).toEqual([false, true, true, false]);
});

test("a flood, a short log and a long key all stay bounded", async () => {
  const keys = Array.from({ length: 100 }, (_, index) => String(index));
  expect(valuesOf(await start().eventsAfter(0, ...keys))).toEqual(keys.slice(-MAX_ROWS).reverse());
  expect(valuesOf(await start({ maxLogEvents: 2 }).eventsAfter(0, ...keys))).toEqual(["99", "98"]);
  expect(valuesOf(await start().eventsAfter(0, "k".repeat(4096)))).toEqual([`${"k".repeat(200)}…`]);
});

test("any number of pages cost one look a second, and a failed look is not remembered", async () => {
  const { engine, clock, survey } = start();
  const usage = vi.spyOn(engine, "usage").mockRejectedValueOnce(new Error("down"));
  await Promise.all([1, 2, 3].map(() => expect(survey.findings()).rejects.toThrow("down")));
  await clock.advance(1000);
  for (let page = 0; page < 3; page++) expect(await survey.findings()).toEqual([]);
  expect(usage).toHaveBeenCalledTimes(2);
});
