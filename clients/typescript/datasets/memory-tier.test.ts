import { expect, test } from "vitest";
import { MemoryTier } from "./memory-tier.js";

test("chunks are zeroed when they are evicted, turned away or closed", () => {
  const memory = new MemoryTier(2000);
  const chunks = Object.fromEntries([..."abcd"].map((name) => [name, Buffer.alloc(1000, name)]));
  const zeroed = () => Object.keys(chunks).filter((name) => chunks[name].equals(Buffer.alloc(1000)));
  memory.keep("a", chunks.a);
  memory.keep("b", chunks.b);
  memory.get("a");
  memory.keep("c", chunks.c);
  expect([zeroed(), memory.sizeBytes]).toEqual([["b"], 2000]);
  memory.close();
  memory.keep("d", chunks.d);
  expect([zeroed(), memory.sizeBytes]).toEqual([[..."abcd"], 0]);
});

test("tiny chunks are bounded in number", () => {
  const memory = new MemoryTier(5120);
  for (let index = 0; index < 100; index++) memory.keep(String(index), Buffer.alloc(1));
  expect(memory.sizeBytes).toBe(10);
});
