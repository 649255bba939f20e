// Cuts any source of documents into the batches of Add.
import { randomUUID } from "node:crypto";

import { create, toBinary } from "@bufbuild/protobuf";

import * as check from "./check.js";
import * as pb from "./gen/featherdex/v1/core_pb.js";
import { encodeFields } from "./metadata.js";
import { errorOfSignal } from "./failures.js";
import { onAbort } from "./signals.js";
import type { AddOptions } from "./types.js";

const BATCH_SIZE = 256;
const BATCH_BYTES = 1 << 20;

export async function* batches(documents: unknown, options: AddOptions): AsyncGenerator<pb.Document[]> {
  const mostDocuments = check.optional(options, "batchSize", check.positive) ?? BATCH_SIZE;
  const mostBytes = check.optional(options, "batchBytes", check.positive) ?? BATCH_BYTES;
  const isMany = check.isIterable(documents) || check.isAsyncIterable(documents);
  let [batch, batchBytes, position] = [[] as pb.Document[], 0, 0];
  for await (const given of untilAborted(isMany ? documents : [documents], options.signal)) {
    const document = encodeDocument(`documents[${position++}]`, given);
    const bytes = sizeOf(document);
    if (batch.length > 0 && batchBytes + bytes > mostBytes) {
      yield batch;
      [batch, batchBytes] = [[], 0];
    }
    batch.push(document);
    batchBytes += bytes;
    if (batch.length >= mostDocuments || batchBytes >= mostBytes) {
      yield batch;
      [batch, batchBytes] = [[], 0];
    }
  }
  if (batch.length > 0) yield batch;
}

/** Also ends the wait for a source that has stalled. */
async function* untilAborted(source: Iterable<unknown> | AsyncIterable<unknown>, signal?: AbortSignal): AsyncGenerator {
  if (!signal || !check.isAsyncIterable(source)) return yield* source;
  const iterator = source[Symbol.asyncIterator]();
  let abort = (): void => {};
  const forget = onAbort(signal, () => abort());
  try {
    for (;;) {
      const next = await new Promise<IteratorResult<unknown>>((resolve, reject) => {
        abort = () => reject(errorOfSignal(signal));
        if (signal.aborted) abort();
        else Promise.resolve(iterator.next()).then(resolve, reject);
      });
      if (next.done) return;
      yield next.value;
    }
  } finally {
    forget();
    // A stalled generator would not answer, so this is not awaited.
    Promise.resolve(iterator.return?.()).catch(() => {});
  }
}

function encodeDocument(what: string, given: unknown): pb.Document {
  const fields = (typeof given === "string" ? { text: given } : given) as Record<string, unknown>;
  check.keys(what, fields, ["id", "text", "metadata"]);
  return create(pb.DocumentSchema, {
    // An id made here, and not by the server, makes the call safe to repeat.
    id: check.text(`${what}.id`, fields.id ?? "") || randomUUID(),
    text: check.text(`${what}.text`, fields.text),
    metadata: encodeFields(`${what}.metadata`, fields.metadata ?? {}),
  });
}

function sizeOf(document: pb.Document): number {
  return Buffer.byteLength(document.text) + toBinary(pb.DocumentSchema, { ...document, text: "" }).length;
}
