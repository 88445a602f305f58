import { mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { openClient } from "../harness/client.mjs";
import { bulkLoad } from "../harness/load.mjs";
import { expectSame, noise } from "../harness/values.mjs";
import { openIoredis } from "../peers/index.mjs";

const MIB = 2 ** 20;

async function largeReads(write, read) {
  const value = noise(1, 64 * MIB);
  await write(value);
  return bulkLoad(read, (bytes) => expectSame(bytes, value));
}

export const largeValue = {
  work: "reading a value of 64 MiB",
  unit: "MiB/s",
  start: async (servers) => ({ url: (await servers.coordinator()).url, redisPort: await servers.redis() }),
  contenders: {
    async oncecache({ url }) {
      const cache = await openClient({ url, mirror: false, codec: "bytes" });
      const write = (value) => cache.set("large", value);
      return largeReads(write, () => cache.get("large"));
    },
    async ioredis({ redisPort }) {
      const redis = await openIoredis(redisPort);
      const write = (value) => redis.set("large", value);
      return largeReads(write, () => redis.getBuffer("large"));
    },
  },
  goals: [{ of: "oncecache", to: "ioredis", atLeast: 0.4 }],
};

const FILES = 64;
const FILE_BYTES = 8 * MIB;

/** Reads the files in turn, without end. Together they are twice the memory tier, so it cannot answer for the disk. */
function fileReads(read) {
  const contents = Array.from({ length: FILES }, (_, file) => noise(file, FILE_BYTES));
  let file = -1;
  const readNext = () => {
    file = (file + 1) % FILES;
    return read(`dataset/${file}`);
  };
  return bulkLoad(readNext, (bytes) => expectSame(bytes, contents[file]));
}

export const stagedDataset = {
  work: `reading a staged dataset of ${FILES} files of 8 MiB, from the page cache`,
  unit: "MiB/s",
  async start(servers) {
    const folder = await servers.folder();
    const [source, config] = [join(folder, "source"), join(folder, "config.json")];
    await mkdir(join(source, "dataset"), { recursive: true });
    for (let file = 0; file < FILES; file++) await writeFile(join(source, `dataset/${file}`), noise(file, FILE_BYTES));
    await writeFile(config, JSON.stringify({ namespaces: { default: { source } } }));
    return { url: (await servers.coordinator(["--config", config])).url, source, dir: join(folder, "pools") };
  },
  contenders: {
    async oncecache({ url, dir }) {
      const cache = await openClient({ url, disk: { dir } });
      await cache.datasets.stage("dataset");
      const stagedBytes = cache.stats().datasets.sourceBytes;
      const round = fileReads((path) => cache.datasets.read(path));
      return (roundMs) => round(roundMs).finally(() => expectSame(cache.stats().datasets.sourceBytes, stagedBytes));
    },
    "fs.readFile": ({ source }) => fileReads((path) => readFile(join(source, path))),
  },
  goals: [{ of: "oncecache", to: "fs.readFile", atLeast: 0.5 }],
};
