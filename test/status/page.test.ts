import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { linkTo } from "../support/link.js";
import { serve } from "../support/processes.js";
import { forTest, hasRedis, startRedis } from "../support/redis.js";
import { scratchFolder } from "../tenants/scratch.js";
import { bytes, clientFor, eventually, stubAs } from "../tenants/transports.js";
import { hasChromium, useBrowser } from "./browser.js";

const MARKUP = `<img src=x onerror="document.title='run'">${"w".repeat(150)}`;

const card = (page, name) => page.getByRole("region", { name });
const textOf = async (locator) => (await locator.innerText()).replace(/\s+/g, " ");
const shows = (locator, text) => eventually(async () => expect(await textOf(locator)).toMatch(text));

vi.setConfig({ testTimeout: 120_000 });

describe.skipIf(!hasChromium)("the status page", () => {
  const open = useBrowser();

  test("goes from empty to showing real traffic, with keys as text, on any screen", async () => {
    const { url } = await serve(["--cache-size", "1kB", "--lease-ttl", "1h"]);
    const page = await open(url, { colorScheme: "light" });
    await shows(card(page, "Nothing is cached yet"), `oncecache run --url ${url} -- sleep 2`);

    const stub = stubAs(url);
    const lease = (await stub.acquire({ key: "report" })).result.value.token;
    await stub.publish({ key: "report", lease, value: bytes("x".repeat(250)), outcome: 1 });
    for (let hit = 0; hit < 4; hit++) await stub.get({ key: "report" });
    await stub.acquire({ key: MARKUP });
    stub.acquire({ key: MARKUP }).catch(() => {});
    await stub.invalidate({ selector: { case: "tag", value: MARKUP } });
    await clientFor(url, { namespace: "tools" }).get("absent");

    await shows(card(page, "Computing now"), /<img src=x .* 1 1 computation, with 1 caller waiting/);
    await shows(card(page, "Invalidations"), `tag ${MARKUP} removed`);
    await shows(card(page, "Memory"), /250 B of a budget of 1 kB .* delivered 1 250 B protected 0/);
    await shows(card(page, "Mirrors"), "tools 1 up to date");
    await shows(card(page, "Hit rate"), "57.1% of 7 reads in the last");
    await shows(card(page, "Compute time saved"), /^Compute time saved [1-9][\d.]* m?s /);
    expect(await card(page, "Nothing is cached yet").isVisible()).toBe(false);
    expect(await page.locator(".meter rect.green").getAttribute("width")).toBe("25");
    for (const mark of ["#saved-chart .green rect", "#traffic-chart .blue rect", "#hit-rate-chart .area"]) {
      expect((await page.locator(mark).first().boundingBox()).height, mark).toBeGreaterThan(1);
    }
    expect([await page.locator("main img").count(), await page.title()]).toEqual([0, "oncecache status"]);

    const brightness = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
    expect(await brightness()).toBeGreaterThan(200);
    await page.emulateMedia({ colorScheme: "dark" });
    expect(await brightness()).toBeLessThan(50);

    await page.setViewportSize({ width: 320, height: 640 });
    await page.getByLabel("Key", { exact: true }).fill(MARKUP);
    await page.keyboard.press("Enter");
    await shows(page.locator("#entry"), /<img src=x .* State pending .* yes, with 1 waiter/);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);

    await page.getByLabel("Namespace shown").selectOption("tools");
    await shows(card(page, "Hit rate"), "0% of 1 read ");
  });

  test("signs in, looks up and signs out by keyboard, and shows only what the token may read", async () => {
    const folder = scratchFolder();
    const principals = {
      a: { tokenFile: "a", namespace: "mine" },
      b: { tokenFile: "b", namespace: "theirs" },
    };
    const files = { a: "token-a", b: "token-b", config: JSON.stringify({ principals }) };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
    const { url, child } = await serve(["--config", join(folder, "config")]);
    await stubAs(url, "token-a").set({ key: "own-key", value: bytes("the value"), tags: ["red"] });
    await stubAs(url, "token-b").set({ key: "their-key" });

    const page = await open(url);
    const enter = async (text) => {
      await page.keyboard.insertText(text);
      await page.keyboard.press("Enter");
    };
    const focused = () => page.evaluate(() => document.activeElement.id);
    const press = async (key, expected) => {
      await page.keyboard.press(key);
      expect(await focused()).toBe(expected);
    };
    await eventually(async () => expect(await focused()).toBe("token"));
    await enter("wrong");
    await shows(page.getByRole("alert"), "the token is unknown or revoked");
    await enter("token-a");
    await shows(card(page, "Invalidations"), "own-key written");
    expect(await page.content()).not.toMatch(/their|token-a/);

    await press("Tab", "pause");
    await page.keyboard.press("Space");
    await shows(page.getByRole("status"), "Paused");
    await page.keyboard.press("Space");
    await shows(page.getByRole("status"), "Live");
    for (const id of ["account", "look-up-namespace", "look-up-key"]) await press("Tab", id);
    await enter("own-key");
    await shows(page.locator("#entry"), /State delivered Size 9 B .* Tags red/);
    await enter("-absent");
    await shows(page.locator("#entry"), "No entry under own-key-absent");
    await press("Shift+Tab", "look-up-namespace");
    await enter("theirs");
    await shows(page.locator("#entry"), 'may not read in namespace "theirs"');

    await press("Shift+Tab", "account");
    await press("Enter", "token");
    expect(await page.content()).not.toMatch(/own-key|mine/);
    expect(await page.evaluate(() => sessionStorage.length + localStorage.length)).toBe(0);

    await enter("token-b");
    await page.reload();
    await shows(card(page, "Invalidations"), "their-key");
    writeFileSync(join(folder, "b"), "rotated");
    child.kill("SIGHUP");
    await shows(page.getByRole("alert"), "revoked");
    expect(await page.content()).not.toContain("their");
  });

  test.skipIf(!hasRedis)("says what to do without the coordinator or its Redis, and recovers by itself", async () => {
    const redis = await forTest(startRedis());
    const { url } = await serve(["--redis", redis.url]);
    await stubAs(url).invalidate({ selector: { case: "prefix", value: "user:" } });
    const link = await linkTo(url);
    const page = await open(link.url);
    await shows(card(page, "Invalidations"), "prefix user: removed");

    link.cut();
    await shows(page.getByRole("alert"), /does not answer\. Check it with oncecache health.* figures below are from/);
    await shows(page.getByRole("status"), "Disconnected");
    await redis.kill();
    link.restore();
    await shows(page.getByRole("alert"), "cannot reach its engine");
    await shows(card(page, "Memory"), "Unknown until the engine answers");
    await redis.revive();
    await shows(page.getByRole("status"), "Live");
  });
});
