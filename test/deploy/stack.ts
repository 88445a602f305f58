import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startCoordinator } from "oncecache/server";
import { onTestFinished } from "vitest";
import { parse, stringify } from "yaml";
import { root, startForTest } from "../support/processes.js";
import { freePort } from "../support/redis.js";

export const shipped = (name) => readFileSync(join(root, "deploy", name), "utf8");
export const alertRules = parse(shipped("monitoring/alerts.yaml")).groups.flatMap(({ rules }) => rules);

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "oncecache-deploy-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** A copy of deploy/ with secrets of its own. */
export function deployment() {
  const folder = scratchFolder();
  cpSync(join(root, "deploy"), folder, { recursive: true, filter: (path) => path !== join(root, "deploy/secrets") });
  execFileSync(join(folder, "make-secrets.sh"));
  return { folder, secret: (name) => readFileSync(join(folder, "secrets", name), "utf8") };
}

/** Redis and two coordinators from the shipped files, with loopback addresses in place of the containers' names. */
export async function startStack(options) {
  const { folder, secret } = deployment();
  const port = await freePort();
  const args = ["redis.conf", "--bind", "127.0.0.1", "--port", `${port}`];
  const redis = startForTest("redis-server", args, { cwd: folder });
  await redis.printed(/Ready to accept connections/);
  const url = /^ONCECACHE_REDIS=(.*)$/m.exec(secret("redis.env"))[1].replace("redis:6379", `127.0.0.1:${port}`);

  const urls = [];
  for (const _ of [1, 2]) {
    const config = join(folder, "oncecache.yaml");
    const coordinator = await startCoordinator({ config, listen: "127.0.0.1:0", redis: url, ...options });
    onTestFinished(() => coordinator.close());
    urls.push(coordinator.url);
  }
  return { folder, secret, redis, urls };
}

/** Prometheus from the shipped file, made quick, with one more job for a proxy. Returns a way to call its API. */
export async function startPrometheus({ folder, urls }, proxyUrl) {
  const targetsOf = (all) => [{ targets: all.map((url) => new URL(url).host) }];
  const config = parse(shipped("monitoring/prometheus.yaml"));
  config.global = { scrape_interval: "1s", evaluation_interval: "1s" };
  config.scrape_configs[0].static_configs = targetsOf(urls);
  config.scrape_configs.push({ job_name: "oncecache-proxy", static_configs: targetsOf([proxyUrl]) });
  const file = join(folder, "monitoring/prometheus.yaml");
  writeFileSync(file, stringify(config));

  const address = `127.0.0.1:${await freePort()}`;
  const flags = [`--config.file=${file}`, `--storage.tsdb.path=${folder}/tsdb`, `--web.listen-address=${address}`];
  await startForTest("prometheus", flags).printed(/Server is ready/, "stderr");
  return async (path, parameters) => {
    const answer = await (await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)).json();
    if (answer.status !== "success") throw new Error(`${JSON.stringify(parameters)}: ${answer.error}`);
    return answer.data;
  };
}
