import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { inspect } from "node:util";
import { describe, expect, test } from "vitest";
import { hasCommand } from "../support/available.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { clientOf, mustNotRun, nextEvent, temporaryFolder, withCode } from "./clients.js";

const [WRITER, READER] = ["writer-token-0123456789", "reader-token-0123456789"];
const principals = {
  writer: { token: WRITER, namespace: "search" },
  reader: { token: READER, namespace: "search", allow: ["read"] },
};

test("a token opens its principal's namespace", async () => {
  const coordinator = await startTestCoordinator({ principals });
  const writer = clientOf(coordinator, { token: `${WRITER}\n` });
  const reader = clientOf(coordinator, { token: READER, namespace: "search" });
  await writer.set("key", 1);
  expect(await reader.getOrCompute("key", mustNotRun)).toBe(1);
  expect([await reader.getOrCompute("cold", () => 2), await writer.get("cold")]).toEqual([2, undefined]);
  await expect(reader.set("key", 2)).rejects.toEqual(withCode("PERMISSION_DENIED"));
  expect(inspect(writer, { depth: null, showHidden: true })).not.toContain(WRITER);
});

test.each([
  [{}, "UNAUTHENTICATED"],
  [{ token: "wrong-token" }, "UNAUTHENTICATED"],
  [{ token: WRITER, namespace: "other" }, "PERMISSION_DENIED"],
  [{ token: WRITER, namespace: "n".repeat(129) }, "LIMIT_EXCEEDED"],
])("bad credentials or a bad namespace throw, and nothing is computed (%#)", async (options, code) => {
  const cache = clientOf(await startTestCoordinator({ principals }), options);
  await expect(cache.getOrCompute("key", mustNotRun)).rejects.toEqual(withCode(code));
  await expect(cache.get("key")).rejects.toEqual(withCode(code));
  await expect(cache.set("key", 1)).rejects.toEqual(withCode(code));
  await expect(cache.watch()[Symbol.asyncIterator]().next()).rejects.toEqual(withCode(code));
});

describe.skipIf(!hasCommand("openssl"))("TLS", () => {
  function selfSigned(name) {
    const folder = temporaryFolder();
    const files = { cert: `${folder}/cert.pem`, key: `${folder}/key.pem` };
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1".split(" ");
    const names = ["-subj", `/CN=${name}`, "-addext", "subjectAltName=IP:127.0.0.1"];
    execFileSync("openssl", [...request, ...names, "-out", files.cert, "-keyout", files.key], { stdio: "ignore" });
    return { files, cert: readFileSync(files.cert), key: readFileSync(files.key, "utf8") };
  }

  test("the coordinator's certificate has to be trusted and to name its address", async () => {
    const { files, cert } = selfSigned("coordinator");
    const { url } = await startTestCoordinator({ tlsCert: files.cert, tlsKey: files.key });
    expect(await clientOf({ url }, { tls: { ca: cert } }).set("key", 1)).toBe(true);
    for (const [options, cause] of [
      [{}, /self.signed/],
      [{ tls: { ca: cert }, url: url.replace("127.0.0.1", "localhost") }, /does not match/],
    ]) {
      const cache = clientOf({ url }, { ...options, timeout: "900ms" });
      const degraded = nextEvent(cache, "degraded");
      expect(await cache.getOrCompute("key", () => 2)).toBe(2);
      expect((await degraded).error.message).toMatch(cause);
    }
  });

  test("mutual TLS takes a client certificate, and its lack throws", async () => {
    const [server, { files, cert, key }] = [selfSigned("coordinator"), selfSigned("client")];
    const coordinator = await startTestCoordinator({
      tlsCert: server.files.cert,
      tlsKey: server.files.key,
      tlsClientCa: files.cert,
    });
    expect(await clientOf(coordinator, { tls: { ca: server.cert, cert, key } }).set("key", 1)).toBe(true);
    const without = clientOf(coordinator, { tls: { ca: server.cert } });
    await expect(without.getOrCompute("key", mustNotRun)).rejects.toEqual(withCode("UNAUTHENTICATED"));
    expect(() => clientOf(coordinator, { tls: { cert, key: server.key } })).toThrow("tls cannot be used");
  });
});
