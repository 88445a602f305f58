// Sets up Python and Go, then runs every suite of all three languages. A suite that fails does not stop the later ones.
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const SETUP = [
  ["clients/python/dev.sh", "setup"],
  ["go", "-C", "clients/go", "mod", "download"],
];
const SUITES = [
  ["npm", "test"],
  ["clients/python/dev.sh", "test"],
  // Go would reuse an earlier pass: its test cache cannot see that the coordinator has changed.
  ["go", "-C", "clients/go", "test", "-race", "-count=1", "./..."],
];

function run(command) {
  const name = command.join(" ");
  console.log(`== ${name}`);
  const startedMs = performance.now();
  const env = { ...process.env, ONCECACHE_LANGUAGES: "typescript,python,go" };
  const { status, error } = spawnSync(command[0], command.slice(1), { env, stdio: "inherit" });
  if (error) console.error(`cannot run ${command[0]}: ${error.message}`);
  return { name, passed: status === 0, seconds: Math.round((performance.now() - startedMs) / 1000) };
}

if (process.argv.length > 2) {
  console.error("usage: npm run test:all");
  process.exit(2);
}
process.chdir(fileURLToPath(new URL("..", import.meta.url)));

if (!SETUP.every((command) => run(command).passed)) {
  console.error("Setting up failed. `npm run test:all` needs Python and Go; `npm test` needs only Node.");
  process.exit(1);
}
const results = SUITES.map(run);
for (const { name, passed, seconds } of results)
  console.log(`${passed ? "passed" : "FAILED"} in ${seconds} s: ${name}`);
process.exitCode = results.every(({ passed }) => passed) ? 0 : 1;
