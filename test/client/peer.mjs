// The other end of `peerOf` in clients.ts.
import { runInThisContext } from "node:vm";
import * as oncecache from "oncecache";

const cache = oncecache.connect(JSON.parse(process.argv[2]));
cache.on("connected", () => console.log("connected"));
process.on("message", async ({ id, step, input }) => {
  try {
    process.send({ id, result: await runInThisContext(`(${step})`)({ cache, oncecache }, input) });
  } catch (error) {
    process.send({ id, error: error.stack });
  }
});
