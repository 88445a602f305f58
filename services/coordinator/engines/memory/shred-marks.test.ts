import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { ShredMarks } from "./shred-marks.js";

async function scratch() {
  const folder = await mkdtemp(`${tmpdir()}/oncecache-`);
  onTestFinished(() => rm(folder, { recursive: true }));
  return folder;
}

test("a data directory of format 1 opens", async () => {
  const marks = await ShredMarks.open(fileURLToPath(new URL("fixtures/format-1", import.meta.url)));
  expect(["genomes", "__proto__", "none"].map((name) => marks.get(name))).toEqual([
    "Qm9vdHN0cmFwTWFyazAwMQ",
    "b3RoZXJNYXJrMDAwMDAwMg",
    "",
  ]);
});

test("marks set together all survive a restart", async () => {
  const folder = `${await scratch()}/new`;
  const marks = await ShredMarks.open(folder);
  await Promise.all([marks.set("a", "1"), marks.set("b", "2")]);
  const reopened = await ShredMarks.open(folder);
  expect([reopened.get("a"), reopened.get("b")]).toEqual(["1", "2"]);
});

test.each([
  ['{"version":2,"marks":[]}', /has format 2/],
  ['{"version":1,"marks":[["a"]]}', /malformed/],
  ["{", /cannot read .*shred-marks.json/],
])("%s is refused, not ignored", async (text, message) => {
  const folder = await scratch();
  await writeFile(`${folder}/shred-marks.json`, text);
  await expect(ShredMarks.open(folder)).rejects.toThrow(message);
});
