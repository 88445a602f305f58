import { createCipheriv, createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { connect } from "oncecache";
import { onTestFinished, vi } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";

export const MiB = 1024 * 1024;

export const sha256 = (data) => createHash("sha256").update(data).digest("hex");
export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

/** The same bytes for the same seed, with no two chunks alike. */
export function noise(sizeBytes, seed = sizeBytes) {
  const key = createHash("sha256").update(String(seed)).digest();
  return createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(sizeBytes));
}

export function tempFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "oncecache-")));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

export function writeTree(folder, files) {
  mkdirSync(folder, { recursive: true });
  for (const [path, data] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), data);
  }
}

export function filesUnder(folder) {
  if (!existsSync(folder)) return [];
  const entries = readdirSync(folder, { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
}

export const chunkFiles = (folder) => filesUnder(folder).filter((path) => /chunks\/[0-9a-f]{64}$/.test(path));

/** A client that is closed when the test ends. */
export function openClient(options) {
  const cache = connect({ namespace: "data", timeout: "20s", ...options });
  onTestFinished(() => cache.close());
  return cache;
}

/** A coordinator that serves `files` in the namespace "data", and an empty folder for pools. */
export async function startSite(files = {}, options = {}) {
  const base = tempFolder();
  const [source, dir] = [join(base, "source"), join(base, "pools")];
  writeTree(source, files);
  const settings = { namespaces: { data: { source } }, ...options };
  const coordinator = await startTestCoordinator(settings);
  const { url } = coordinator;
  return {
    base,
    source,
    dir,
    url,
    settings,
    coordinator,
    env: { ONCECACHE_URL: url, ONCECACHE_NAMESPACE: "data", ONCECACHE_DIR: dir },
    client: ({ disk = {}, ...others } = {}) => openClient({ url, disk: disk && { dir, ...disk }, ...others }),
    poolFolder: (poolId) => join(dir, "data", poolId),
  };
}

/** A source of the caller's own, over a Map, that records what it is asked for. */
export function mapSource(initial, chunkBytes = 1000) {
  const files = new Map(Object.entries(initial));
  const calls = { manifests: 0, chunks: 0 };
  const fileAt = (path) => {
    if (!files.has(path)) throw Object.assign(new Error(`no ${path}`), { code: "NOT_FOUND" });
    return files.get(path);
  };
  return {
    files,
    calls,
    list: async (folder) =>
      [...files]
        .filter(([path]) => folder === "" || `${path}/`.startsWith(`${folder}/`))
        .map(([path, data]) => ({ path, sizeBytes: data.length })),
    async manifest(path) {
      calls.manifests++;
      const data = fileAt(path);
      const chunkIds = [];
      for (let at = 0; at < data.length; at += chunkBytes) chunkIds.push(sha256(data.subarray(at, at + chunkBytes)));
      return { sizeBytes: data.length, chunkBytes, chunkIds };
    },
    async readChunk({ path, offset, sizeBytes }) {
      calls.chunks++;
      return fileAt(path).subarray(offset, offset + sizeBytes);
    },
    write: async (path, data) => void files.set(path, Buffer.from(data)),
  };
}
