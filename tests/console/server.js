// The real server, shared by all tests.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

export const ADMIN_KEY = "admin-secret";
export const READER_KEY = "reader-secret";

const binary = process.env.TEST_FEATHERDEX_BIN ?? fileURLToPath(new URL("../../target/debug/featherdex", import.meta.url));

export const scratch = mkdtempSync(join(tmpdir(), "featherdex-console-"));

export const server = {
  url: "",
  dataDir: join(scratch, "data"),

  /** A second start takes the same port. */
  async start() {
    const listen = this.url ? new URL(this.url).host : "127.0.0.1:0";
    const flags = ["--listen", listen, "--data-dir", this.dataDir, "--api-key", ADMIN_KEY, "--api-key", `${READER_KEY}:read-only`];
    // Writes stay in the buffer until a test compacts them.
    flags.push("--idle-seconds", "3600", "--max-request-bytes", "1MiB", "--log", "error");
    this.process = spawn(binary, ["serve", "--attached", ...flags], { stdio: ["pipe", "pipe", "inherit"] });
    this.exited = once(this.process, "exit");
    const failed = this.exited.then(() => []);
    const [url] = await Promise.race([once(createInterface(this.process.stdout), "line"), failed]);
    assert.ok(url, "the server did not start");
    this.url = url;
  },

  async stop() {
    this.process.stdin.end();
    await this.exited;
  },
};

/** A string `body` is sent as it is. */
export async function api(method, path, body) {
  const response = await fetch(`${server.url}/v1/${path}`, {
    method,
    headers: { authorization: `Bearer ${ADMIN_KEY}`, "content-type": "application/json" },
    body: typeof body === "object" ? JSON.stringify(body) : body,
  });
  const reply = await response.json();
  assert.ok(response.ok, JSON.stringify(reply));
  return reply;
}

export const ANIMALS = [
  { id: "otter", text: "Otters hold hands while they sleep.", metadata: { year: 2024 } },
  { id: "bear", text: "Bears doze through the winter in a den.", metadata: { year: 2019 } },
  { id: "kiln", text: "A kiln fires clay into hard pottery.", metadata: { year: 2021, path: "crafts/clay.pdf", page: 7 } },
  { id: "comet", text: "A comet grows a tail as it nears the sun.", metadata: { year: 2018 } },
];

export async function createCollection(name, documents = [], config = {}) {
  await api("POST", "collections", { name, config });
  if (documents.length) await api("POST", `collections/${name}/documents`, { documents });
}

export const collectionNames = async () => (await api("GET", "collections")).collections.map((it) => it.name);
