// A `featherdex serve` that belongs to this process.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import { createInterface } from "node:readline";

import { CommandError, type FeatherdexError, UnavailableError } from "./errors.js";
import { errorOfSignal } from "./failures.js";
import { environmentOf } from "./settings.js";
import { onAbort } from "./signals.js";
import type { Settings } from "./types.js";

const KEPT_LOG_CHARACTERS = 2000;
/** Longer than the server's default `shutdown_seconds`. */
const STOP_PATIENCE_MS = 30_000;

export class PrivateServer {
  readonly apiKey = randomBytes(32).toString("hex");
  readonly #binary: string;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #ended: Promise<undefined>;
  #spawnError: Error | undefined;
  #log = "";

  constructor(folder: string, binary: string, settings: Settings) {
    this.#binary = binary;
    this.#child = spawn(binary, ["serve", "--attached", "--listen=127.0.0.1:0", `--data-dir=${folder}`], {
      env: environmentOf(settings, this.apiKey),
      // Ctrl-C is for the parent, which may want to finish its writes. Its end closes the server's stdin.
      detached: process.platform !== "win32",
    });
    this.#child.on("error", (error) => (this.#spawnError = error));
    this.#ended = new Promise((resolve) => this.#child.on("close", () => resolve(undefined)));
    this.#child.stdin.on("error", () => {});
    this.#child.stderr.setEncoding("utf8").on("data", (text: string) => {
      this.#log = (this.#log + text).slice(-KEPT_LOG_CHARACTERS);
    });
  }

  /** Waits for its URL. From then on it does not keep this process alive. */
  async start(signal: AbortSignal | undefined): Promise<string> {
    const forget = onAbort(signal, () => this.#child.kill("SIGKILL"));
    const firstLine = new Promise<string>((resolve) => createInterface(this.#child.stdout).once("line", resolve));
    const url = await Promise.race([firstLine, this.#ended]);
    forget();
    if (url?.startsWith("http://") && !signal?.aborted) {
      for (const handle of this.#handles()) handle.unref();
      return url;
    }
    await this.stop();
    throw signal?.aborted ? errorOfSignal(signal) : this.#startFailure(url);
  }

  async stop(): Promise<void> {
    this.#child.stdin.end();
    // The timer also keeps this process alive until the server is gone.
    const timer = setInterval(() => this.#child.kill("SIGKILL"), STOP_PATIENCE_MS);
    await this.#ended;
    clearInterval(timer);
  }

  whyGone(): FeatherdexError | undefined {
    const { exitCode, signalCode } = this.#child;
    const ending = signalCode ?? (exitCode === null ? undefined : `status ${exitCode}`);
    return ending ? new UnavailableError(`the private server ended with ${ending}:\n${this.#log.trim()}`) : undefined;
  }

  #handles(): { unref(): unknown }[] {
    const { stdin, stdout, stderr } = this.#child;
    return [this.#child, stdin as Socket, stdout as Socket, stderr as Socket];
  }

  #startFailure(firstLine: string | undefined): FeatherdexError {
    const cause = this.#spawnError;
    if (cause) {
      const advice = "Put the featherdex program on the PATH, or name it with the option `binary`";
      return new CommandError(`cannot run ${this.#binary} (${cause.message}). ${advice}`, { cause });
    }
    const why = firstLine ? `it printed ${JSON.stringify(firstLine)} and no http:// URL` : this.#log.trim();
    return new CommandError(`${this.#binary} did not start: ${why || "it ended without a word"}`);
  }
}
