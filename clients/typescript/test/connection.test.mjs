import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { getEventListeners } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import {
  CancelledError,
  connect,
  DeadlineExceededError,
  FailedPreconditionError,
  InvalidArgumentError,
  PermissionDeniedError,
  UnauthenticatedError,
  UnavailableError,
} from "featherdex";

import { relay } from "./relay.mjs";
import { serve } from "./serve.mjs";
import { ANIMALS, apiKey, collect, fails, fresh, idsOf, scratch, url } from "./support.mjs";

/** A new collection behind a relay. `state.fates` holds what happens to the next replies. */
async function relayed(t, options) {
  const [direct, state] = [await fresh(ANIMALS), { fates: [], replies: 0 }];
  const address = await relay(t, url, () => {
    state.replies++;
    return state.fates.shift()?.();
  });
  const db = connect(address, { apiKey, ...options });
  t.after(() => db.close());
  const notes = await db.collection(direct.name, { timeoutMs: Infinity });
  state.replies = 0;
  return { db, direct, notes, state };
}
const [cut, withhold] = [() => "cut", () => "withhold"];

test("keys and their roles", async () => {
  const { name } = await fresh(ANIMALS);
  await fails(connect(url).collections(), UnauthenticatedError);
  await fails(connect(url, { apiKey: "wrong" }).collections(), UnauthenticatedError);
  const notes = await connect(url, { apiKey: "the-reading-key" }).collection(name, { create: true });
  await fails(notes.add("more"), PermissionDeniedError);
  assert.equal(await notes.count(), 3);
});

test("the environment names the server and the key, and no proxy stands before loopback", async (t) => {
  const proxy = await relay(t, url, cut);
  const variables = { FEATHERDEX_URL: new URL(url).host, FEATHERDEX_API_KEY: apiKey, grpc_proxy: proxy };
  Object.assign(process.env, variables);
  t.after(() => Object.keys(variables).forEach((name) => Reflect.deleteProperty(process.env, name)));
  assert.match((await connect().status()).version, /^\d+\.\d+/);
});

test("bad addresses and options are refused at once", async () => {
  for (const bad of ["", "ftp://127.0.0.1", `${url}/v1`, "http://user:secret@127.0.0.1"]) {
    const error = await fails(() => connect(bad), InvalidArgumentError, /URL/);
    assert.doesNotMatch(error.message, /secret/);
  }
  await fails(() => connect(url, { apiKey: "a\r\nb: c" }), InvalidArgumentError, /header/);
  await fails(() => connect(url, { api_key: apiKey }), InvalidArgumentError, /"api_key"/);
  await fails(() => connect(url, { timeoutMs: "5s" }), InvalidArgumentError, /milliseconds/);
  await fails(() => connect(url, { timeout: 5 }), InvalidArgumentError, /"timeout".*timeoutMs/);
  await fails(connect(url).status({ timeout: 5 }), InvalidArgumentError, /"timeout".*timeoutMs/);
});

test("an add whose reply is lost is repeated, and stored once", async (t) => {
  const { direct, notes, state } = await relayed(t);
  state.fates = [cut];
  const ids = await notes.add("A document without an id.");
  assert.equal(state.replies, 2);
  assert.deepEqual(idsOf(await collect(direct.documents({ filter: "year IS NULL" }))), ids);
});

test("an addFile whose reply is lost is repeated, and stored once", async (t) => {
  const { direct, notes, state } = await relayed(t);
  const rows = Buffer.from('{"text": "A row without an id."}\n{"text": "Another."}\n');
  // The cut may cancel the work, and this stands for an attempt that got through.
  await direct.addFile(rows, { name: "rows.jsonl" });
  state.fates = [cut];
  const { addedDocuments, problems } = await notes.addFile(rows, { name: "rows.jsonl" });
  assert.deepEqual([state.replies, addedDocuments, problems], [2, 2, []]);
  assert.equal(await direct.count(), ANIMALS.length + 2);
});

test("a read is repeated as often as `retries` allows", async (t) => {
  const { notes, state } = await relayed(t, { retries: 1 });
  state.fates = [cut];
  assert.deepEqual(await notes.get("tea"), [ANIMALS[2]]);
  state.fates = [cut, cut, cut];
  await fails(notes.count(), UnavailableError, /127\.0\.0\.1/);
  assert.equal(state.fates.length, 1);
});

test("a delete whose reply is lost is not repeated", async (t) => {
  const { direct, notes, state } = await relayed(t);
  state.fates = [cut];
  await fails(notes.delete({ filter: "year = 2015" }), UnavailableError);
  assert.deepEqual([state.replies, await direct.count()], [1, 2]);
});

test("timeouts end a call that gets no reply", async (t) => {
  const { notes, state } = await relayed(t, { timeoutMs: 200 });
  state.fates = [withhold];
  await fails(notes.count(), DeadlineExceededError);
  await fails(notes.search("a", { timeoutMs: 50 }), DeadlineExceededError);
  await fails(
    notes.search("a", { timeoutMs: Infinity, signal: AbortSignal.timeout(50) }),
    DeadlineExceededError,
    /signal/,
  );
});

test("a signal ends a call, and is let go afterwards", async (t) => {
  const [{ notes, state }, controller] = [await relayed(t), new AbortController()];
  const { signal } = controller;
  await notes.search("tea", { signal });
  const counts = Array.from({ length: 12 }, () => notes.count({ signal }));
  assert.equal(getEventListeners(signal, "abort").length, 1);
  await Promise.all(counts);
  assert.equal(getEventListeners(signal, "abort").length, 0);
  state.fates = [() => (controller.abort("enough"), "withhold")];
  assert.equal((await fails(notes.search("tea", { signal }), CancelledError)).cause, "enough");
  await fails(notes.delete("tea", { signal }), CancelledError);
});

test("close ends the calls under way, and refuses new ones", async (t) => {
  const { db, notes, state } = await relayed(t);
  state.fates = [() => (db.close(), "withhold")];
  await fails(notes.count(), CancelledError, /closed/);
  await fails(notes.count(), FailedPreconditionError, /closed/);
});

test("mutual TLS", async (t) => {
  const folder = scratch();
  const [tlsCa, tlsCert, tlsKey] = ["ca.pem", "cert.pem", "cert.key"].map((name) => join(folder, name));
  const certify = (flags) => {
    const all = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 ${flags}`;
    execFileSync("openssl", all.split(" "), { cwd: folder, stdio: "pipe" });
  };
  certify("-subj /CN=authority -keyout ca.key -out ca.pem");
  const serveAs = async (name) => {
    const extensions = `-addext subjectAltName=${name} -addext basicConstraints=CA:FALSE`;
    certify(`-subj /CN=leaf -keyout cert.key -out cert.pem -CA ca.pem -CAkey ca.key ${extensions}`);
    const started = await serve(scratch(), ["--tls-cert", tlsCert, "--tls-key", tlsKey, "--tls-client-ca", tlsCa]);
    t.after(() => started.stop());
    return started;
  };
  const [server, named] = [await serveAs("IP:127.0.0.1"), await serveAs("DNS:localhost")];
  const list = async (options, address = server.url) => {
    const db = connect(address, { retries: 0, ...options });
    return db.collections().finally(() => db.close());
  };

  assert.deepEqual(await list({ tlsCa, tlsCert, tlsKey }), []);
  await fails(list({ tlsCa, tlsCert, tlsKey }, named.url), UnavailableError, /does not match/);
  const byName = named.url.replace("127.0.0.1", "localhost");
  assert.deepEqual(
    await list({ tlsCa: readFileSync(tlsCa), tlsCert, tlsKey: readFileSync(tlsKey, "utf8") }, byName),
    [],
  );
  await fails(list({ tlsCert, tlsKey }), UnavailableError, /certificate/);
  await fails(list({ tlsCa }), UnavailableError);
  await fails(list({ tlsCa, tlsCert }), InvalidArgumentError, /together/);
  await fails(list({ tlsCa: join(folder, "none.pem") }), InvalidArgumentError, /tlsCa.*none\.pem/);
  await fails(list({ tlsCa }, url), InvalidArgumentError, /https/);
});
