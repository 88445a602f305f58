// A job: reads the files named on its command line, prints their hashes and its stats, and ends when its input does.
import { createHash } from "node:crypto";
import { connect } from "oncecache";

const cache = connect({ timeout: "20s" });
const hashes = {};
for (const path of process.argv.slice(2)) {
  hashes[path] = await cache.datasets.read(path).then(
    (data) => createHash("sha256").update(data).digest("hex"),
    (error) => error.code,
  );
}
console.log(JSON.stringify({ hashes, stats: cache.stats().datasets }));
process.stdin.resume();
