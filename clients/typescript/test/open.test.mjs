import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

import {
  CancelledError,
  CommandError,
  connect,
  DataLossError,
  InvalidArgumentError,
  open,
  UnauthenticatedError,
  UnavailableError,
} from "featherdex";

import { ANIMALS, binary, fails, scratch } from "./support.mjs";

/** A program that notes its process id and then becomes the server. */
function traced() {
  const path = join(scratch(), "featherdex");
  writeFileSync(path, '#!/bin/sh\necho $$ >"$0.pid"\nexec "$TEST_FEATHERDEX_BIN" "$@"\n', { mode: 0o755 });
  return { path, pid: () => Number(readFileSync(`${path}.pid`, "utf8")) };
}

async function isRunning(pid) {
  const { stdout } = await promisify(execFile)("ps", ["-o", "stat=", "-p", String(pid)]).catch((error) => {
    if (error.code !== 1) throw error;
    return error;
  });
  return /^[^Z]/.test(stdout.trim());
}

test("a script that never closes ends by itself, and the next one has its data", async () => {
  const [folder, programs] = [join(scratch(), "-my data"), scratch()];
  symlinkSync(binary, join(programs, "featherdex"));
  const script = `require("featherdex").open(process.argv[1]).then(async (db) => {
    const notes = await db.collection("notes", { create: true });
    await notes.add(${JSON.stringify(ANIMALS)});
    console.log((await notes.search("sleeping animals", { k: 1 }))[0].id);
  })`;
  const env = { ...process.env, PATH: programs + delimiter + process.env.PATH, FEATHERDEX_TLS_CERT: "other.pem" };
  const output = await promisify(execFile)(process.execPath, ["-e", script, folder], { env });
  assert.deepEqual({ ...output }, { stdout: "otter\n", stderr: "" });

  const program = traced();
  const db = await open(folder, {
    binary: program.path,
    settings: { maxK: 2, device: ["cpu"], models: { mine: { path: "none" } } },
  });
  try {
    const notes = await db.collection("notes");
    assert.equal(await notes.count(), 3);
    await assert.rejects(notes.search("a", { k: 3 }), /max_k/);
    assert.ok((await db.status()).models.some(({ name }) => name === "mine"));
    await fails(connect(db.url).collections(), UnauthenticatedError);
    await fails(open(folder, { binary }), CommandError, /did not start.*my data/s);
    assert.equal(await isRunning(program.pid()), true);
  } finally {
    await db[Symbol.asyncDispose]();
  }
  assert.equal(await isRunning(program.pid()), false);
  await db.close();
});

test("the server stops when its parent is killed", async () => {
  const program = traced();
  const script = `require("featherdex").open(process.argv[1], { binary: process.argv[2] }).then(() => {
    process.kill(process.pid, "SIGKILL");
  })`;
  const parent = spawn(process.execPath, ["-e", script, scratch(), program.path], { stdio: "inherit" });
  assert.deepEqual(await once(parent, "exit"), [null, "SIGKILL"]);
  for (let tries = 0; await isRunning(program.pid()); tries++) {
    assert.ok(tries < 600, "the server still runs");
    await sleep(100);
  }
});

test("a call says that the private server has died", async () => {
  const program = traced();
  const db = await open(scratch(), { binary: program.path });
  process.kill(program.pid(), "SIGKILL");
  await fails(db.collections(), UnavailableError, /private server ended with SIGKILL/);
  await db.close();
});

test("a damaged collection can still be had, to verify it", async (t) => {
  const folder = scratch();
  const first = await open(folder, { binary });
  await first.createCollection("notes").finally(() => first.close());
  const files = join(folder, "collections", "notes");
  const manifest = join(
    files,
    readdirSync(files).find((name) => name.startsWith("manifest")),
  );
  const bytes = readFileSync(manifest);
  bytes[bytes.length - 1] ^= 1;
  writeFileSync(manifest, bytes);

  const db = await open(folder, { binary });
  t.after(() => db.close());
  const notes = await db.collection("notes", { create: true });
  await fails(notes.count(), DataLossError, /manifest/);
  assert.match((await notes.verify()).problems[0], /manifest/);
  assert.match((await db.collections())[0].error, /manifest/);
});

test("a start that fails names the cause", async () => {
  await fails(open(scratch(), { binary: "./no-such-program" }), CommandError, /no-such-program.*PATH/);
  await fails(open(scratch(), { binary, settings: { noSuchThing: 1 } }), CommandError, /no_such_thing/i);
  await fails(open(scratch(), { binary, settings: { apiKey: "mine" } }), InvalidArgumentError, /apiKey/);
  const controller = new AbortController();
  const opening = open(scratch(), { binary, signal: controller.signal });
  controller.abort();
  await fails(opening, CancelledError);
});
