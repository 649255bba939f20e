import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pageTest, press, search, shows } from "./browser.js";
import { api, createCollection, scratch } from "./server.js";

function writeFiles(files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(scratch, name)), { recursive: true });
    writeFileSync(join(scratch, name), content);
  }
}

/** Drags from the operating system, which alone gives the page real folders. */
async function drop(page, names) {
  const devtools = await page.context().newCDPSession(page);
  const drag = { x: 600, y: 400, data: { items: [], files: names.map((name) => join(scratch, name)), dragOperationsMask: 1 } };
  for (const type of ["dragEnter", "dragOver"]) await devtools.send("Input.dispatchDragEvent", { type, ...drag });
  await page.locator("body.is-dragging").waitFor();
  await devtools.send("Input.dispatchDragEvent", { type: "drop", ...drag });
}

async function pickByKeyboard(page, label, files) {
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), page.getByRole("button", { name: label }).press("Enter")]);
  await chooser.setFiles(files);
}

const textFile = (name, text) => ({ name, mimeType: "text/plain", buffer: Buffer.from(text) });
const storedIds = async () => (await api("GET", "collections/notes/documents")).documents.map((it) => it.id);

export function fileTests() {
  pageTest("adds dropped files and folders, and reports each one's problems", {}, async (page) => {
    writeFiles({
      "garden/a+b & c.md": "# Roses\n\nPrune roses in late winter.\n",
      "garden/deep/bees.txt": "Bees dance to point at flowers.",
      "garden/.private/diary.txt": "Not for the index.",
      "garden/photo.png": "not a picture",
      "rows.jsonl": '{"id": "r1", "text": "Moss likes shade."}\n{broken\n{"id": "r3", "text": "Ferns like rain."}\n',
    });
    await createCollection("notes");
    await page.goto("/#/notes");
    await shows(page, "#facts", "0 documents");
    await drop(page, ["garden", "rows.jsonl"]);
    await shows(page, ".uploads", "4 files · 4 documents added · 2 with problems");
    await shows(page, ".upload", /rows.jsonl2 documents added.*rows.jsonl\D+2/);
    await shows(page, ".upload", /photo.pngFailed.*not known/);
    assert.deepEqual(await storedIds(), ["garden/a+b & c.md", "garden/deep/bees.txt", "r1", "r3"]);
    await shows(page, "#facts", "4 documents");
    await search(page, "when to cut back flowers");
    await shows(page, ".hit", "garden/a+b & c.md line 1");

    await press(page, "Clear");
    await pickByKeyboard(page, "Choose a folder", join(scratch, "garden"));
    await shows(page, ".uploads", "3 files · 2 documents added · 1 with problems");
    assert.equal((await storedIds()).length, 4);
  });

  pageTest("goes on after a file that is too large, and stops when told", {}, async (page) => {
    await createCollection("notes");
    await page.goto("/#/notes");
    await pickByKeyboard(page, "Choose files", [textFile("huge.txt", "x".repeat(2 << 20)), textFile("small.txt", "Small and sound.")]);
    await shows(page, ".uploads", "2 files · 1 document added · 1 with problems");
    await shows(page, ".upload", /huge.txt.*max_request_bytes/);

    await page.route(/file_name=stuck/, () => {});
    await pickByKeyboard(page, "Choose files", [textFile("stuck.txt", "Never arrives."), textFile("later.txt", "Never sent.")]);
    await shows(page, ".uploads", "File 1 of 2");
    await page.getByRole("progressbar", { name: "stuck.txt" }).waitFor();
    await press(page, "Stop");
    await shows(page, ".uploads", "1 not sent");
    await shows(page, ".upload", "stuck.txtStopped");
    assert.deepEqual(await storedIds(), ["small.txt"]);
  });

  pageTest("shows an error that ends a file's stream", {}, async (page) => {
    await createCollection("notes");
    const lines = [{ added_documents: 256, problem_count: 3, problems: ["row 4 is odd"] }, { error: { code: "resource_exhausted", message: "the disk is full" } }];
    await page.route(/files\?/, (route) => route.fulfill({ body: lines.map((line) => `${JSON.stringify(line)}\n`).join("") }));
    await page.goto("/#/notes");
    await pickByKeyboard(page, "Choose files", [textFile("rows.csv", "text\na")]);
    await shows(page, ".upload", "Failed. 256 documents addedrow 4 is oddAnd 2 more.The disk is full.");
  });
}
