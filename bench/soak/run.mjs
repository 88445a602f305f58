// Keeps a coordinator and its clients busy, and fails unless their memory, handles and timers level off.
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as pause } from "node:timers/promises";
import { program } from "commander";
import { quantile } from "../harness/load.mjs";
import { Servers } from "../harness/servers.mjs";
import { habitsOf } from "./habits.mjs";
import { overload } from "./overload.mjs";
import { vitals } from "./vitals.mjs";

const SAMPLES = 40;
const OVERLOAD_EVERY = 5;
const MAX_IN_FLIGHT_BYTES = 128 * 2 ** 20;
/** A figure has levelled off if the last quarter's median is at most this much above the second quarter's. */
const ALLOWED_SHARE = 0.1;
const ALLOWED = { heapMB: 2, buffersMB: 25, residentMB: 25, handles: 5, timers: 20 };

function judge(side, samples) {
  const median = (name, quarter) => {
    const ofQuarter = samples.slice((quarter * SAMPLES) / 4, ((quarter + 1) * SAMPLES) / 4);
    return quantile(
      ofQuarter.map((sample) => sample[name]),
      0.5,
    );
  };
  for (const [name, allowed] of Object.entries(ALLOWED)) {
    const quarters = [0, 1, 2, 3].map((quarter) => median(name, quarter));
    const level = quarters[3] <= quarters[1] * (1 + ALLOWED_SHARE) + allowed;
    console.log(`${side} ${name}, by quarter: ${quarters.map(Math.round).join(", ")}: ${level ? "level" : "GROWING"}`);
    if (!level) process.exitCode = 1;
  }
}

async function soak(servers, minutes) {
  const config = join(await servers.folder(), "config.json");
  // A log of the default length would fill for two hours, and look like a leak all that time.
  const limits = { maxInFlightBytes: `${MAX_IN_FLIGHT_BYTES}B`, maxLogEvents: 1000 };
  await writeFile(config, JSON.stringify({ cacheSize: "256MB", limits }));
  const probe = ["--no-warnings", "--import", new URL("probe.mjs", import.meta.url).href];
  const { url, child } = await servers.coordinator(["--config", config], probe);
  const lines = createInterface({ input: child.stdout });
  const { habits, close } = habitsOf(url);
  const [turns, samples] = [{}, { coordinator: [], clients: [] }];
  let [over, refused] = [false, 0];

  async function keepUp([name, [pauseMs, turn]]) {
    for (turns[name] = 0; !over; turns[name]++) await turn().then(() => pause(pauseMs));
  }
  async function watchOver() {
    for (let sample = 1; sample <= SAMPLES; sample++) {
      await pause((minutes * 60_000) / SAMPLES);
      child.kill("SIGUSR2");
      samples.coordinator.push(JSON.parse((await once(lines, "line"))[0]));
      samples.clients.push(vitals());
      if (sample % OVERLOAD_EVERY === 0) refused += await overload(url, MAX_IN_FLIGHT_BYTES);
    }
    over = true;
  }
  await Promise.all([watchOver(), ...Object.entries(habits).map(keepUp)]);
  await close();
  for (const [name, count] of Object.entries(turns)) console.log(`${count} ${name}`);
  console.log(
    `${SAMPLES / OVERLOAD_EVERY} overloads: ${refused} uploads refused as OVERLOADED, and each time it recovered`,
  );
  for (const [side, taken] of Object.entries(samples)) judge(side, taken);
}

const { minutes } = program.name("npm run soak --").option("--minutes <time>", "its length", Number, 10).parse().opts();
if (!(minutes > 0)) program.error("--minutes must be a positive number");
const servers = new Servers();
try {
  await soak(servers, minutes);
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
await servers.close();
process.exit();
