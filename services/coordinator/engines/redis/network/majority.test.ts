import { expect, it } from "vitest";
import { Majority, TRUST_MS } from "./majority.js";

const view = (master, askedAtMs) => master && { askedAtMs, ranges: [{ first: 0, last: 9, master }] };

function after(...rounds) {
  const majority = new Majority();
  for (const [atMs, ...masters] of rounds) {
    majority.record(
      atMs,
      masters.map((master) => view(master, atMs - 10)),
    );
  }
  return majority;
}

it("needs more than half of all witnesses, silent ones included", () => {
  expect(after([0, "a", undefined, undefined]).mandate(0)).toBeUndefined();
  expect(after([0, "a", "a", "b", "b"]).mandate(0)).toBeUndefined();
  expect(after([0, "a", "b", "a"]).mandate(0).master).toBe("a");
  expect(after([0, "a", "b", "a"]).mandate(10)).toBeUndefined();
});

it("trusts a master from when the deciding witness was asked", () => {
  const majority = new Majority();
  majority.record(1000, [view("a", 100), view("a", 900), view("a", 500)]);
  expect(majority.mandate(0)).toEqual({ master: "a", fromMs: 1000 + TRUST_MS, untilMs: 500 + TRUST_MS });
});

it("waits again for a master that lost the majority and won it back", () => {
  expect(after([0, "a"], [1000, "b"], [2000, "a"], [3000, "a"]).mandate(0).fromMs).toBe(2000 + TRUST_MS);
});

it("does not wait again after a time without a majority, nor trust any longer for it", () => {
  expect(after([0, "a"], [1000, undefined], [3000, "a"]).mandate(0).fromMs).toBe(TRUST_MS);
  expect(after([0, "a"], [1000, undefined]).mandate(0).untilMs).toBe(TRUST_MS - 10);
  expect(after([0, "a"], [60_000, "a"]).mandate(0).fromMs).toBe(TRUST_MS);
});
