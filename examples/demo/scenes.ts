import { appendFile } from "node:fs/promises";
import { formatFasta } from "../search-server/fasta.js";
import { formatMs } from "./report.js";
import type { SearchClient } from "./search-client.js";
import { BUDGET_BYTES, type Stage, searchesStarted, searchFor, slowSearch, until } from "./stage.js";

const CALLERS_PER_SERVER = 20;

export async function burst(stage: Stage): Promise<void> {
  const { servers, report } = stage;
  report.heading("A burst of identical searches");
  const { body } = slowSearch(stage);
  const startMs = performance.now();
  const callers = servers.flatMap((server) => Array.from({ length: CALLERS_PER_SERVER }, () => server.search(body)));
  const answers = await Promise.all(callers);
  const elapsed = formatMs(performance.now() - startMs);

  const computations = await searchesStarted(servers);
  const distinct = new Set(answers.map((answer) => answer.body)).size;
  report.claim(
    computations === 1,
    `${answers.length} requests to 3 servers: ${computations} computation, in ${elapsed}`,
  );
  report.claim(distinct === 1, `${answers.length} answers, ${distinct} distinct`);
  const again = await servers[2].search(body);
  report.claim((await searchesStarted(servers)) === computations, `asked again: a hit in ${formatMs(again.elapsedMs)}`);
}

/** Has quick, distinct searches delivered until their answers add up to five times the budget. */
async function flood(stage: Stage): Promise<{ keys: string[]; sizeBytes: number }> {
  const keys: string[] = [];
  let sizeBytes = 0;
  const floodOne = async (server: SearchClient): Promise<void> => {
    while (sizeBytes < 5 * BUDGET_BYTES) {
      const { body, key } = searchFor(stage, stage.sequencer.reads(stage.records, 30_000).slice(0, 100), 0);
      const answer = await server.search(body);
      sizeBytes += Buffer.byteLength(answer.body);
      keys.push(key);
    }
  };
  await Promise.all(stage.servers.map(floodOne));
  return { keys, sizeBytes };
}

export async function hangUp(stage: Stage): Promise<void> {
  const { servers, observer, report } = stage;
  report.heading("A caller hangs up, a flood follows, and the caller retries");
  const { body, key } = slowSearch(stage);
  const caller = new AbortController();
  const startMs = performance.now();
  const abandoned = servers[0].search(body, caller.signal).catch(() => undefined);
  await until("the search starts", async () => (await observer.inspect(key)) !== undefined);
  caller.abort();
  const hungUp = formatMs(performance.now() - startMs);
  await until("the search ends", async () => (await observer.inspect(key))?.state !== "PENDING");
  const ended = formatMs(performance.now() - startMs);
  const state = (await observer.inspect(key))?.state;
  report.claim(!(await abandoned) && state === "PROTECTED", `hung up after ${hungUp}; ${state} after ${ended}`);

  const { keys, sizeBytes } = await flood(stage);
  const evicted = (await Promise.all(keys.map((each) => observer.inspect(each)))).filter((entry) => !entry).length;
  const budgets = (sizeBytes / BUDGET_BYTES).toFixed(1);
  report.claim(evicted > 0, `${keys.length} newer results delivered (${budgets} times the budget), ${evicted} evicted`);

  const before = await searchesStarted(servers);
  const retry = await servers[1].search(body);
  const computations = (await searchesStarted(servers)) - before;
  report.claim(
    retry.state === "PROTECTED" && computations === 0,
    `the retry, on another server: a ${retry.state} hit in ${formatMs(retry.elapsedMs)}, ${computations} computations`,
  );
}

export async function takeover(stage: Stage): Promise<void> {
  const { observer, report } = stage;
  const [victim, heir] = stage.servers;
  report.heading("A server is killed in mid-search");
  const { body, key } = slowSearch(stage);
  const before = await heir.searchesStarted();
  const lost = victim.search(body).catch(() => undefined);
  await until("the search starts", async () => (await observer.inspect(key)) !== undefined);
  const waiting = heir.search(body);
  await until("the second server waits", async () => {
    const entry = await observer.inspect(key);
    return !entry?.computing || entry.waiters > 0;
  });

  const killedMs = performance.now();
  stage.firstServerProcess.kill("SIGKILL");
  if (await lost) return report.claim(false, "the search ended before its server was killed");
  await until("the second server takes over", async () => (await heir.searchesStarted()) > before);
  const takeoverMs = performance.now() - killedMs;
  report.claim(takeoverMs < 1000, `another server took over ${formatMs(takeoverMs)} after SIGKILL (lease TTL: 10 s)`);
  const { source } = await waiting;
  report.claim(source === "lease", `its caller had the answer ${formatMs(performance.now() - killedMs)} after SIGKILL`);
}

export async function rebuild(stage: Stage): Promise<void> {
  const { observer, report } = stage;
  const [, early, late] = stage.servers;
  report.heading("The index is rebuilt with one more sequence");
  const added = stage.sequencer.randomRecord("added-by-the-demo", 1000);
  const { body, key } = searchFor(stage, [{ name: "probe", bases: added.bases }], 0);
  const old = await early.search(body);
  await late.search(body);
  const wasCached = (await observer.inspect(key)) !== undefined;
  report.claim(
    wasCached && !old.body.includes(added.name),
    "before: a search for it finds nothing, and that is cached",
  );

  await appendFile(stage.fastaPath, formatFasta([added]));
  const { fingerprint, removed } = await early.rebuild();
  report.claim(
    fingerprint !== stage.fingerprint && (await observer.inspect(key)) === undefined,
    `fingerprint ${stage.fingerprint.slice(0, 8)} became ${fingerprint.slice(0, 8)}: ${removed} results invalidated`,
  );
  const fresh = await early.search(body);
  report.claim(fresh.body.includes(added.name), `the rebuilt server finds it, in ${formatMs(fresh.elapsedMs)}`);

  const behind = await late.search(body);
  report.claim(behind.source === "bypass", `a server still on the old index searches by itself (${behind.source})`);
  const caughtUp = await late.rebuild();
  const shared = await late.search(body);
  report.claim(
    caughtUp.removed === 0 && shared.source === "coordinator" && shared.body === fresh.body,
    `rebuilt too, it invalidates ${caughtUp.removed} results and gets a hit in ${formatMs(shared.elapsedMs)}`,
  );
}
