import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { CancelledError, InvalidArgumentError } from "featherdex";

import { ANIMALS, collect, fails, fresh, idsOf, scratch } from "./support.mjs";

test("documents come back as plain objects, in the order asked", async () => {
  const notes = await fresh(ANIMALS);
  assert.deepEqual(await notes.get(["tea", "missing", "otter", "tea"]), [ANIMALS[2], ANIMALS[0]]);
  assert.deepEqual(await notes.get([]), []);
  assert.equal(await notes.count({ filter: "year >= :y", parameters: { y: 2020 } }), 2);
});

test("add takes an async iterable in batches, and makes up ids", async () => {
  const [notes, progress] = [await fresh(), []];
  async function* documents() {
    for (let n = 0; n < 4; n++) yield { text: `note ${n}` };
    yield { id: "last", text: "note 4" };
  }
  const ids = await notes.add(documents(), { batchSize: 2, onProgress: (added) => progress.push(added) });
  assert.deepEqual(progress, [2, 4, 5]);
  assert.equal(ids[4], "last");
  assert.deepEqual(
    (await notes.get(ids)).map(({ text }) => text),
    [0, 1, 2, 3, 4].map((n) => `note ${n}`),
  );
});

test("batches are cut by bytes, metadata included", async () => {
  const [notes, progress] = [await fresh(), []];
  const documents = [400, 400, 400, 3000, 1].map((n) => ({ text: "a", metadata: { pad: "é".repeat(n / 2) } }));
  await notes.add(documents.values(), { batchBytes: 1000, onProgress: (added) => progress.push(added) });
  assert.deepEqual(progress, [2, 3, 4, 5]);
});

test("a batch is 1 MiB by default", async () => {
  const [notes, progress] = [await fresh(), []];
  const documents = Array(20).fill({ text: "a", metadata: { pad: "x".repeat(60_000) } });
  await notes.add(documents, { onProgress: (added) => progress.push(added) });
  assert.deepEqual(progress, [17, 20]);
});

test("a failed add says what was stored, and closes its source", async () => {
  const notes = await fresh();
  let isClosed = false;
  function* documents() {
    try {
      yield* [...ANIMALS, { id: "blank", text: " " }, "never read"];
    } finally {
      isClosed = true;
    }
  }
  const error = await fails(notes.add(documents(), { batchSize: 2 }), InvalidArgumentError, /blank.*first 2/);
  assert.deepEqual(error.storedIds, ["otter", "rust"]);
  assert.deepEqual(idsOf(await collect(notes.documents())), ["otter", "rust"]);
  assert.ok(isClosed);
});

test("an abort ends an add whose source has stalled", async () => {
  const [notes, controller] = [await fresh(), new AbortController()];
  async function* documents() {
    yield ANIMALS[0];
    setImmediate(() => controller.abort());
    await new Promise(() => {});
  }
  const error = await fails(notes.add(documents(), { batchSize: 1, signal: controller.signal }), CancelledError);
  assert.deepEqual(error.storedIds, ["otter"]);
});

test("a bare string is one item, and not its characters", async () => {
  const notes = await fresh(["a", "b", "ab"].map((id) => ({ id, text: id, metadata: { x: 1, y: 2, xy: 3 } })));
  assert.equal((await notes.add("one document")).length, 1);
  assert.equal(await notes.updateMetadata("ab", { remove: "xy" }), 1);
  assert.deepEqual(await notes.get("ab"), [{ id: "ab", text: "ab", metadata: { x: 1, y: 2 } }]);
  assert.equal(await notes.delete("ab"), 1);
  assert.equal(await notes.count(), 3);
});

test("an empty delete or update never means everything", async () => {
  const notes = await fresh(ANIMALS);
  assert.equal(await notes.delete([]), 0);
  assert.equal(await notes.updateMetadata(new Set(), { replace: true }), 0);
  for (const target of [undefined, null, {}, { filter: "" }, { filter: " " }, { filter: undefined }, [undefined]]) {
    await fails(notes.delete(target), InvalidArgumentError);
    await fails(notes.updateMetadata(target, { replace: true }), InvalidArgumentError);
  }
  await fails(notes.delete(["tea"], { filter: "year < 0" }), InvalidArgumentError, /"filter"/);
  assert.deepEqual(await collect(notes.documents()), ANIMALS);
});

test("delete and updateMetadata take a filter", async () => {
  const notes = await fresh(ANIMALS);
  const old = { filter: "year < :y", parameters: { y: 2021 } };
  assert.equal(await notes.updateMetadata(old, { replace: true, set: { old: true } }), 2);
  assert.deepEqual((await notes.get("tea"))[0].metadata, { old: true });
  assert.equal(await notes.delete({ filter: "old = TRUE" }), 2);
  assert.deepEqual(await collect(notes.documents()), [ANIMALS[0]]);
});

test("metadata and text stay exact", async () => {
  const metadata = {
    integers: [2n ** 63n - 1n, -(2n ** 63n), 2n ** 53n + 1n, Number.MAX_SAFE_INTEGER, 0],
    reals: [0.1, 1e300, 2 ** 53],
    nested: { none: null, yes: false, empty: {}, list: [[], [""]] },
    ["__proto__"]: { polluted: true },
    constructor: "\ufeffmark",
    $typeName: "a key like any other",
  };
  const document = { id: "\ufeffid 🦦", text: "\ufeffa\0b\r\n🦦", metadata };
  const notes = await fresh([document, { id: "d", text: "d", metadata: { at: new Date(0), no: undefined, n: 7n } }]);
  assert.deepEqual(await notes.get(document.id), [document]);
  assert.deepEqual((await notes.get("d"))[0].metadata, { at: "1970-01-01T00:00:00.000Z", n: 7 });
  const count = (n) => notes.count({ filter: "integers[2] = :n", parameters: { n } });
  assert.deepEqual([await count(2n ** 53n + 1n), await count(2n ** 53n)], [1, 0]);
});

test("what cannot be stored exactly is refused by name", async () => {
  const [notes, circular] = [await fresh(), {}];
  circular.self = circular;
  for (const bad of [NaN, 2n ** 63n, new Map(), () => {}, [undefined], new Date(NaN), "\ud83e", circular]) {
    await fails(
      notes.add(["fine", { text: "a", metadata: { bad } }]),
      InvalidArgumentError,
      /documents\[1].metadata.bad/,
    );
  }
  await fails(notes.add({ id: 7, text: "a" }), InvalidArgumentError, /id must be a string/);
  await fails(notes.add({ text: "a", year: 2024 }), InvalidArgumentError, /"year"/);
  await fails(notes.add(undefined), InvalidArgumentError, /must be an object/);
  assert.equal(await notes.count(), 0);
});

test("documents and digests read page by page", async () => {
  const notes = await fresh(ANIMALS);
  assert.deepEqual(await collect(notes.documents({ pageSize: 1 })), ANIMALS);
  const sha256 = createHash("sha256").update(ANIMALS[1].text).digest("hex");
  const digests = await collect(notes.digests({ filter: "year = 2015" }));
  assert.deepEqual(digests, [{ id: "rust", sha256, metadata: { year: 2015 } }]);
});

test("a document of 16 MiB is added, read, listed in order and found", async () => {
  const text = "Otters sleep 🦦 ".padEnd(62, "z ").repeat(2 ** 18);
  assert.equal(Buffer.byteLength(text), 16 << 20);
  // UTF-16 would put the last two the other way round.
  const documents = [ANIMALS[1], { id: "\uff21", text, metadata: { big: true } }, { ...ANIMALS[2], id: "🍵" }];
  const notes = await fresh(documents, { longText: "truncate" });
  const listed = await collect(notes.documents());
  assert.deepEqual(idsOf(listed), idsOf(documents));
  const [hit] = await notes.search("sleeping otters", { k: 1 });
  for (const found of [listed[1], ...(await notes.get("\uff21")), hit]) {
    assert.ok(found.text === text);
    assert.deepEqual(found.metadata, { big: true });
  }
});

test("addFile takes a path or bytes, and reports problems", async () => {
  const [notes, path, progress] = [await fresh(), join(scratch(), "otters.txt"), []];
  writeFileSync(path, ANIMALS[0].text);
  const result = await notes.addFile(path, { onProgress: (added) => progress.push(added) });
  assert.deepEqual(result, { addedDocuments: 1, problemCount: 0, problems: [], version: notes.version });
  assert.equal(progress.at(-1), 1);
  assert.equal((await notes.search("otters"))[0].metadata.path, path);

  const rows = Buffer.from('{"id": "row", "text": "A row."}\n{broken\n');
  const { addedDocuments, problemCount, problems } = await notes.addFile(rows, { name: "rows.jsonl" });
  assert.deepEqual([addedDocuments, problemCount, problems.length], [1, 1, 1]);
  await fails(notes.addFile(rows), InvalidArgumentError, /need a name/);
});

test("version follows every kind of write", async () => {
  const notes = await fresh();
  assert.equal(notes.version, 0);
  for (const write of [
    () => notes.add(ANIMALS),
    () => notes.updateMetadata("tea", { set: { hot: true } }),
    () => notes.delete("rust"),
    () => notes.addFile(Buffer.from("A file."), { name: "a.txt" }),
  ]) {
    const before = notes.version;
    await write();
    assert.ok(notes.version > before && Number.isSafeInteger(notes.version));
  }
  assert.equal((await notes.search("otters", { minVersion: notes.version }))[0].id, "otter");
  await assert.rejects(notes.search("otters", { minVersion: notes.version + 2 ** 40 }), /version/);
});
