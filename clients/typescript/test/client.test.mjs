import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test } from "node:test";

import * as featherdex from "featherdex";

import { ANIMALS, collect, db, fails, fresh, idsOf, scratch } from "./support.mjs";

const { AlreadyExistsError, FailedPreconditionError, FeatherdexError, InvalidArgumentError, NotFoundError } =
  featherdex;

test("import and require give the same functions and classes", () => {
  const required = createRequire(import.meta.url)("featherdex");
  assert.ok(Object.keys(required).includes("open"));
  for (const name of Object.keys(required)) assert.equal(featherdex[name], required[name]);
});

test("collections are created, listed and dropped", async () => {
  const error = await fails(db.collection("life"), NotFoundError, /life/);
  assert.deepEqual([error.name, error.code, error instanceof FeatherdexError], ["NotFoundError", "not_found", true]);

  const config = { longText: "truncate", indexBudget: 0.5, keywordIndex: true, hubCacheBytes: 4096 };
  const [life] = await Promise.all([1, 2, 3].map(() => db.collection("life", { create: true, ...config })));
  const model = (await db.status()).models.find(({ isDefault }) => isDefault).name;
  assert.deepEqual((await life.info()).config, { model, ...config });
  await fails(db.createCollection("life"), AlreadyExistsError);
  await fails(db.collection("life", { create: true, longText: "split" }), FailedPreconditionError, /longText/);
  await fails(db.createCollection("../life"), InvalidArgumentError, /not a collection name/);

  const names = async () => (await db.collections()).map(({ name }) => name);
  assert.ok((await names()).includes("life"));
  await db.dropCollection("life");
  assert.ok(!(await names()).includes("life"));
  await fails(life.count(), NotFoundError);
  await fails(db.dropCollection("life"), NotFoundError);
  await db.dropCollection("life", { missingOk: true });
});

test("collections() reads past the first page", async () => {
  const names = Array.from({ length: 101 }, (_, n) => `page-${String(n).padStart(3, "0")}`);
  for (const name of names) await db.createCollection(name);
  const listed = (await db.collections()).map(({ name }) => name);
  assert.deepEqual(
    listed.filter((name) => name.startsWith("page-")),
    names,
  );
});

test("upkeep: compact, configure, verify, repair and reindex", async () => {
  const notes = await fresh(ANIMALS);
  const { stats, config } = await notes.compact();
  assert.deepEqual([stats.documents, stats.bufferedPassages], [3, 0]);
  assert.equal((await notes.configure({ keywordIndex: true })).config.keywordIndex, true);
  const { problems, documents } = await notes.verify();
  assert.deepEqual([problems, documents], [[], 3]);
  const repair = await notes.repair({ discardUnreadable: true });
  assert.deepEqual([repair.lostDocuments, repair.collection.stats.documents], [0, 3]);
  assert.equal((await notes.reindex(config.model)).config.model, config.model);
  await fails(notes.reindex("no-such-model"), InvalidArgumentError, /no-such-model/);
  assert.deepEqual(JSON.parse(JSON.stringify(repair)), repair);
});

test("a snapshot is restored, and a failed one leaves the old file", async () => {
  const [notes, folder] = [await fresh(ANIMALS), scratch()];
  const path = join(folder, "notes.tar");
  await notes.snapshot(path);
  const copy = await db.restore("restored", path);
  assert.deepEqual(await collect(copy.documents()), ANIMALS);
  assert.deepEqual(idsOf(await copy.search("otters", { k: 1 })), ["otter"]);

  const before = readFileSync(path);
  await db.dropCollection(notes.name);
  await fails(notes.snapshot(path), NotFoundError);
  assert.deepEqual([readdirSync(folder), readFileSync(path)], [["notes.tar"], before]);
});

test("a restore that fails says why, and creates nothing", async () => {
  const path = join(scratch(), "bad.tar");
  await assert.rejects(db.restore("unrestored", path), { code: "ENOENT" });
  writeFileSync(path, "");
  await fails(db.restore("unrestored", path), InvalidArgumentError, /empty/);
  writeFileSync(path, Buffer.alloc(8 << 20, "no tar"));
  await fails(db.restore("unrestored", path), InvalidArgumentError, /snapshot/);
  await fails(db.collection("unrestored"), NotFoundError);
});
