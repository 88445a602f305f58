import fc from "fast-check";
import { expect, test } from "vitest";
import { SelectorIndex, selects } from "./selector-index.js";

test("the index finds what a scan finds", () => {
  const text = fc.string({ unit: fc.constantFrom("a", "b", "*", "😀"), minLength: 1, maxLength: 3 });
  const labels = fc.record({ tags: fc.array(text, { maxLength: 3 }), subject: fc.oneof(fc.constant(""), text) });
  const toggles = fc.array(fc.tuple(text, labels), { maxLength: 150, size: "max" });
  const property = fc.property(toggles, text, (script, value) => {
    const index = new SelectorIndex();
    const present = new Map();
    for (const [key, its] of script) {
      if (present.has(key)) index.delete(key, present.get(key));
      else index.add(key, its);
      if (!present.delete(key)) present.set(key, its);
    }
    for (const kind of ["key", "prefix", "tag", "subject", "all"]) {
      const scanned = [...present].filter(([key, its]) => selects({ kind, value }, key, its)).map(([key]) => key);
      expect(index.select({ kind, value }).sort()).toEqual(scanned.sort());
    }
  });
  fc.assert(property, { seed: 7777 });
});
