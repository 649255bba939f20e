// Pages in real Chromium. Every test fails on a script error, a CSP violation or a request to elsewhere.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { ADMIN_KEY, api, server } from "./server.js";

const SOURCE = fileURLToPath(new URL("../../crates/server/console/", import.meta.url));
const TIMEOUT_MS = 60_000;

export const PHONE = { viewport: { width: 360, height: 740 }, hasTouch: true, isMobile: true };

let browser;

export async function startBrowser() {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
  const executablePath = process.env.CHROMIUM ?? onPath;
  assert.ok(executablePath, "install chromium, or set CHROMIUM to its path");
  browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

export const stopBrowser = () => browser?.close();

/** Serves the working tree's files with the server's own headers, so that an edit needs no build. */
async function serveFromSource(context) {
  const policy = (await fetch(server.url)).headers.get("content-security-policy");
  await context.route(/^[^/]+\/\/[^/]+\/(console\/.+)?$/, (route) => {
    const file = new URL(route.request().url()).pathname.split("/").pop() || "index.html";
    return route.fulfill({ path: join(SOURCE, file), headers: { "content-security-policy": policy } });
  });
}

export async function newPage({ key = ADMIN_KEY, ...options } = {}) {
  const context = await browser.newContext({ baseURL: server.url, viewport: { width: 1280, height: 860 }, reducedMotion: "reduce", ...options });
  context.setDefaultTimeout(TIMEOUT_MS);
  if (process.env.CONSOLE_FROM_SOURCE) await serveFromSource(context);
  if (key) await context.addInitScript((secret) => sessionStorage.setItem("featherdex-api-key", secret), key);
  return context.newPage();
}

export function pageTest(title, options, run) {
  test(title, { timeout: 3 * TIMEOUT_MS }, async () => {
    const page = await newPage(options);
    const [faults, urls] = [[], []];
    page.on("pageerror", (error) => faults.push(error.stack));
    page.on("console", (message) => /Content Security Policy/i.test(message.text()) && faults.push(message.text()));
    page.on("request", (request) => urls.push(request.url()));
    try {
      await run(page);
    } catch (error) {
      console.error(`The page showed:\n${await page.locator("body").innerText()}`, faults);
      throw error;
    } finally {
      await page.context().close();
    }
    assert.deepEqual(faults, []);
    assert.ok(urls.length > 0);
    assert.deepEqual(urls.filter((url) => new URL(url).origin !== new URL(server.url).origin || url.includes("secret")), []);
  });
}

/** Waits until a visible element has the text. */
export const shows = (page, selector, text) => page.locator(selector).filter({ hasText: text, visible: true }).first().waitFor();

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

export async function search(page, query) {
  await page.getByLabel("Query").fill(query);
  await page.keyboard.press("Enter");
  await shows(page, "#search-status", /hits? in/);
}

export const hitIds = (page) => page.locator(".hit h3").allTextContents();

/** Rewrites the server's replies to a path, for states that are too brief or costly to bring about. */
export const amendReplies = (page, path, amend) =>
  page.route((url) => url.pathname === path, async (route) => {
    const json = await api("GET", path.replace("/v1/", ""));
    amend(json);
    await route.fulfill({ json });
  });

export async function assertAccessible(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"] }));
  assert.deepEqual(violations.flatMap((it) => it.nodes.map((node) => `${it.id}: ${node.target}: ${node.failureSummary}`)), []);
}

export async function assertFitsWidth(page) {
  const overflowing = await page.evaluate(
    (width) => [...document.querySelectorAll("body *")].filter((it) => it.getBoundingClientRect().right > width + 1).map((it) => it.outerHTML.slice(0, 80)),
    page.viewportSize().width,
  );
  assert.deepEqual(overflowing, []);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), page.viewportSize().width);
}
