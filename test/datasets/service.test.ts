import { execFileSync } from "node:child_process";
import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Code } from "@connectrpc/connect";
import { DatasetService, PolicyService } from "oncecache/proto";
import { expect, test } from "vitest";
import { stubFor } from "../support/coordinator.js";
import { MiB, noise, sha256, startSite, writeTree } from "./site.js";

async function all(stream) {
  const messages = [];
  for await (const message of stream) messages.push(message);
  return messages;
}

function callsTo({ url }, token = undefined) {
  const stub = stubFor(url, DatasetService);
  const options = { headers: token ? { authorization: `Bearer ${token}` } : {} };
  const call = (method, fields) => all(stub[method]({ namespace: "data", ...fields }, options));
  return {
    call,
    list: async (path) => (await call("listFiles", { path })).flatMap(({ files }) => files.map((file) => file.path)),
    manifest: async (path, knownVersion = "") => (await call("getManifest", { path, knownVersion })).at(-1),
    chunks: (path, chunks) => call("readChunks", { path, chunks }),
  };
}

const addressOf = (data, offset = 0) => ({
  id: Buffer.from(sha256(data), "hex"),
  offset: BigInt(offset),
  sizeBytes: data.length,
});

test("a plain stub lists files, gets a manifest and reads the chunks it names", async () => {
  const data = noise(MiB + 5);
  const { list, manifest, chunks } = callsTo(await startSite({ "b/big": data, "b/c/empty": "", a: "x" }));
  expect(await list("")).toEqual(["a", "b/big", "b/c/empty"]);
  expect(await list("/b//./c/")).toEqual(["b/c/empty"]);
  expect(await list("a")).toEqual(["a"]);

  const { header, chunkIds } = await manifest("b/big");
  expect(header).toMatchObject({ sizeBytes: BigInt(MiB + 5), chunkBytes: MiB });
  const parts = [data.subarray(0, MiB), data.subarray(MiB)];
  expect(chunkIds.map((id) => Buffer.from(id).toString("hex"))).toEqual(parts.map(sha256));
  expect((await manifest("b/big", header.version)).chunkIds).toEqual([]);

  const pieces = await chunks("b/big", [addressOf(parts[1], MiB), addressOf(parts[0])]);
  expect(pieces.map(({ index }) => index)).toEqual([0, 1, 1, 1, 1]);
  expect(sha256(Buffer.concat(pieces.map((piece) => piece.data)))).toBe(sha256(Buffer.concat([parts[1], parts[0]])));
});

test("no path leaves the tree, and links inside it are followed", async () => {
  const site = await startSite({ "in/file": "inside" });
  writeTree(site.base, { "outside/file": "outside", "source-two/file": "outside" });
  const links = { out: "../outside", leak: "../outside/file", twin: "../source-two", alias: "in/file", "in/up": ".." };
  for (const [name, target] of Object.entries({ ...links, loop: "loop" })) symlinkSync(target, join(site.source, name));
  execFileSync("mkfifo", [join(site.source, "pipe")]);
  const { list, manifest, chunks } = callsTo(site);

  expect(await list("")).toEqual(["alias", "in/file"]);
  expect((await manifest("alias")).header.sizeBytes).toBe(6n);
  for (const path of ["out/file", "leak", "twin/file", "loop", "pipe", "missing", join(site.base, "outside/file")]) {
    await expect(manifest(path), path).rejects.toMatchObject({ code: Code.NotFound });
    await expect(chunks(path, [addressOf(Buffer.from("outside"))]), path).rejects.toMatchObject({
      code: Code.NotFound,
    });
  }
  await expect(list("out")).rejects.toMatchObject({ code: Code.NotFound });
  for (const path of ["../outside/file", "in/../../outside/file", "a\0b", "x".repeat(5000), "in"]) {
    await expect(manifest(path)).rejects.toMatchObject({ code: Code.InvalidArgument });
  }
});

test("a chunk that has changed is refused before any of it is sent, and so are malformed addresses", async () => {
  const site = await startSite({ file: "before" });
  const { chunks } = callsTo(site);
  const address = addressOf(Buffer.from("before"));
  writeFileSync(join(site.source, "file"), "after!");
  await expect(chunks("file", [address])).rejects.toMatchObject({ code: Code.FailedPrecondition });
  const wrong = [{ id: new Uint8Array(3) }, { sizeBytes: 0 }, { sizeBytes: MiB + 1 }, { offset: 2n ** 63n }];
  for (const addresses of [[], ...wrong.map((fields) => [{ ...address, ...fields }])]) {
    await expect(chunks("file", addresses)).rejects.toMatchObject({ code: Code.InvalidArgument });
  }
});

test("datasets and the policy need read permission, and a namespace without a source says so", async () => {
  const principals = {
    reader: { token: "r", namespace: "data", allow: ["read"] },
    other: { token: "o", namespace: "x" },
  };
  const site = await startSite({ file: "data" }, { principals });
  expect(await callsTo(site, "r").list("")).toEqual(["file"]);
  for (const method of ["listFiles", "getManifest", "readChunks"]) {
    await expect(callsTo(site, "o").call(method, { path: "file" })).rejects.toMatchObject({
      code: Code.PermissionDenied,
    });
    await expect(callsTo(site).call(method, { path: "file" })).rejects.toMatchObject({ code: Code.Unauthenticated });
  }
  await expect(callsTo(site, "o").call("listFiles", { namespace: "" })).rejects.toThrow('namespace "x" has no source');
  const policy = stubFor(site.url, PolicyService).getCachePolicy(
    { namespace: "data" },
    { headers: { authorization: "Bearer o" } },
  );
  await expect(policy).rejects.toMatchObject({ code: Code.PermissionDenied });
});

test("calls that end, fail or are abandoned all give their place back", async () => {
  const data = noise(MiB);
  const site = await startSite({ file: data }, { limits: { maxStreams: 2 } });
  const { manifest } = callsTo(site);
  for (let round = 0; round < 4; round++) {
    await expect(manifest("missing")).rejects.toMatchObject({ code: Code.NotFound });
    const leave = new AbortController();
    const request = { namespace: "data", path: "file", chunks: Array(200).fill(addressOf(data)) };
    await stubFor(site.url, DatasetService)
      .readChunks(request, { signal: leave.signal })
      [Symbol.asyncIterator]()
      .next();
    leave.abort();
    await expect.poll(() => Promise.all([manifest("file"), manifest("file")]), { timeout: 20_000 }).toHaveLength(2);
  }
});
