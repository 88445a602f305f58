import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { connect } from "oncecache";
import { type FastaRecord, formatFasta, readFasta } from "../search-server/fasta.js";
import { Fleet } from "./fleet.js";
import { Report } from "./report.js";
import { burst, hangUp, rebuild, takeover } from "./scenes.js";
import { SearchClient } from "./search-client.js";
import { Sequencer } from "./sequences.js";
import { BUDGET_BYTES, type Stage } from "./stage.js";

const fleet = new Fleet();
const sequencer = new Sequencer();
const report = new Report(console.log);
const folder = mkdtempSync(join(tmpdir(), "oncecache-demo-"));

process.on("exit", () => {
  void fleet.stop();
  rmSync(folder, { recursive: true, force: true });
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}
// Settings meant for a real deployment must not reach the demo's own processes.
for (const name of Object.keys(process.env)) if (name.startsWith("ONCECACHE_")) delete process.env[name];

async function loadRecords([file, ...extra]: string[]): Promise<FastaRecord[]> {
  if (extra.length > 0 || file?.startsWith("-")) throw new Error("usage: npm run demo [file.fa]");
  // npm runs scripts in the package's root, and keeps the folder where the user typed the name in INIT_CWD.
  if (file !== undefined) return readFasta(resolve(process.env.INIT_CWD ?? ".", file));
  return Array.from({ length: 100 }, (_, index) => sequencer.randomRecord(`generated-sequence-${index + 1}`, 1000));
}

async function setStage(records: FastaRecord[]): Promise<Stage> {
  // The servers get a copy, because the last scene changes the file.
  const fastaPath = join(folder, "index.fa");
  writeFileSync(fastaPath, formatFasta(records));
  const { url } = await fleet.coordinator(BUDGET_BYTES);
  const [first, second, third] = await Promise.all([
    fleet.searchServer(fastaPath, url),
    fleet.searchServer(fastaPath, url),
    fleet.searchServer(fastaPath, url),
  ]);
  const servers = [new SearchClient(first.url), new SearchClient(second.url), new SearchClient(third.url)] as const;
  const { fingerprint, labels, kmers, k } = await servers[0].stats();
  report.print(`1 coordinator with a budget of ${BUDGET_BYTES / 1000} kB, and 3 search servers`);
  report.print(`Index: ${labels} sequences, ${kmers} distinct ${k}-mers on both strands`);
  const observer = connect({ url, namespace: "search", mirror: false, timeout: "30s" });
  return { servers, firstServerProcess: first.child, observer, fastaPath, records, fingerprint, sequencer, report };
}

try {
  const stage = await setStage(await loadRecords(process.argv.slice(2)));
  for (const scene of [burst, hangUp, takeover, rebuild]) await scene(stage);
  await stage.observer.close();
  report.print(report.failures === 0 ? "\nEvery claim held." : `\nClaims that failed: ${report.failures}`);
  process.exitCode = report.failures === 0 ? 0 : 1;
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
await fleet.stop();
process.exit();
