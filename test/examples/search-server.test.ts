import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startCoordinator } from "oncecache/server";
import { expect, onTestFinished, test } from "vitest";
import { SearchClient } from "../../examples/demo/search-client.js";
import { Sequencer } from "../../examples/demo/sequences.js";
import { formatFasta } from "../../examples/search-server/fasta.js";
import { root, startForTest } from "../support/processes.js";

const sequencer = new Sequencer();
const gene = sequencer.randomRecord("gene", 5000);
const quick = JSON.stringify({ FASTA: formatFasta([gene]) });
const found = JSON.stringify([{ seq_description: "gene", results: [{ sample: "gene", kmer_count: 4980 }] }]);

function indexFile() {
  const folder = mkdtempSync(join(tmpdir(), "oncecache-index-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "index.fa"), formatFasta([gene]));
  return join(folder, "index.fa");
}

async function searchServer(...args) {
  const started = startForTest(process.execPath, [
    `${root}dist/examples/search-server/main.js`,
    "--port",
    "0",
    ...args,
  ]);
  return new SearchClient((await started.printed(/listening on (\S+)\n/))[1]);
}

test("with its cache off it computes every search, and bad input changes nothing", async () => {
  const file = indexFile();
  const server = await searchServer(file, "--no-cache");
  await expect(server.search("{}")).rejects.toThrow(/400.*FASTA/);
  await expect(server.search(" ".repeat(17 * 2 ** 20))).rejects.toThrow(/413/);
  writeFileSync(file, "not FASTA");
  await expect(server.rebuild()).rejects.toThrow(/409.*line 1/);

  for (const _ of [1, 2]) expect(await server.search(quick)).toMatchObject({ body: found, source: null });
  expect(await server.searchesStarted()).toBe(2);
});

test("a search longer than the lease TTL is computed once, and searches go on without the coordinator", async () => {
  const leaseTtlMs = 1000;
  const coordinator = await startCoordinator({ listen: "127.0.0.1:0", leaseTtl: `${leaseTtlMs}ms` });
  onTestFinished(() => coordinator.close());
  const file = indexFile();
  const servers = await Promise.all([1, 2].map(() => searchServer(file, "--url", coordinator.url)));

  // How much work outlasts the TTL depends on the machine, so it grows until it does.
  for (let round = 1, elapsedMs = 0; elapsedMs < 1.5 * leaseTtlMs; round++) {
    const body = JSON.stringify({ FASTA: formatFasta(sequencer.reads([gene], 4000 * round)), max_mismatches: 2 });
    const [first, second] = await Promise.all(servers.map((server) => server.search(body)));
    expect(first.body).toBe(second.body);
    expect((await servers[0].searchesStarted()) + (await servers[1].searchesStarted())).toBe(round);
    elapsedMs = first.elapsedMs;
  }

  await coordinator.close();
  expect(await servers[0].search(quick)).toMatchObject({ body: found, source: "degraded" });
});
