import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { root, serve, startForTest } from "../support/processes.js";

const read = (name) => readFileSync(join(root, name), "utf8");
const snippets = Array.from(read("README.md").matchAll(/^```(\w*)\n(.*?)^```$/gms), ([, language, code]) => ({
  language,
  code,
}));
const [setUp, ...runnable] = snippets;

const RUNNERS = {
  sh: { command: ["sh", "-ec"], promisedLine: /^# (.*)$/gm },
  js: { command: [process.execPath, "--input-type=module", "--eval"], promisedLine: /^\/\/ (.*)$/gm },
};

test("the README opens with the scripts that set up, serve and test", () => {
  const { scripts } = JSON.parse(read("package.json"));
  expect(setUp.code.match(/^npm \w+/gm)).toEqual(["npm start", "npm test"]);
  expect([scripts.prestart, scripts.pretest]).toEqual([scripts.setup, scripts.setup]);
  expect(runnable.map(({ language }) => language)).toEqual(expect.arrayContaining(["sh", "js"]));
});

test.each(runnable)("the README's $language snippet prints what its comments say", async ({ language, code }) => {
  const { command, promisedLine } = RUNNERS[language];
  const { url } = await serve();
  const script = code.replaceAll("http://127.0.0.1:7777", url);
  const { stdout, stderr, code: exitCode } = await startForTest(command[0], [...command.slice(1), script]).exited;
  const promised = Array.from(code.matchAll(promisedLine), ([, line]) => line);
  expect({ lines: stdout.trim().split("\n"), stderr, exitCode }).toEqual({ lines: promised, stderr: "", exitCode: 0 });
});
