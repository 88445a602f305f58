// The thread behind an IndexThread: it builds one index, describes it, then answers queries in order.
import { createHash } from "node:crypto";
import { parentPort, workerData } from "node:worker_threads";
import { formatFasta, readFasta } from "./fasta.js";
import type { IndexStats } from "./index-thread.js";
import { K, KmerIndex } from "./kmer-index.js";
import type { Query } from "./query.js";

const records = await readFasta(workerData);
const index = new KmerIndex(records);
// The records are hashed and not the file, so that saving it another way keeps every cached result.
const fingerprint = createHash("sha256").update(`k=${K}\n`).update(formatFasta(records)).digest("hex");

parentPort?.postMessage({ fingerprint, k: K, labels: records.length, kmers: index.kmerCount } satisfies IndexStats);
parentPort?.on("message", (query: Query | "end") => {
  if (query === "end") parentPort?.close();
  else parentPort?.postMessage(JSON.stringify(index.search(query)));
});
