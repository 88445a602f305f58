import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { root } from "../support/processes.js";

const unindented = (text) => text.replace(/^ +/gm, "");

test("the stub shown in docs/protocol.md is part of the example that it links to", () => {
  const [, shown] = /```python\n(.+?)```/s.exec(readFileSync(`${root}docs/protocol.md`, "utf8"));
  expect(unindented(readFileSync(`${root}examples/python/plain_stub.py`, "utf8"))).toContain(unindented(shown));
});
