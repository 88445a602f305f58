import { describe, expect, test, vi } from "vitest";
import { ErrorReason } from "../../../proto/index.js";
import { FakeClock } from "../../../test/support/fake-clock.js";
import { loadConfiguration } from "../config/load.js";
import { ConfiguredAccess } from "./configured-access.js";

const rules = (options) => loadConfiguration(options, String).accessRules;
const accessFor = (options, exposure = {}, clock = new FakeClock()) =>
  new ConfiguredAccess(rules(options), { loopback: true, tls: false, ...exposure }, clock);
const host = "127.0.0.1:7777";
const bearing = (token) => ({ host, authorization: `Bearer ${token}` });

function outcome(attempt) {
  try {
    attempt();
    return "allowed";
  } catch (error) {
    return ErrorReason[error.reason] ?? error;
  }
}

describe("a caller without a token", () => {
  const rebound = "pages.example:7777";
  describe.each([
    ["an open coordinator", {}],
    ["the anonymous principal", { anonymous: "a", principals: { a: { namespace: "a" } } }],
  ])("of %s", (_, options) => {
    test.each([
      [{ host }, "allowed"],
      [{ host: "LOCALHOST.:7777" }, "allowed"],
      [{ ":authority": "[::1]:7777" }, "allowed"],
      [{ host, origin: `http://${host}`, "sec-fetch-site": "same-origin" }, "allowed"],
      [{ host, "sec-fetch-site": "none" }, "allowed"],
      [{}, "PERMISSION_DENIED"],
      [{ host: rebound }, "PERMISSION_DENIED"],
      [{ host: rebound, origin: `http://${rebound}` }, "PERMISSION_DENIED"],
      [{ ":authority": rebound, host }, "PERMISSION_DENIED"],
      [{ host: "localhost.pages.example" }, "PERMISSION_DENIED"],
      [{ host: "127.0.0.1.pages.example" }, "PERMISSION_DENIED"],
      [{ host, origin: "https://pages.example" }, "PERMISSION_DENIED"],
      [{ host, origin: "http://127.0.0.1:3000" }, "PERMISSION_DENIED"],
      [{ host, origin: "null" }, "PERMISSION_DENIED"],
      [{ host, "sec-fetch-site": "cross-site" }, "PERMISSION_DENIED"],
      [{ host, "sec-fetch-site": "same-site" }, "PERMISSION_DENIED"],
    ])("with %j is %s", (headers, expected) => {
      expect(outcome(() => accessFor(options).authenticate(headers))).toBe(expected);
    });
  });

  test.each([
    [[], { host: "cache.internal" }, "allowed"],
    [[], { host: "192.0.2.1", origin: "http://192.0.2.1" }, "allowed"],
    [[], { host: rebound, origin: `http://${rebound}` }, "PERMISSION_DENIED"],
    [["Cache.internal"], { host: "cache.internal", origin: "http://cache.internal" }, "allowed"],
    [["cache.internal"], { host: rebound }, "PERMISSION_DENIED"],
  ])("beyond loopback, with allowedHosts %j and %j, is %s", (allowedHosts, headers, expected) => {
    expect(outcome(() => accessFor({ allowedHosts }, { loopback: false }).authenticate(headers))).toBe(expected);
  });
});

describe("with principals", () => {
  const a = { token: "token-a", namespace: "a", grants: [{ namespace: "shared", allow: ["read"] }] };
  const ops = { token: "token-ops", admin: true };
  const options = { principals: { a, ops }, metrics: { token: "token-scrape" } };

  test.each([
    undefined,
    "",
    "Bearer",
    "token-a",
    "Basic token-a",
    "Bearer token-",
    "Bearer token-aa",
    "Bearer TOKEN-A",
  ])("the header %j is refused", (authorization) => {
    expect(outcome(() => accessFor(options).authenticate({ host, authorization }))).toBe("UNAUTHENTICATED");
  });

  test("a token works from any page and under any name", () => {
    const headers = { host: "cache.example", origin: "https://app.example", authorization: "bearer token-a" };
    expect(accessFor(options).authenticate(headers)).toMatchObject({ name: "a", homeNamespace: "a", admin: false });
  });

  test("a wrong token does not fall back to the anonymous principal", () => {
    const access = accessFor({ ...options, anonymous: "a" });
    expect(access.authenticate({ host }).name).toBe("a");
    expect(outcome(() => access.authenticate(bearing("wrong")))).toBe("UNAUTHENTICATED");
  });

  test("metrics take the scrape token or an admin's, and the scrape token opens nothing else", () => {
    const access = accessFor(options);
    const scrape = (headers) => outcome(() => access.authenticateScrape(headers));
    expect(["token-scrape", "token-ops", "token-a", "wrong"].map(bearing).map(scrape)).toEqual([
      "allowed",
      "allowed",
      "PERMISSION_DENIED",
      "UNAUTHENTICATED",
    ]);
    expect(scrape({ host })).toBe("UNAUTHENTICATED");
    expect(outcome(() => access.authenticate(bearing("token-scrape")))).toBe("PERMISSION_DENIED");
  });

  test("a reload reaches callers who are already in", () => {
    const access = accessFor(options);
    const [tenant, admin] = ["token-a", "token-ops"].map((token) => access.authenticate(bearing(token)));
    const listener = vi.fn(() => [tenant.may("read", "shared"), admin.revoked]);
    const stop = access.onReload(listener);
    expect(tenant.may("read", "shared")).toBe(true);

    access.reload(rules({ principals: { a: { ...a, grants: [] }, ops: { ...ops, token: "rotated" } } }));
    expect(listener).toHaveReturnedWith([false, true]);
    expect([tenant.revoked, tenant.may("delete", "a")]).toEqual([false, true]);
    expect([admin.admin, admin.may("read", "a")]).toEqual([false, false]);

    stop();
    access.reload(rules({ principals: {} }));
    expect(listener).toHaveBeenCalledTimes(1);
    expect(tenant.revoked).toBe(true);
    expect(outcome(() => access.authenticate({ host }))).toBe("UNAUTHENTICATED");
  });

  test("the first principals revoke those who came while it was open", () => {
    const access = accessFor({});
    const early = access.authenticate({ host });
    access.reload(rules({}));
    expect(early.revoked).toBe(false);
    access.reload(rules(options));
    expect(early.revoked).toBe(true);
  });
});

describe("a rate", () => {
  const limited = (opsPerMinute) => ({ namespaces: { a: { opsPerMinute } } });

  function admitted(access, namespace = "a") {
    let count = 0;
    while (count < 1000 && outcome(() => access.throttle(namespace)) === "allowed") count++;
    return count;
  }

  test("admits a minute's operations at once, then says exactly how long to wait", async () => {
    const clock = new FakeClock();
    const access = accessFor(limited(7), {}, clock);
    expect(admitted(access)).toBe(7);
    expect(admitted(access, "b")).toBe(1000);
    expect(() => access.throttle("a")).toThrow(
      expect.objectContaining({
        reason: ErrorReason.RATE_LIMITED,
        facts: { field: "opsPerMinute", retryAfterMs: 8572 },
      }),
    );
    await clock.advance(8571);
    expect(admitted(access)).toBe(0);
    await clock.advance(1);
    expect(admitted(access)).toBe(1);
    await clock.advance(3_600_000);
    expect(admitted(access)).toBe(7);
  });

  test("is not refilled by a reload", () => {
    const access = accessFor(limited(5));
    expect(admitted(access)).toBe(5);
    access.reload(rules(limited(5)));
    expect(admitted(access)).toBe(0);
    access.reload(rules(limited(8)));
    expect(admitted(access)).toBe(3);
    access.reload(rules({}));
    expect(admitted(access)).toBe(1000);
  });
});
