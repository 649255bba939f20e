import assert from "node:assert/strict";
import { assertAccessible, assertFitsWidth, hitIds, pageTest, PHONE, press, search, shows } from "./browser.js";
import { ANIMALS, api, createCollection } from "./server.js";

/** Runs in the page. It holds back each real reply's last line until `release[n]()`, even after an abort. */
function holdFinalLines() {
  const realFetch = window.fetch;
  window.release = [];
  window.fetch = async (path, options) => {
    if (!path.endsWith("/search/stream")) return realFetch(path, options);
    const lines = (await (await realFetch(path, { ...options, signal: null })).text()).split(/(?<=\n)/);
    const body = new ReadableStream({
      start(stream) {
        const last = lines.pop();
        // Pieces need not end with a line.
        stream.enqueue(lines.join("") + last.slice(0, 9));
        window.release.push(() => (stream.enqueue(last.slice(9)), stream.close()));
      },
    });
    return new Response(body.pipeThrough(new TextEncoderStream()));
  };
}

export function searchTests() {
  pageTest("shows the API's hits for each option, and what they cost", {}, async (page) => {
    await createCollection("notes", ANIMALS);
    await page.goto("/#/notes");
    await shows(page, "#facts", "4 documents");
    await page.keyboard.press("/");
    await page.keyboard.type("sleeping animals");
    await shows(page, "#search-status", /4 hits in [\d.,]+ m?s.*recomputed/);
    await shows(page, "#times", /Query [\d.,]+ m?s/);
    await shows(page, ".hit", /kiln crafts\/clay.pdf · page 7.*year2021/);

    await page.getByLabel("Target recall").fill("0.8");
    await page.getByLabel("Hits (k)").fill("2");
    await page.getByLabel("Filter").fill("year < 2022");
    const sent = page.waitForRequest((request) => request.postData()?.includes("2022"));
    await page.keyboard.press("Enter");
    const body = { query: "sleeping animals", mode: "semantic", k: 2, target_recall: 0.8, filter: "year < 2022" };
    assert.deepEqual((await sent).postDataJSON(), body);
    await shows(page, "#search-status", "2 hits in");
    const { hits } = await api("POST", "collections/notes/search", body);
    assert.equal(hits[0].id, "bear");
    assert.deepEqual(await hitIds(page), hits.map((hit) => hit.id));
    assert.deepEqual(await page.locator(".score").allTextContents(), hits.map((hit) => `Score ${hit.score.toFixed(3)}`));
    await assertAccessible(page);

    await page.getByLabel("Filter").fill("a = '🦦' AND AND b");
    await page.keyboard.press("Enter");
    await shows(page, "#search-error", "The filter is not valid");
    const column = /column (\d+)/.exec(await page.locator("#search-error").innerText())[1];
    const beforeMark = await page.locator(".pointer mark").evaluate((mark) => mark.previousSibling.data);
    assert.equal([...beforeMark].length + 1, Number(column));
    assert.equal(await page.getByLabel("Filter").getAttribute("aria-invalid"), "true");
    assert.deepEqual(await hitIds(page), []);

    await page.getByLabel("Filter").fill("");
    await page.getByLabel("Query").fill("pottery");
    await page.getByRole("radio", { name: "Keyword" }).check();
    await press(page, "Switch the keyword index on");
    await shows(page, "#search-status", "1 hit in");
    assert.deepEqual(await hitIds(page), ["kiln"]);
    await page.getByRole("radio", { name: "Hybrid" }).check();
    await shows(page, "#search-status", "2 hits in");
  });

  pageTest("settles provisional hits, and ignores a stale reply", { reducedMotion: "no-preference" }, async (page) => {
    await createCollection("notes", ANIMALS);
    await api("POST", "collections/notes/compact", {});
    await page.addInitScript(holdFinalLines);
    await page.goto("/#/notes");
    await page.getByLabel("Filter").fill("_id = 'otter'");
    await page.getByLabel("Query").fill("sleep");
    await shows(page, ".hit", /otter.*≈/);
    await shows(page, "#search-status", "A first guess");
    await page.getByLabel("Filter").fill("_id = 'comet'");
    await page.keyboard.press("Tab");
    await shows(page, ".hit", /comet.*≈/);

    await page.evaluate(() => window.release.pop()());
    await shows(page, "#search-status", "1 hit in");
    await page.evaluate(async () => {
      window.release.forEach((release) => release());
      await new Promise((resolve) => setTimeout(resolve, 300));
    });
    assert.deepEqual(await hitIds(page), ["comet"]);
    assert.equal(await page.locator(".score.estimated, #search-error *").count(), 0);
  });

  pageTest("keeps markup as text and numbers exact, on a dark phone", { ...PHONE, colorScheme: "dark" }, async (page) => {
    const markup = `<img src="/marker" class="injected"><script>document.title = "ran"</script>`;
    const long = "W".repeat(400);
    const name = "n".repeat(128);
    await createCollection(name, [], { long_text: "truncate" });
    const document = { id: markup + long, text: `${markup} ${long} end`, metadata: { path: markup, [markup]: long, nested: "NUMBERS" } };
    const numbers = `{"all": [9007199254740993, -9223372036854775808, 7.0, 7]}`;
    await api("POST", `collections/${name}/documents`, JSON.stringify({ documents: [document] }).replace('"NUMBERS"', numbers));
    await page.goto("/");
    await press(page, "Collections");
    await assertFitsWidth(page);
    await page.getByRole("link", { name }).click();
    await search(page, markup);
    assert.deepEqual(await hitIds(page), [document.id]);
    await shows(page, ".place", markup);
    await shows(page, "dt", markup);
    await shows(page, "dd", numbers);
    await page.locator(".passage").getByRole("button", { name: "Show all" }).click();
    assert.equal(await page.locator(".passage span").textContent(), document.text);

    const fileName = `<img class=injected>${long.slice(0, 200)}.unknown`;
    await page.locator("#file-picker").setInputFiles({ name: fileName, mimeType: "text/plain", buffer: Buffer.from("a") });
    await shows(page, ".upload > b", fileName);
    await shows(page, ".upload .notice", fileName);
    await assertFitsWidth(page);
    await assertAccessible(page);

    await page.getByLabel("Filter").fill(markup + long);
    await page.keyboard.press("Enter");
    await shows(page, ".pointer", "<script>");
    await assertFitsWidth(page);
    await page.goto(`/#/${encodeURIComponent("<img class=injected>")}`);
    await shows(page, "h1", "No such collection");
    assert.equal(await page.locator(".injected, body script").count(), 0);
  });
}
