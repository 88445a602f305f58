// Puts `oncecache proxy` and nginx's proxy_cache_lock in front of one counting upstream, on loopback, and prints a
// table of what each lets through. Needs nginx on the PATH and a built dist/; takes about two minutes.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { request } from "undici";

const BUDGET_BYTES = 2 ** 20;
const CALLERS = 20;
const binary = fileURLToPath(new URL("../dist/services/cli/main.js", import.meta.url));

const nginxVersion = spawnSync("nginx", ["-v"], { encoding: "utf8" }).stderr?.match(/nginx\/\S+/)?.[0];
if (!nginxVersion) throw new Error("nginx is not on the PATH");

const folder = mkdtempSync(join(tmpdir(), "oncecache-nginx-"));
const children = [];
process.on("exit", () => {
  for (const child of children) child.kill();
  rmSync(folder, { recursive: true, force: true });
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

async function until(what, holds) {
  for (let tries = 0; !(await holds()); tries++) {
    if (tries === 600) throw new Error(`gave up waiting until ${what}`);
    await sleep(100);
  }
}

// Each query tells the upstream how long to take and what to answer.
let upstreamRequests = 0;
const upstream = createServer(async (incoming, response) => {
  const { name, takesMs = 0, sizeBytes = 1024, status = 200, headers = {} } = JSON.parse(await text(incoming));
  upstreamRequests++;
  if (takesMs > 0) await sleep(takesMs);
  response.writeHead(status, { ...headers, "content-length": sizeBytes }).end(name.padEnd(sizeBytes));
});
const upstreamUrl = `http://127.0.0.1:${await listen(upstream)}`;

async function startOncecache(...args) {
  const flags = ["--listen", "127.0.0.1:0", "--log-level", "silent"];
  const env = { PATH: process.env.PATH };
  const child = spawn(process.execPath, [binary, ...args, ...flags], { env, stdio: ["ignore", "pipe", "inherit"] });
  children.push(child);
  for await (const line of createInterface(child.stdout)) return { url: line.replace("listening on ", "") };
  throw new Error(`oncecache ${args[0]} did not start`);
}

const TUNING = `proxy_cache_lock_timeout 1h; proxy_cache_lock_age 1h; proxy_read_timeout 1h;
  proxy_ignore_client_abort on; client_body_buffer_size 1m; proxy_buffer_size 128k; proxy_buffers 4 128k;`;

async function startNginx(tuning) {
  const probe = createServer();
  const port = await listen(probe);
  await once(probe.close(), "close");
  const prefix = join(folder, `${port}`);
  mkdirSync(prefix);
  const tempPaths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  writeFileSync(
    join(prefix, "nginx.conf"),
    `daemon off; pid nginx.pid; ${process.getuid() === 0 ? "user root;" : ""} events {}
    http {
      access_log off; ${tempPaths.join(" ")}
      proxy_cache_path cache keys_zone=results:1m max_size=${BUDGET_BYTES} inactive=2h;
      server {
        listen 127.0.0.1:${port};
        location = /ready { return 204; }
        location / {
          proxy_pass ${upstreamUrl};
          proxy_cache results; proxy_cache_methods POST; proxy_cache_valid 200 2h;
          proxy_cache_key "$request_uri|$request_body"; proxy_cache_lock on; ${tuning}
        }
      }
    }`,
  );
  children.push(spawn("nginx", ["-p", prefix, "-c", "nginx.conf", "-e", "error.log"], { stdio: "inherit" }));
  const url = `http://127.0.0.1:${port}`;
  await until("nginx answers", () => fetch(`${url}/ready`).catch(() => false));

  // nginx evicts from a process of its own, some seconds after the cache has grown too large.
  const cache = join(prefix, "cache");
  const sizeOf = (name) => statSync(join(cache, name), { throwIfNoEntry: false })?.size ?? 0;
  const usedBytes = () => readdirSync(cache).reduce((sum, name) => sum + sizeOf(name), 0);
  return { url, evicted: () => until("nginx has evicted", () => usedBytes() <= BUDGET_BYTES) };
}

async function post({ url }, query, signal) {
  const headers = { "content-type": "application/json" };
  const { body } = await request(`${url}/search`, { method: "POST", headers, body: JSON.stringify(query), signal });
  return (await body.text()).trim();
}

/** How many requests reached the upstream during `work`, and how long it took. */
async function measure(work) {
  const [before, startMs] = [upstreamRequests, performance.now()];
  await work();
  return { count: upstreamRequests - before, seconds: (performance.now() - startMs) / 1000 };
}

const together = (send) => Promise.all(Array.from({ length: CALLERS }, (_, caller) => send(caller)));

async function burst(send) {
  const { count, seconds } = await measure(() => together(send));
  return `${count} in ${seconds.toFixed(2)} s`;
}

async function retryAfterHangUp(proxy, name, meanwhile) {
  const query = { name, takesMs: 600 };
  await post(proxy, query, AbortSignal.timeout(300)).catch(() => {});
  await sleep(1000);
  await meanwhile?.();
  return (await measure(() => post(proxy, query))).count === 0 ? "hit" : "computed again";
}

async function flood(proxy) {
  for (let index = 0; index < 80; index++) await post(proxy, { name: `flood ${index}`, sizeBytes: BUDGET_BYTES / 16 });
  await proxy.evicted?.();
}

async function longQueries(proxy) {
  const ask = (name) => post(proxy, { name, sequence: "A".repeat(64_000) });
  const answers = [await ask("first"), await ask("second")];
  return answers.join() === "first,second" ? "right answers" : `second got "${answers[1].slice(0, 20)}"`;
}

async function hitRate(proxy) {
  const hitsDuring = async (durationMs) => {
    const endMs = performance.now() + durationMs;
    let hits = 0;
    await together(async () => {
      for (; performance.now() < endMs; hits++) await post(proxy, { name: "hot" });
    });
    return hits;
  };
  await hitsDuring(2000);
  return `${Math.round((await hitsDuring(3000)) / 300) * 100} a second`;
}

const reordered = (caller) => (caller % 2 ? { name: "order", takesMs: 200 } : { takesMs: 200, name: "order" });
const unshareable = { name: "private", takesMs: 200, headers: { "cache-control": "private" } };
const SCENARIOS = [
  ["A 1.2 s query", ([one]) => burst(() => post(one, { name: "short", takesMs: 1200 }))],
  ["A 7 s query", ([one]) => burst(() => post(one, { name: "long", takesMs: 7000 }))],
  ["A 0.2 s query, with JSON keys in 2 orders", ([one]) => burst((caller) => post(one, reordered(caller)))],
  ["A 0.2 s query, across 2 proxies", (two) => burst((at) => post(two[at % 2], { name: "fleet", takesMs: 200 }))],
  ["A 0.2 s query that ends in 503", ([one]) => burst(() => post(one, { name: "error", takesMs: 200, status: 503 }))],
  ["A 0.2 s query with a `private` answer", ([one]) => burst(() => post(one, unshareable))],
  ["A retry after hanging up", ([one]) => retryAfterHangUp(one, "retry")],
  ["The same, after 5 budgets of other traffic", ([one]) => retryAfterHangUp(one, "flooded", () => flood(one))],
  ["Two different 64 kB queries", ([one]) => longQueries(one)],
  ["Hits of 1 KiB", ([one]) => hitRate(one)],
];

const coordinator = await startOncecache("serve", "--cache-size", `${BUDGET_BYTES}B`);
const proxyArgs = ["proxy", "--upstream", upstreamUrl, "--cache", "POST /search", "--url", coordinator.url];
const contenders = [
  [await startOncecache(...proxyArgs), await startOncecache(...proxyArgs)],
  [await startNginx(""), await startNginx("")],
  [await startNginx(TUNING), await startNginx(TUNING)],
];

console.log(`${nginxVersion}, Node ${process.version}, ${cpus().length} x ${cpus()[0].model}`);
console.log(`"N in T": requests that reached the upstream, and the time until all ${CALLERS} callers had an answer.\n`);
console.log("| Scenario | oncecache | nginx | nginx, tuned |\n| --- | --- | --- | --- |");
for (const [title, run] of SCENARIOS) {
  const cells = [];
  for (const proxies of contenders) cells.push(await run(proxies));
  console.log(`| ${title} | ${cells.join(" | ")} |`);
}
for (const child of children) child.kill();
await Promise.all(children.map((child) => child.exitCode ?? child.signalCode ?? once(child, "exit")));
process.exit();
