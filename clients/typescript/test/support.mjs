import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { mkdtempSync } from "node:fs";
import { resolve } from "node:path";

import { connect } from "featherdex";

export const binary = process.env.TEST_FEATHERDEX_BIN;
export const url = process.env.TEST_FEATHERDEX_URL;
export const apiKey = "the-admin-key";
export const db = connect(url, { apiKey });

export const ANIMALS = [
  { id: "otter", text: "Otters hold hands while they sleep.", metadata: { year: 2024, tags: ["sea"] } },
  { id: "rust", text: "The borrow checker rejects dangling references.", metadata: { year: 2015 } },
  { id: "tea", text: "Green tea is brewed below the boiling point.", metadata: { year: 2020 } },
];

export async function fresh(documents = [], options = {}) {
  const collection = await db.createCollection(`c${randomUUID()}`, options);
  await collection.add(documents);
  return collection;
}

/** The tests run in a temporary project, which is removed afterwards. */
export const scratch = () => mkdtempSync(resolve("scratch-"));

export const idsOf = (items) => items.map(({ id }) => id);

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Returns the error, once it has proved to be of that class and to say that. */
export async function fails(work, kind, pattern = /./) {
  let caught;
  await assert.rejects(
    async () => (typeof work === "function" ? work() : work),
    (error) => Boolean((caught = error)),
  );
  assert.ok(caught instanceof kind, `wanted ${kind.name}, got ${caught.stack}`);
  assert.match(caught.message, pattern);
  return caught;
}
