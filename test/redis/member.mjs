// One process of the fleet in fleet.ts: a client that does what its parent asks.
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "oncecache";
import { Recorder } from "../../dist/test/simulation/recorder.js";

const { name, ...options } = JSON.parse(process.argv[2]);
const cache = connect({ codec: "text", ...options });
cache.on("connected", ({ url }) => console.log(`connected to ${url}`));
const records = { calls: [], computations: [] };
const recorder = new Recorder(cache, name, () => Number(process.hrtime.bigint()) / 1e6, records);
let finishComputing = () => {};
let callers = [];
let running = false;

/** Reads a few keys over and over, and now and then writes or invalidates. */
async function keepCalling(seed) {
  let state = seed;
  const below = (bound) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % bound;
  };
  while (running) {
    const [number, dice, waitForMirrors] = [below(12), below(100), below(3) === 0];
    const [key, tags] = [`key${number}`, [`tag${number % 3}`]];
    if (dice < 80) await recorder.getOrCompute(key, { tags }, () => sleep(below(30)));
    else if (dice < 94) await recorder.get(key);
    else if (dice < 96) await recorder.set(key, { tags, waitForMirrors });
    else if (dice < 99) await recorder.invalidate({ kind: "key", value: key }, waitForMirrors);
    else await recorder.invalidate({ kind: "tag", value: tags[0] }, waitForMirrors);
    await sleep(below(40));
  }
}

const steps = {
  /** Whoever is asked to compute goes on until `finish`. */
  rush(key, count) {
    const compute = async () => {
      console.log("computing");
      await new Promise((resolve) => {
        finishComputing = resolve;
      });
      return `computed by ${name}`;
    };
    return Promise.all(Array.from({ length: count }, () => cache.getOrCompute(key, compute)));
  },
  finish: () => finishComputing(),
  call: (method, ...args) => cache[method](...args),
  startLoad(seed) {
    running = true;
    callers = [1, 2, 3, 4].map((caller) => keepCalling(seed * 1000 + caller));
  },
  countCalls: () => records.calls.length,
  async stopLoad() {
    running = false;
    await Promise.all(callers);
    return records;
  },
};

process.on("message", async ({ id, step, args }) => {
  try {
    process.send({ id, result: await steps[step](...args) });
  } catch (error) {
    process.send({ id, error: error.stack });
  }
});
