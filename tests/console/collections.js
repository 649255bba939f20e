import assert from "node:assert/strict";
import { amendReplies, assertAccessible, pageTest, press, shows } from "./browser.js";
import { ANIMALS, api, collectionNames, createCollection } from "./server.js";

const shareDone = (page, name) => page.getByRole("progressbar", { name }).evaluate((bar) => bar.position);

export function collectionTests() {
  pageTest("goes from empty to a collection and back, by keyboard", {}, async (page) => {
    await page.goto("/");
    await shows(page, "h1", "No collections yet");
    await shows(page, "#workers", "cpu");
    for (const key of ["Tab", "Enter", "Tab", "Enter"]) await page.keyboard.press(key);
    await page.keyboard.type("no spaces\n");
    await shows(page, "#create-dialog [role=alert]", /name/);
    await assertAccessible(page);
    await page.keyboard.press("ControlOrMeta+a");
    await page.keyboard.type("notes");
    for (const key of ["Tab", "Tab", "Tab", "Space", "Enter"]) await page.keyboard.press(key);
    await shows(page, "#search-hint", "Nothing to search yet");
    await shows(page, "#list [aria-current]", "notes");
    assert.equal((await api("GET", "collections/notes")).collection.config.keyword_index, true);

    await page.getByRole("button", { name: "Drop…" }).press("Enter");
    await page.keyboard.type("note\n");
    await shows(page, "#drop-dialog [role=alert]", "not the collection's name");
    assert.deepEqual(await collectionNames(), ["notes"]);
    await page.keyboard.type("s\n");
    await shows(page, "h1", "No collections yet");
    assert.deepEqual(await collectionNames(), []);
  });

  pageTest("draws the bytes to scale, buffered and compacted", {}, async (page) => {
    await createCollection("notes", ANIMALS);
    await page.goto("/");
    await shows(page, ".headline", /times its raw text, for now/);
    await shows(page, "#storage", "still holds 4 passages");
    await press(page, "Compact");
    await shows(page, "#action-result", "Compacted");
    await shows(page, "#storage", "With so little text");

    const { stats } = (await api("GET", "collections/notes")).collection;
    assert.equal(stats.buffered_passages, 0);
    const sizes = [stats.disk_bytes, stats.raw_text_bytes, stats.stored_vector_bytes];
    const widths = await page.locator(".comparison .bar").evaluateAll((bars) => bars.map((bar) => bar.offsetWidth));
    const pixelsPerByte = Math.max(...widths) / Math.max(...sizes);
    sizes.forEach((size, at) => assert.ok(Math.abs(widths[at] - size * pixelsPerByte) <= 3, `${widths} for ${sizes}`));
    const parts = await page.locator(".comparison .bar").first().locator("span").evaluateAll((all) => all.map((it) => Number(it.style.flexGrow)));
    assert.equal(parts.reduce((sum, part) => sum + part), stats.disk_bytes);
    await shows(page, ".comparison li", `Its raw text${stats.raw_text_bytes} B`);
  });

  pageTest("pages through 1,200 cold collections, finds one, and opens no other", {}, async (page) => {
    await createCollection("shelf-1150", ANIMALS);
    const names = Array.from({ length: 1200 }, (_, at) => `shelf-${String(at).padStart(4, "0")}`);
    await page.route(/collections\?/, (route) => {
      const query = new URL(route.request().url()).searchParams;
      const start = Number(query.get("page_token"));
      const end = start + Number(query.get("page_size"));
      const collections = names.slice(start, end).map((name) => ({ name, cold: true, stats: null, error: "", warnings: [] }));
      return route.fulfill({ json: { collections, next_page_token: end < names.length ? String(end) : "" } });
    });
    const opened = new Set();
    page.on("request", (request) => request.url().includes("/collections/") && opened.add(request.url().split("/").pop()));
    await page.goto("/");
    await shows(page, "h1", "Choose a collection");
    assert.equal(await page.locator("#list a").count(), 50);
    await press(page, "Next");
    await shows(page, "#list a", "shelf-0050In object storage");
    await press(page, "Previous");
    await shows(page, "#list a", "shelf-0000");
    await page.getByLabel("Find a collection").fill("F-115");
    await shows(page, "#list-note", "10 collections found");
    await page.getByRole("link", { name: "shelf-1150" }).click();
    await shows(page, "#facts", "4 documents");
    assert.deepEqual([...opened], ["shelf-1150"]);
  });

  pageTest("follows the server's own pages, and a drop by someone else", {}, async (page) => {
    await Promise.all(Array.from({ length: 51 }, (_, at) => createCollection(`c${at + 10}`)));
    await page.goto("/");
    await press(page, "Next");
    await page.getByRole("link", { name: "c60" }).click();
    await shows(page, "#name", "c60");
    await api("DELETE", "collections/c60");
    await shows(page, "h1", "No such collection");
  });

  pageTest("shows progress, warnings and load, and polls only while visible", {}, async (page) => {
    await createCollection("notes", ANIMALS);
    let done = 50;
    await amendReplies(page, "/v1/collections/notes", ({ collection }) => {
      collection.adding = { done_passages: done, total_passages: 200 };
      collection.compaction = { done_passages: 500, total_passages: 1000 };
      collection.reindex = { model: "other", done_text_bytes: 3000, total_text_bytes: 4000, error: "" };
      collection.warnings = ["a torn <b>log</b> was cut"];
    });
    let busyMicros = 0;
    await amendReplies(page, "/v1/server", ({ workers, queue }) => {
      workers[0].busy_micros = busyMicros += 1e9;
      queue.write_texts = 12;
    });
    await page.clock.install();
    await page.goto("/");
    await shows(page, "#activity", "50 of 200 passages");
    assert.equal(await shareDone(page, "Embedding new text"), 0.25);
    assert.equal(await shareDone(page, "Compacting"), 0.5);
    assert.equal(await shareDone(page, "Moving to other"), 0.75);
    await shows(page, "#notices", "A torn <b>log</b> was cut.");

    await page.getByLabel("Filter").focus();
    await page.locator("#notices p").evaluate((warning) => getSelection().selectAllChildren(warning));
    done = 150;
    await shows(page, "#activity", "150 of 200 passages");
    await shows(page, "#workers", "100% busy");
    await shows(page, "#queue", "12 for writes");
    assert.deepEqual(await page.evaluate(() => [document.activeElement.id, String(getSelection()).trim()]), ["filter", "Warning. A torn <b>log</b> was cut."]);

    const setHidden = (value) =>
      page.evaluate((hidden) => {
        Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
        const realFetch = (window.realFetch ??= window.fetch);
        window.fetches = 0;
        window.fetch = (...all) => (window.fetches++, realFetch(...all));
        document.dispatchEvent(new Event("visibilitychange"));
      }, value);
    await setHidden(true);
    await page.clock.runFor(60_000);
    assert.equal(await page.evaluate(() => window.fetches), 0);
    done = 199;
    await setHidden(false);
    await shows(page, "#activity", "199 of 200 passages");
  });
}
