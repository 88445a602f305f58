import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startCoordinator } from "oncecache/server";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { hasCommand } from "../support/available.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { oncecache, serve } from "../support/processes.js";
import { clientFor, eventually } from "./transports.js";

describe.skipIf(!hasCommand("openssl"))("TLS", () => {
  let folder = "";
  const file = (name) => join(folder, name);
  const pem = (name) => readFileSync(file(name), "utf8");
  const identity = (name) => ({ ca: pem("ca.crt"), cert: pem(`${name}.crt`), key: pem(`${name}.key`) });
  const serverOptions = () => ({ tlsCert: file("server.crt"), tlsKey: file("server.key") });

  function issue(name, ...more) {
    const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", `${name}.key`];
    const args = ["req", "-x509", ...key, "-out", `${name}.crt`, "-subj", `/CN=${name}`, "-days", "2", ...more];
    execFileSync("openssl", args, { cwd: folder, stdio: "pipe" });
  }

  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), "oncecache-tls-"));
    const signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"];
    issue("ca");
    issue("stranger");
    issue("server", ...signed, "-addext", "subjectAltName=IP:127.0.0.1");
    issue("client", ...signed);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  const refused = (url, tls, code = "UNAVAILABLE") =>
    // Until a handshake has ended, which on a busy machine takes a while, the client only knows that it has no answer.
    eventually(() =>
      expect(clientFor(url, { tls, timeout: "1s" }).invalidate({ all: true })).rejects.toMatchObject({ code }),
    );

  test("the client and the command line verify the server", async () => {
    const { url } = await startTestCoordinator(serverOptions());
    expect(await clientFor(url, { tls: { ca: pem("ca.crt") } }).set("k", 1)).toBe(true);
    expect((await oncecache(["get", "k", "--url", url, "--ca-cert", file("ca.crt")])).stdout).toBe("1");

    await Promise.all([refused(url, undefined), refused(url, { ca: pem("stranger.crt") })]);
    const untrusting = await oncecache(["get", "k", "--url", url]);
    expect(untrusting).toMatchObject({ code: 2, stderr: expect.stringContaining("certificate") });
    const cleartext = await oncecache(["get", "k", "--url", url.replace("https", "http")]);
    expect(cleartext).toMatchObject({ code: 2, stderr: expect.stringContaining("does it expect https") });
  });

  test("with a client authority, only its certificates get in", async () => {
    const flags = ["--tls-cert", "server.crt", "--tls-key", "server.key", "--tls-client-ca", "ca.crt"];
    const { url } = await serve(flags, { cwd: folder });
    expect(await clientFor(url, { tls: identity("client") }).set("k", 1)).toBe(true);
    await Promise.all([refused(url, { ca: pem("ca.crt") }, "UNAUTHENTICATED"), refused(url, identity("stranger"))]);

    const where = { cwd: folder, env: { ONCECACHE_URL: url, ONCECACHE_CA_CERT: "ca.crt" } };
    const as = (name) => ["--client-cert", `${name}.crt`, "--client-key", `${name}.key`];
    await oncecache(["run", "--key", "ran", "--timeout", "30s", ...as("client"), "--", "echo", "hello"], where);
    expect((await oncecache(["get", "ran", ...as("client")], where)).stdout).toBe("hello\n");
    for (const credentials of [[], as("stranger")]) {
      const result = await oncecache(["get", "k", ...credentials], where);
      expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining("certificate") });
    }
  });

  test.each([
    [{ tlsKey: undefined }, "TLS needs both tlsCert and tlsKey"],
    [{ tlsKey: "client.key" }, "tlsKey is not the key of tlsCert"],
    [{ tlsKey: "server.crt" }, "tlsKey does not hold an unencrypted private key"],
    [{ tlsCert: "absent.crt" }, "tlsCert cannot be read: no such file"],
    [{ tlsClientCa: "ca.key" }, "tlsClientCa does not hold a certificate"],
  ])("%j is refused by name", async (mistake, message) => {
    const [[key, name]] = Object.entries(mistake);
    const options = { listen: "127.0.0.1:0", ...serverOptions(), [key]: name && file(name) };
    await expect(startCoordinator(options)).rejects.toThrow(message);
  });
});
