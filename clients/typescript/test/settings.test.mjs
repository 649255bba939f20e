import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";

import { InvalidArgumentError, open } from "featherdex";

import { binary, fails, scratch } from "./support.mjs";

function settingsFile(text) {
  const path = join(scratch(), "featherdex.toml");
  writeFileSync(path, text);
  return path;
}

const modelNames = async (db) => (await db.status()).models.map(({ name }) => name);

test("a store is used only if given", async (t) => {
  const [folder, shared] = [scratch(), scratch()];
  const store = pathToFileURL(shared).href;
  const variables = {
    FEATHERDEX_CONFIG: settingsFile(`store = "${store}"`),
    FEATHERDEX_STORE: store,
    FEATHERDEX_READ_ONLY: "true",
    FEATHERDEX_MODELS__INHERITED__PATH: "none",
  };
  for (const name of ["STORE_CACHE", "OPEN_MEMORY", "CLOSE_SECONDS", "REFRESH_SECONDS", "GRACE_SECONDS"]) {
    variables[`FEATHERDEX_${name}`] = "would stop the start";
  }
  Object.assign(process.env, variables);
  t.after(() => Object.keys(variables).forEach((name) => Reflect.deleteProperty(process.env, name)));

  const local = await open(folder, { binary });
  t.after(() => local.close());
  await local.createCollection("notes");
  assert.ok((await modelNames(local)).includes("inherited"));
  assert.deepEqual([readdirSync(join(folder, "collections")), readdirSync(shared)], [["notes"], []]);

  const stored = await open(scratch(), { binary, settings: { store, closeSeconds: 60 } });
  await stored.createCollection("notes").finally(() => stored.close());
  assert.notDeepEqual(readdirSync(shared), []);
});

test("a model name that would change is refused", async () => {
  for (const name of ["MyModel", "bge-1.5", "a/b", "a__b", "a_", "", "my_port"]) {
    for (const settings of [{ models: { [name]: { path: "none" } } }, { [`models.${name}.path`]: "none" }]) {
      await fails(open(scratch(), { binary, settings }), InvalidArgumentError, new RegExp(`"${name}".*settings file`));
    }
  }
});

test("model names arrive intact", async (t) => {
  const plain = ["e5-small_v2", "5", "portal"];
  const others = ["MyModel", "bge-1.5", "BAAI/bge-v1.5"];
  const config = settingsFile(others.map((name) => `[models."${name}"]\npath = "none"\n`).join(""));
  const models = Object.fromEntries(plain.map((name) => [name, { path: "none" }]));
  const db = await open(scratch(), { binary, settings: { config, models } });
  t.after(() => db.close());
  const names = await modelNames(db);
  for (const name of [...plain, ...others]) assert.ok(names.includes(name), `${name} is not in ${names}`);
});
