import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";

/** Starts a real server without the client's help. */
export async function serve(folder, args) {
  const all = ["serve", "--attached", "--listen=127.0.0.1:0", `--data-dir=${folder}`, "--log=error", ...args];
  const child = spawn(process.env.TEST_FEATHERDEX_BIN, all, { stdio: ["pipe", "pipe", "inherit"] });
  const ended = once(child, "close");
  const [url] = await Promise.race([once(createInterface(child.stdout), "line"), ended]);
  if (typeof url !== "string") throw new Error("the server did not start");
  return {
    url,
    async stop() {
      child.stdin.end();
      await ended;
    },
  };
}
