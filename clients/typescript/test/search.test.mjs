import assert from "node:assert/strict";
import { test } from "node:test";

import { FailedPreconditionError, InvalidArgumentError, NotFoundError } from "featherdex";

import { ANIMALS, collect, fails, fresh, idsOf } from "./support.mjs";

const notes = await fresh(ANIMALS, { keywordIndex: true });

test("hits are plain objects, with the search's stats", async () => {
  const hits = await notes.search("sleeping animals", { k: 1 });
  const [{ score }] = hits;
  const place = { collection: notes.name, startByte: 0, endByte: 35, before: "", after: "" };
  assert.deepEqual(hits, [{ ...ANIMALS[0], ...place, score, estimated: false }]);
  assert.ok(score > 0.2 && score < 1);
  assert.ok(hits.stats.times.totalMicros > 0);
  assert.equal(typeof hits.stats.codesScored, "number");
});

test("options shape the hits", async () => {
  const found = async (query, options) => idsOf(await notes.search(query, options));
  assert.deepEqual(await found("otters", { filter: "year = :y", parameters: { y: 2020 } }), ["tea"]);
  assert.deepEqual(await found("boiling", { mode: "keyword" }), ["tea"]);
  assert.deepEqual(await found("boiling", { mode: "hybrid", keywordWeight: 0.9, k: 1 }), ["tea"]);
  assert.deepEqual(await found("otters", { minScore: 0.3, strategy: "exhaustive", skipCache: true }), ["otter"]);
  assert.deepEqual((await found({ similarTo: "otter" })).sort(), ["rust", "tea"]);
  const other = await fresh({ id: "moon", text: "The moon orbits the earth." });
  assert.deepEqual(await found("satellite", { otherCollections: other.name, k: 1 }), ["moon"]);
});

test("context and maxPerDocument work on a long document", async () => {
  const long = await fresh(["Tea is hot. ", "Otters sleep. ", "Rust is fast. "].map((s) => s.repeat(45)).join("\n\n"));
  const hits = await long.search("otters", { maxPerDocument: 1, context: 1 });
  assert.equal(hits.length, 1);
  assert.match(hits[0].before + hits[0].after, /Tea is hot.*Rust is fast/s);
});

test("tuning options reach the server, which judges them", async () => {
  for (const [options, pattern] of [
    [{ k: 0 }, /k /],
    [{ targetRecall: 2 }, /target_recall/],
    [{ strategy: "two_level", alpha: 2 }, /alpha/],
    [{ strategy: "exhaustive", ef: 8 }, /ef/],
    [{ batchSize: 8 }, /batch_size/],
    [{ maxRecomputes: 1, mode: "keyword" }, /max_recomputes/],
    [{ rerank: "no-such-model" }, /no-such-model/],
  ]) {
    await fails(notes.search("otters", options), InvalidArgumentError, pattern);
  }
});

test("bad options are refused by name", async () => {
  await fails(notes.search("a", { fitler: "year = 1" }), InvalidArgumentError, /"fitler"/);
  await fails(notes.search("a", { k: 1.5 }), InvalidArgumentError, /k must be a whole number/);
  await fails(notes.search("a", { mode: "toString" }), InvalidArgumentError, /semantic, keyword, hybrid/);
  await fails(notes.search("a", { filter: { year: 1 } }), InvalidArgumentError, /filter must be a string/);
  await fails(notes.search("a", { parameters: { year: 1 } }), InvalidArgumentError, /no filter/);
  await fails(notes.search("a", { rerankCandidates: 5 }), InvalidArgumentError, /needs rerank/);
  await fails(notes.search("a", 3), InvalidArgumentError, /options must be an object/);
  await fails(notes.search(), InvalidArgumentError, /query must be a string/);
  await fails(notes.search({ similarTo: "nobody" }), NotFoundError, /nobody/);
  await fails((await fresh("a")).search("a", { mode: "keyword" }), FailedPreconditionError, /keyword/);
});

test("a streamed search gives a first guess, and then what search gives", async () => {
  await notes.compact();
  const updates = await collect(notes.searchStream("sleeping animals", { k: 2 }));
  assert.deepEqual(
    updates.map((hits) => [hits.provisional, hits.length]),
    [
      [true, 2],
      [false, 2],
    ],
  );
  assert.deepEqual(updates[1], await notes.search("sleeping animals", { k: 2 }));
  assert.ok(updates[1].stats.times.totalMicros > 0);
});

test("a streamed search can be left early", async () => {
  const updates = notes.searchStream("tea");
  assert.equal((await updates.next()).done, false);
  await updates.return();
  assert.equal(await notes.count(), 3);
});
