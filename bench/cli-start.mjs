// Times client commands against a bare `node -e 0`, interleaved, and fails if one takes more than three times as long
// plus its round trip. Usage: node bench/cli-start.mjs [ROUNDS]
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";

const MAX_RATIO = 3;
const WARM_UP_ROUNDS = 3;
const rounds = Number(process.argv[2] ?? 31);
const binary = fileURLToPath(new URL("../dist/services/cli/main.js", import.meta.url));
const BARE = "node -e 0";
const COMMANDS = [
  "set k 1",
  "get k",
  "inspect k",
  "keys",
  "stats",
  "health",
  "run --key k -- false",
  "invalidate gone",
];

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function timeProcess(args, env) {
  const startMs = performance.now();
  const { status, stderr } = spawnSync(process.execPath, args, { env, stdio: ["ignore", "ignore", "pipe"] });
  if (status !== 0) throw new Error(`${args.join(" ")} exited with ${status}: ${stderr}`);
  return performance.now() - startMs;
}

async function timeRoundTrip(url) {
  const startMs = performance.now();
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: '{"key":"k"}' };
  const { hit } = await (await fetch(`${url}/oncecache.v1.CacheService/Get`, request)).json();
  if (hit === undefined) throw new Error("the entry is gone");
  return performance.now() - startMs;
}

const server = spawn(process.execPath, [binary, "serve", "--listen", "0", "--log-level", "warn"], {
  stdio: ["ignore", "pipe", "inherit"],
});
try {
  const url = /http\S+/.exec(await once(server.stdout, "data"))[0];
  // Extra certificates would slow every start of Node alike, and so flatter the ratio.
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ONCECACHE_URL: url };
  const times = new Map([BARE, ...COMMANDS].map((name) => [name, []]));
  const roundTrips = [];
  for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
    for (const [name, samples] of times) {
      const ms = timeProcess(name === BARE ? ["-e", "0"] : [binary, ...name.split(" ")], env);
      if (round >= 0) samples.push(ms);
    }
    roundTrips.push(await timeRoundTrip(url));
  }

  const [bareMs, roundTripMs] = [median(times.get(BARE)), median(roundTrips)];
  console.log(`Node ${process.version}, medians of ${rounds} rounds; a round trip takes ${roundTripMs.toFixed(1)} ms`);
  for (const [name, samples] of times) {
    const ms = median(samples);
    const over = ms > MAX_RATIO * bareMs + roundTripMs;
    console.log(
      `${name.padEnd(22)}${ms.toFixed(0).padStart(5)} ms  ${(ms / bareMs).toFixed(2)}×${over ? "  over" : ""}`,
    );
    if (over) process.exitCode = 1;
  }
} finally {
  server.kill();
}
