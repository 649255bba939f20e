import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hitIds, pageTest, press, search, shows } from "./browser.js";
import { ADMIN_KEY, ANIMALS, collectionNames, createCollection, READER_KEY, server } from "./server.js";

async function enterKey(page, key) {
  await page.getByLabel("Key", { exact: true }).fill(key);
  await press(page, "Use key");
}

export function accessTests() {
  pageTest("asks for a key, explains a read-only one, and forgets it", { key: "" }, async (page) => {
    await createCollection("notes", ANIMALS);
    await page.goto("/#/notes");
    await enterKey(page, "clé");
    await shows(page, "#key-dialog", "visible ASCII");
    await enterKey(page, "wrong");
    await shows(page, "#key-dialog", "The API key is not valid.");
    await enterKey(page, READER_KEY);
    await shows(page, "#facts", "4 documents");
    await page.reload();
    await search(page, "sleeping otters");
    assert.equal((await hitIds(page))[0], "otter");

    const file = { name: "a.txt", mimeType: "text/plain", buffer: Buffer.from("word ".repeat(150_000)) };
    await page.locator("#file-picker").setInputFiles([file, { ...file, name: "b.txt" }]);
    await shows(page, ".upload", /Not allowed.*read-only/);
    await shows(page, ".uploads", "1 not sent");
    await press(page, "Clear");
    await press(page, "Compact");
    await shows(page, "#action-error", /Not allowed.*read-only/);
    await press(page, "Use another key");
    await enterKey(page, ADMIN_KEY);
    await press(page, "Compact");
    await shows(page, "#action-result", "Compacted");
    assert.deepEqual(await page.context().storageState(), { cookies: [], origins: [] });

    await press(page, "API key");
    await press(page, "Forget the key");
    await shows(page, "h1", "This server needs a key");
    assert.equal(await page.evaluate(() => sessionStorage.length), 0);
    assert.equal(await page.locator("#list a, .hit").count(), 0);
  });

  pageTest("outlasts a restart, and drops a collection that came back broken", {}, async (page) => {
    await createCollection("notes", ANIMALS);
    await createCollection("wreck");
    await page.goto("/#/notes");
    await search(page, "sleeping otters");
    await server.stop();
    try {
      await press(page, "Search");
      await shows(page, "#away", "cannot be reached");
      await shows(page, "#search-error", "cannot be reached");
      const file = { name: "a.txt", mimeType: "text/plain", buffer: Buffer.from("Nobody is home.") };
      await page.locator("#file-picker").setInputFiles([file, { ...file, name: "b.txt" }]);
      await shows(page, ".uploads", /1 not sent.*cannot be reached/);
      const folder = join(server.dataDir, "collections", "wreck");
      for (const name of readdirSync(folder)) writeFileSync(join(folder, name), "damaged");
    } finally {
      await server.start();
    }
    await page.locator("#away").waitFor({ state: "hidden" });
    await search(page, "sleeping otters");

    await page.getByRole("link", { name: "wreck Cannot be opened" }).click();
    await shows(page, "#notices", /manifest/);
    await press(page, "Drop…");
    await page.keyboard.type("wreck\n");
    await shows(page, "#name", "notes");
    assert.deepEqual(await collectionNames(), ["notes"]);
  });
}
