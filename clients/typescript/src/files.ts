// The local files of addFile, snapshot and restore.
import { randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { open, readFile, realpath, rename, rm, writeFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";

import * as check from "./check.js";
import { InvalidArgumentError } from "./errors.js";

const PIECE_BYTES = 1 << 20;

export function pathOf(what: string, value: unknown): string {
  const path = value instanceof URL ? fileURLToPath(value) : check.text(what, value);
  if (!path) throw new InvalidArgumentError(`${what} is empty`);
  return path;
}

export async function namedContent(
  file: unknown,
  fileName?: string,
): Promise<{ fileName: string; content: Uint8Array }> {
  if (file instanceof Uint8Array) {
    if (!fileName) throw new InvalidArgumentError("a file's bytes need a name that tells their format, such as a.pdf");
    return { fileName, content: file };
  }
  const path = pathOf("the file's path", file);
  return { fileName: fileName ?? (await realpath(path)), content: await readFile(path) };
}

export function piecesOf(path: string): AsyncIterable<Uint8Array> {
  return createReadStream(path, { highWaterMark: PIECE_BYTES });
}

/** A file that is at `path` stays until the new one is whole and on disk. */
export async function writeWhole(path: string, pieces: AsyncIterable<Uint8Array>): Promise<void> {
  const partial = `${path}.${randomUUID()}.partial`;
  const file = await open(partial, "wx");
  try {
    await writeFile(file, pieces);
    await file.sync();
    await file.close();
    await rename(partial, path);
  } catch (error) {
    await file.close();
    await rm(partial, { force: true });
    throw error;
  }
}
