import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_SHELVED_BYTES, Shelves } from "./shelves.js";

test("every value reads back whole while others come and go, and what was read never changes", () => {
  const size = fc.constantFrom(0, 1, 16, 17, 1000, 1024, 9000, MAX_SHELVED_BYTES, MAX_SHELVED_BYTES + 1);
  const step = fc.record({ sizeBytes: size, adds: fc.nat(40), removes: fc.array(fc.nat(), { maxLength: 40 }) });
  const property = fc.property(fc.array(step, { minLength: 10, maxLength: 20 }), (steps) => {
    const shelves = new Shelves();
    const [held, read] = [[], []];
    let count = 0;
    for (const { sizeBytes, adds, removes } of steps) {
      for (let added = 0; added < adds; added++) {
        const value = Buffer.alloc(sizeBytes, `${count++},`);
        held.push({ sizeBytes, place: Buffer.from(value), value });
        shelves.add(held.at(-1));
      }
      for (const choice of removes.slice(0, held.length)) {
        const [owner] = held.splice(choice % held.length, 1);
        read.push([shelves.read(owner), owner.value]);
        shelves.remove(owner);
      }
    }
    for (const owner of held) read.push([shelves.read(owner), owner.value]);
    expect(read.filter(([bytes, value]) => !value.equals(bytes))).toHaveLength(0);
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test("a large value that is a view of a network buffer does not keep that buffer", () => {
  const owner = { sizeBytes: 20_000, place: new Uint8Array(100_000).subarray(5, 20_005) };
  const shelves = new Shelves();
  shelves.add(owner);
  expect(shelves.read(owner).buffer.byteLength).toBe(20_000);
});
