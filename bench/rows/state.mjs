import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Client } from "undici";
import { steadyLoad } from "../harness/load.mjs";
import { expectSame, keyFor } from "../harness/values.mjs";

const ENTRIES = 100;
const keyOf = (number) => `mind:${number % ENTRIES}`;
const check = (value, number) => expectSame(value.key, keyOf(number));

/** A list of search results, as a state entry might hold, of 20 KiB as JSON. */
function entry(number) {
  const value = { key: keyOf(number), results: [] };
  for (let rank = 0; JSON.stringify(value).length < 20 * 1024; rank++) {
    const id = keyFor(number * 1000 + rank);
    value.results.push({ id, path: `src/${id.slice(0, 8)}.ts`, score: 1 / (rank + 1), text: `${id} `.repeat(6) });
  }
  return value;
}

export const stateGet = {
  work: `reading and parsing one of ${ENTRIES} entries of 20 KiB, 1 in flight`,
  unit: "reads/s",
  start: async (servers) => ({ url: (await servers.coordinator()).url, folder: await servers.folder() }),
  contenders: {
    async "GET /state/:key"({ url }) {
      const http = new Client(url);
      const headers = { "content-type": "application/json" };
      for (let number = 0; number < ENTRIES; number++) {
        const body = JSON.stringify({ value: entry(number), ttl: 3_600_000 });
        const { statusCode } = await http.request({ method: "PUT", path: `/state/${keyOf(number)}`, headers, body });
        expectSame(statusCode, 204);
      }
      const read = async (number) =>
        (await http.request({ method: "GET", path: `/state/${keyOf(number)}` })).body.json();
      return steadyLoad(1, read, check);
    },
    async "one JSON file"({ folder }) {
      const file = join(folder, "state.json");
      const entries = Array.from({ length: ENTRIES }, (_, number) => [keyOf(number), entry(number)]);
      await writeFile(file, JSON.stringify(Object.fromEntries(entries)));
      return steadyLoad(1, async (number) => JSON.parse(await readFile(file, "utf8"))[keyOf(number)], check);
    },
  },
  goals: [{ of: "GET /state/:key", to: "one JSON file", atLeast: 10 }],
};
