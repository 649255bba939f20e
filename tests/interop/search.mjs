// Runs the searches on standard input with the built TypeScript client, and prints what each gave.
import process from "node:process";
import { text } from "node:stream/consumers";

import featherdex from "../../clients/typescript/dist/index.js";

const mapKeys = (object, rename) => Object.fromEntries(Object.entries(object).map(([key, it]) => [rename(key), it]));
const camel = (name) => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
const snake = (name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
// JSON.parse would round large integers, so they travel as {"$int": "digits"}.
const revive = (_, value) => (value?.$int ? BigInt(value.$int) : value);
const replace = (_, value) => (typeof value === "bigint" ? { $int: String(value) } : value);

const { url, key, searches } = JSON.parse(await text(process.stdin), revive);
const outcomes = [];
for (const { collection, query, key: ownKey = key, ...options } of searches) {
  const db = featherdex.connect(url, { apiKey: ownKey });
  try {
    const hits = await (await db.collection(collection)).search(query, mapKeys(options, camel));
    outcomes.push([...hits].map((hit) => mapKeys(hit, snake)));
  } catch (error) {
    if (!(error instanceof featherdex.FeatherdexError)) throw error;
    outcomes.push({ code: error.code, message: error.message });
  } finally {
    await db.close();
  }
}
process.stdout.write(JSON.stringify(outcomes, replace));
