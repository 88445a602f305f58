import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, join, posix } from "node:path";
import { expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { hasCommand } from "../support/available.js";
import { root } from "../support/processes.js";
import { deployment, shipped } from "./stack.js";

// Schemas, which validate.sh checks, cannot tell whether one file's names are those of another.

const NAMED_FILES = /(?<=(?:tokenFile:|^include|credentials_file:) )\S+|(?<=rule_files: \[)[^\]]+/gm;

/** `mounts` maps a container's paths to shipped files. What those name must be there, relative to them. */
function expectComplete(mounts) {
  for (const [target, source] of mounts) {
    if (source.startsWith("secrets/")) continue;
    for (const name of shipped(source).match(NAMED_FILES) ?? []) {
      const beside = (path) => posix.join(posix.dirname(path), name);
      expect(mounts.get(beside(target)), `${name} in ${source}`).toBe(beside(source));
    }
  }
}

test("secrets are random, hidden from other users, kept by a second run, and ignored by git", () => {
  const { folder, secret } = deployment();
  const all = () => readdirSync(join(folder, "secrets")).map((name) => /[0-9a-f]{64}/.exec(secret(name))[0]);
  const first = all();
  // Redis's password is in two of the files.
  expect(new Set(first).size).toBe(first.length - 1);
  expect(statSync(join(folder, "secrets")).mode & 0o777).toBe(0o700);
  execFileSync(join(folder, "make-secrets.sh"));
  expect(all()).toEqual(first);
  expect(shipped(".gitignore")).toContain("/secrets/");
});

test("Compose gives each container the files that it names, and publishes only on loopback", () => {
  const { folder } = deployment();
  const { services, secrets } = parse(shipped("compose.yaml"), { merge: true });
  for (const service of Object.values(services)) {
    const bound = service.volumes.filter((volume) => volume.startsWith("./")).map((volume) => volume.split(":"));
    const files = [...bound, ...service.secrets.map(({ source, target }) => [secrets[source].file, target])];
    const mounts = new Map(files.map(([source, target]) => [target, posix.normalize(source)]));
    expectComplete(mounts);
    for (const file of [...mounts.values(), ...(service.env_file ?? [])]) {
      expect(existsSync(join(folder, file)), file).toBe(true);
    }
    const paths = [...Object.values(service.environment ?? {}), ...(service.command ?? [])];
    for (const path of paths.filter((text) => text.startsWith("/"))) expect([...mounts.keys()]).toContain(path);
    for (const port of service.ports ?? []) expect(port).toMatch(/^127\.0\.0\.1:/);
  }
  const coordinators = Object.keys(services).filter((name) => services[name].build);
  const { targets } = parse(shipped("monitoring/prometheus.yaml")).scrape_configs[0].static_configs[0];
  expect(targets).toEqual(coordinators.map((name) => `${name}:7777`));
});

test("Kubernetes gives each pod the files that it names, and each selector and probe has its target", () => {
  const { resources, configMapGenerator, secretGenerator } = parse(shipped("kustomization.yaml"));
  const objects = resources.flatMap((file) => parseAllDocuments(shipped(file)).map((document) => document.toJS()));
  const pods = objects.filter(({ kind }) => kind === "Deployment").map(({ spec }) => spec.template);
  const named = (list, wanted) => list.find(({ name }) => name === wanted);
  expect(pods).toHaveLength(2);

  for (const { spec } of pods) {
    const [container] = spec.containers;
    const [{ name, mountPath }] = container.volumeMounts;
    const files = named(spec.volumes, name).projected.sources.flatMap(({ configMap, secret }) => {
      if (configMap) return named(configMapGenerator, configMap.name).files.map((file) => [basename(file), file]);
      const held = named(secretGenerator, secret.name).files;
      return secret.items.map(({ key, path }) => [path, held.find((file) => basename(file) === key)]);
    });
    const mounts = new Map(files.map(([path, file]) => [`${mountPath}/${path}`, file]));
    expect([...mounts.keys()]).toContain(container.command?.[1] ?? named(container.env, "ONCECACHE_CONFIG").value);
    expectComplete(mounts);
    for (const { secretRef } of container.envFrom ?? []) expect(named(secretGenerator, secretRef.name)).toBeDefined();
    for (const { httpGet, tcpSocket } of [container.livenessProbe, container.readinessProbe]) {
      expect(named(container.ports, (httpGet ?? tcpSocket).port)).toBeDefined();
    }
  }
  for (const { spec } of objects.filter(({ kind }) => kind !== "Namespace")) {
    const selector = spec.selector ?? spec.podSelector;
    expect(pods.map(({ metadata }) => metadata.labels)).toContainEqual(selector.matchLabels ?? selector);
  }
});

test.skipIf(!hasCommand("systemd-analyze"))("systemd accepts the unit, and rates its exposure at most 2.0", () => {
  const unit = `${root}deploy/systemd/oncecache.service`;
  const analyze = (...args) => spawnSync("systemd-analyze", [...args, unit], { encoding: "utf8" });
  // A misspelt key is only a warning.
  expect(analyze("verify")).toMatchObject({ status: 0, stderr: expect.not.stringContaining("oncecache") });
  expect(analyze("security", "--offline=true", "--threshold=20").status).toBe(0);
});
