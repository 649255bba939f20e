// Generates the messages from the .proto file, and compiles everything into dist/.
import { execFileSync } from "node:child_process";
import { copyFileSync, rmSync } from "node:fs";

// Standard output is left to `npm pack --json`.
const stdio = ["ignore", process.stderr, process.stderr];

rmSync("dist", { recursive: true, force: true });
execFileSync("buf", ["generate"], { stdio });
execFileSync("tsc", [], { stdio });
for (const name of ["LICENSE-APACHE", "LICENSE-MIT"]) copyFileSync(`../../${name}`, name);
