// Streams a file of ten times the memory tier, first from the source and then from disk, and fails if the reading
// process ever holds more than that tier plus 150 MB. Usage: node bench/stream-memory.mjs [MEMORY_TIER]
import { spawn } from "node:child_process";
import { createCipheriv, createHash } from "node:crypto";
import { once } from "node:events";
import { mkdir, mkdtemp, open, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { formatSize, parseSize } from "../dist/proto/contract/units.js";

const ALLOWANCE_BYTES = 150e6;
const BLOCK_BYTES = 4 * 1024 * 1024;

/** Runs in a process of its own, so that the peak is the client's alone. */
async function read(url, dir, memoryMaxBytes) {
  const { connect } = await import("oncecache");
  const cache = connect({ url, timeout: "30s", disk: { dir }, datasets: { memoryMaxBytes } });
  const passes = [];
  for (const name of ["first pass", "second pass"]) {
    const [hash, startMs, before] = [createHash("sha256"), performance.now(), cache.stats().datasets];
    for await (const piece of cache.datasets.createReadStream("file")) hash.update(piece);
    passes.push({
      name,
      digest: hash.digest("hex"),
      seconds: (performance.now() - startMs) / 1000,
      sourceBytes: cache.stats().datasets.sourceBytes - before.sourceBytes,
      peakBytes: process.resourceUsage().maxRSS * 1024,
    });
  }
  await cache.close();
  console.log(JSON.stringify(passes));
}

/** No two chunks are alike, or the tiers would hold them once. Resolves to the file's SHA-256. */
async function writeNoise(path, sizeBytes) {
  const noise = createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16));
  const [hash, zeros, file] = [createHash("sha256"), Buffer.alloc(BLOCK_BYTES), await open(path, "w")];
  for (let leftBytes = sizeBytes; leftBytes > 0; leftBytes -= BLOCK_BYTES) {
    const block = noise.update(zeros.subarray(0, leftBytes));
    hash.update(block);
    await file.writeFile(block);
  }
  await file.close();
  return hash.digest("hex");
}

async function measure(memoryTier) {
  const tierBytes = parseSize("the memory tier", memoryTier);
  const [fileBytes, boundBytes] = [10 * tierBytes, tierBytes + ALLOWANCE_BYTES];
  const { startCoordinator } = await import("oncecache/server");
  const base = await mkdtemp(join(tmpdir(), "oncecache-bench-"));
  const source = join(base, "source");
  await mkdir(source);
  const coordinator = await startCoordinator({ listen: "127.0.0.1:0", namespaces: { default: { source } } });
  try {
    const digest = await writeNoise(join(source, "file"), fileBytes);
    const args = [fileURLToPath(import.meta.url), "--reader", coordinator.url, join(base, "pools"), memoryTier];
    const reader = spawn(process.execPath, args, { stdio: ["ignore", "pipe", "inherit"] });
    const [output, [code]] = await Promise.all([text(reader.stdout), once(reader, "close")]);
    if (code !== 0) throw new Error("the reader failed");
    console.log(`file ${formatSize(fileBytes)}, memory tier ${formatSize(tierBytes)}, bound ${formatSize(boundBytes)}`);
    for (const pass of JSON.parse(output)) {
      if (pass.digest !== digest) throw new Error(`the ${pass.name} read the wrong bytes`);
      const verdict = pass.peakBytes <= boundBytes ? "within the bound" : "OVER THE BOUND";
      const speed = `${formatSize(fileBytes / pass.seconds)}/s, ${formatSize(pass.sourceBytes)} from the source`;
      console.log(`${pass.name}: peak resident ${formatSize(pass.peakBytes)}, ${verdict}; ${speed}`);
      if (pass.peakBytes > boundBytes) process.exitCode = 1;
    }
  } finally {
    await coordinator.close();
    await rm(base, { recursive: true, force: true });
  }
}

const [first = "256MB", ...rest] = process.argv.slice(2);
await (first === "--reader" ? read(...rest) : measure(first));
