// Reads documents of any size, by id and page by page.
import { createHash } from "node:crypto";

import * as check from "./check.js";
import * as pb from "./gen/featherdex/v1/core_pb.js";
import { encodeFilter, FILTER_KEYS } from "./metadata.js";
import { plain } from "./replies.js";
import type { Transport } from "./transport.js";
import type { CallOptions, Document, DocumentDigest, ListOptions } from "./types.js";

const IDS_PER_CALL = 10_000;

export async function getDocuments(
  transport: Transport,
  collection: string,
  ids: string[],
  options: CallOptions,
): Promise<Document[]> {
  const [documents, distinct] = [[] as Document[], [...new Set(ids)]];
  for (let start = 0; start < distinct.length; start += IDS_PER_CALL) {
    const request = { collection, ids: distinct.slice(start, start + IDS_PER_CALL) };
    let begun: Document | undefined;
    for await (const { document: piece, continues } of transport.stream("getStream", request, options)) {
      if (!piece) continue;
      if (begun) begun.text += piece.text;
      else documents.push((begun = plain(pb.DocumentSchema, piece)));
      if (!continues) begun = undefined;
    }
  }
  return documents;
}

export async function* listDocuments(
  transport: Transport,
  collection: string,
  options: ListOptions,
): AsyncGenerator<Document, void> {
  for await (const { document } of entries(transport, collection, options, false)) yield document;
}

export async function* listDigests(
  transport: Transport,
  collection: string,
  options: ListOptions,
): AsyncGenerator<DocumentDigest, void> {
  for await (const { document, digest } of entries(transport, collection, options, true)) {
    const sha256 = Buffer.from(digest ?? createHash("sha256").update(document.text).digest()).toString("hex");
    yield { id: document.id, sha256, metadata: document.metadata };
  }
}

async function* entries(
  transport: Transport,
  collection: string,
  options: ListOptions,
  omitText: boolean,
): AsyncGenerator<{ document: Document; digest?: Uint8Array }> {
  check.callOptions(options, ...FILTER_KEYS, "pageSize");
  const pageSize = check.optional(options, "pageSize", check.positive);
  const request = { collection, filter: encodeFilter(options), omitText, pageSize, pageToken: "" };
  do {
    const page = await transport.unary("listDocuments", request, options);
    for (const { id, message, digest } of inOrder(page)) {
      // Large ones are read one at a time, since a page may name many.
      const documents = message
        ? [plain(pb.DocumentSchema, message)]
        : await getDocuments(transport, collection, [id], options);
      for (const document of documents) yield { document, digest };
    }
    request.pageToken = page.nextPageToken;
  } while (request.pageToken);
}

/** An entry without its message was too large for the page. */
function inOrder(page: pb.ListDocumentsResponse): { id: string; message?: pb.Document; digest?: Uint8Array }[] {
  const present = page.documents.map((message, index) => ({
    id: message.id,
    message,
    digest: page.textDigests[index],
  }));
  if (page.oversizedIds.length === 0) return present;
  // The server orders ids by their UTF-8, and JavaScript would by their UTF-16.
  return [...present, ...page.oversizedIds.map((id) => ({ id }))].sort((a, b) =>
    Buffer.compare(Buffer.from(a.id), Buffer.from(b.id)),
  );
}
