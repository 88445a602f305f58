// Regenerates the TypeScript, Python and Go stubs from proto/. With --check it leaves them as they were, and fails if
// regenerating would change, add or remove a file.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const TARGETS = [
  { folder: "proto/gen", command: ["buf", "generate", "--clean"] },
  { folder: "clients/python/src/oncecache/v1", command: ["clients/python/dev.sh", "generate"] },
  { folder: "clients/go/gen", command: ["buf", "generate", "--clean", "--template", "clients/go/buf.gen.yaml"] },
];

/** The content of every file under a folder, by path. */
function snapshot(folder) {
  const names = existsSync(folder) ? readdirSync(folder, { recursive: true }) : [];
  const paths = names.filter((name) => !name.includes("__pycache__")).map((name) => join(folder, name));
  return new Map(paths.filter((path) => statSync(path).isFile()).map((path) => [path, readFileSync(path)]));
}

function differences(before, after) {
  return [...new Set([...before.keys(), ...after.keys()])].sort().flatMap((path) => {
    if (!before.has(path)) return [{ path, change: "added" }];
    if (!after.has(path)) return [{ path, change: "removed" }];
    return before.get(path).equals(after.get(path)) ? [] : [{ path, change: "changed" }];
  });
}

function restore(before, changes) {
  for (const { path } of changes) {
    if (before.has(path)) {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, before.get(path));
    } else {
      rmSync(path);
    }
  }
}

function fail(message, status = 1) {
  console.error(message);
  process.exit(status);
}

const flags = process.argv.slice(2);
if (flags.some((flag) => flag !== "--check")) fail("usage: npm run generate [-- --check]", 2);
const check = flags.length > 0;

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const env = { ...process.env, PATH: `${resolve("node_modules/.bin")}${delimiter}${process.env.PATH}` };
// Ctrl-C ends the generator. This process outlives it, to put the files back.
process.on("SIGINT", () => {});

let drifted = false;
for (const { folder, command } of TARGETS) {
  const before = snapshot(folder);
  const { status, error } = spawnSync(command[0], command.slice(1), { env, stdio: "inherit" });
  const changes = differences(before, snapshot(folder));
  if (check || status !== 0) restore(before, changes);
  if (status !== 0) {
    const cause = error ? ` (${error.message})` : "";
    fail(`\`${command.join(" ")}\` failed${cause}. Generating needs \`npm run setup\`, Python and Go.`);
  }
  for (const { path, change } of changes) console.log(`${check ? "would be " : ""}${change}: ${path}`);
  drifted ||= changes.length > 0;
}
if (check && drifted) fail("The stubs do not match proto/. Run `npm run generate` and commit the result.");
console.log("The stubs match proto/.");
