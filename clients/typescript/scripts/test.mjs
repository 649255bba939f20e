// Packs the client, installs it outside the checkout, and tests that copy against a real server.
// Arguments name the test files to run; without any, all run.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";

import { serve } from "../test/serve.mjs";

const binary = resolve(process.env.TEST_FEATHERDEX_BIN ?? "../../target/debug/featherdex");
if (!existsSync(binary)) throw new Error(`${binary} is missing: run cargo build, or set TEST_FEATHERDEX_BIN`);
process.env.TEST_FEATHERDEX_BIN = binary;
for (const name of Object.keys(process.env)) {
  // A developer's own server and key must not leak in.
  if (name.startsWith("FEATHERDEX_")) Reflect.deleteProperty(process.env, name);
}

const project = mkdtempSync(join(tmpdir(), "featherdex-node-"));
const run = (command, args, cwd) => execFileSync(command, args, { cwd, stdio: "inherit" });
let server;
try {
  run("npm", ["pack", "--loglevel=error", "--pack-destination", project], ".");
  const [tarball] = readdirSync(project);
  writeFileSync(join(project, "package.json"), '{ "private": true }');
  run("npm", ["install", "--loglevel=error", "--prefer-offline", "--no-audit", "--no-fund", `./${tarball}`], project);
  cpSync("test", project, { recursive: true });
  run(resolve("node_modules/.bin/tsc"), ["--project", "consumer"], project);

  server = await serve(join(project, "data"), ["--api-key=the-admin-key", "--api-key=the-reading-key:read-only"]);
  const named = process.argv.slice(2).map((path) => basename(path));
  const files = named.length > 0 ? named : readdirSync(project).filter((name) => name.endsWith(".test.mjs"));
  const env = { ...process.env, TEST_FEATHERDEX_URL: server.url };
  const args = ["--test", "--test-reporter=spec", "--test-timeout=300000", ...files];
  const [status] = await once(spawn(process.execPath, args, { cwd: project, env, stdio: "inherit" }), "exit");
  process.exitCode = status ?? 1;
} finally {
  await server?.stop();
  rmSync(project, { recursive: true, force: true });
}
