// Runs oncecache and its peers on the same work, in turns. docs/performance.md gives the method.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { Argument, InvalidArgumentError, program } from "commander";
import { startContender } from "./harness/contender.mjs";
import { installPeers } from "./harness/install-peers.mjs";
import { print, summarise } from "./harness/report.mjs";
import { Servers } from "./harness/servers.mjs";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(here(path), "utf8"));

installPeers();
const { ROWS } = await import("./rows/index.mjs");

function positive(text) {
  if (!(Number(text) > 0)) throw new InvalidArgumentError("It must be a positive number.");
  return Number(text);
}

function machine() {
  const peers = Object.keys(readJson("peers/package.json").dependencies);
  return {
    cpu: `${cpus().length} x ${cpus()[0].model}`,
    memoryBytes: totalmem(),
    node: process.versions.node,
    "redis-server": /v=(\S+)/.exec(execFileSync("redis-server", ["--version"], { encoding: "utf8" }))[1],
    oncecache: readJson("../package.json").version,
    ...Object.fromEntries(peers.map((name) => [name, readJson(`peers/node_modules/${name}/package.json`).version])),
  };
}

async function measure(name, { rounds, seconds }) {
  const row = ROWS[name];
  const servers = new Servers();
  const contenders = [];
  try {
    const setting = (await row.start?.(servers)) ?? {};
    for (const contender of Object.keys(row.contenders))
      contenders.push(await startContender(name, contender, setting));
    const results = new Map(contenders.map((contender) => [contender.name, []]));
    for (let round = row.needsWarmUp === false ? 1 : 0; round <= rounds; round++) {
      // Round 0 warms up. The order turns around each round, so that a drift of the machine favours nobody.
      for (const contender of round % 2 === 0 ? contenders : contenders.toReversed()) {
        const result = await contender.round(seconds * 1000);
        if (round > 0) results.get(contender.name).push(result);
      }
    }
    return summarise(row, results);
  } finally {
    for (const contender of contenders) await contender.stop();
    await servers.close();
  }
}

const options = program
  .name("npm run bench --")
  .addArgument(new Argument("[rows...]", "default: all").choices(Object.keys(ROWS)))
  .option("--rounds <count>", "measured rounds, after one to warm up", positive, 5)
  .option("--seconds <time>", "the length of a timed round", positive, 2)
  .option("--json <file>", "where the results go", here("results/latest.json"))
  .parse()
  .opts();
const results = { date: new Date().toISOString(), machine: machine(), rows: {} };
console.log(results.machine);
mkdirSync(dirname(options.json), { recursive: true });
for (const name of program.args.length > 0 ? program.args : Object.keys(ROWS)) {
  results.rows[name] = await measure(name, options);
  print(name, results.rows[name]);
  writeFileSync(options.json, `${JSON.stringify(results, null, 2)}\n`);
}
console.log(`\nwrote ${options.json}`);
