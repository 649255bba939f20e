import { batches } from "./batches.js";
import * as check from "./check.js";
import { FeatherdexError, InternalError, InvalidArgumentError } from "./errors.js";
import { namedContent, pathOf, writeWhole } from "./files.js";
import * as pb from "./gen/featherdex/v1/core_pb.js";
import { encodeFields, encodeFilter, FILTER_KEYS } from "./metadata.js";
import { getDocuments, listDigests, listDocuments } from "./reading.js";
import { collectionInfo, plain } from "./replies.js";
import type { CollectionInfo, FileReport, Hits, ProvisionalHits, RepairReport, VerifyReport } from "./replies.js";
import { searchRequest, searchUpdates } from "./search.js";
import type { Transport } from "./transport.js";
import type * as types from "./types.js";

/** A named set of documents on a server. `Client.collection` gives one. */
export class Collection {
  readonly name: string;
  readonly #transport: Transport;
  #version = 0;

  /** @internal */
  constructor(transport: Transport, name: string) {
    this.#transport = transport;
    this.name = name;
  }

  /** The highest version that this object's writes returned, or 0. A search takes it as `minVersion`. */
  get version(): number {
    return this.#version;
  }

  /**
   * Inserts or replaces by id, and returns the ids in order. Each batch is all or nothing;
   * if one fails, the error's `storedIds` has the ids of those before it.
   */
  async add(
    documents: types.DocumentInput | Iterable<types.DocumentInput> | AsyncIterable<types.DocumentInput>,
    options: types.AddOptions = {},
  ): Promise<string[]> {
    check.callOptions(options, "batchSize", "batchBytes", "onProgress");
    check.optional(options, "onProgress", check.callback);
    const ids: string[] = [];
    try {
      for await (const batch of batches(documents, options)) {
        this.#wrote(await this.#transport.unary("add", { collection: this.name, documents: batch }, options));
        for (const { id } of batch) ids.push(id);
        await options.onProgress?.(ids.length);
      }
    } catch (error) {
      if (error instanceof FeatherdexError) {
        error.storedIds = ids;
        if (ids.length > 0) error.message += ` (in the batch after the first ${ids.length}, which are stored)`;
      }
      throw error;
    }
    return ids;
  }

  /** Adds what `featherdex import` would read from one file, given as a path or as bytes. */
  async addFile(file: string | URL | Uint8Array, options: types.AddFileOptions = {}): Promise<FileReport> {
    check.callOptions(options, "name", "onProgress");
    check.optional(options, "onProgress", check.callback);
    const content = await namedContent(file, check.optional(options, "name", check.text));
    let report: FileReport | undefined;
    for await (const reply of this.#transport.stream("addFile", { collection: this.name, ...content }, options)) {
      report = plain(pb.AddFileResponseSchema, this.#wrote(reply));
      await options.onProgress?.(report.addedDocuments);
    }
    if (!report) throw new InternalError("the call ended without its report");
    return report;
  }

  /** In the order asked, without unknown or repeated ids. */
  async get(ids: types.Ids, options: types.CallOptions = {}): Promise<types.Document[]> {
    check.callOptions(options);
    return getDocuments(this.#transport, this.name, check.texts("ids", ids), options);
  }

  /** Every document, or those that match a filter, in the order of their ids. */
  documents(options: types.ListOptions = {}): AsyncGenerator<types.Document, void> {
    return listDocuments(this.#transport, this.name, options);
  }

  /** As `documents`, with a hash in place of each text. */
  digests(options: types.ListOptions = {}): AsyncGenerator<types.DocumentDigest, void> {
    return listDigests(this.#transport, this.name, options);
  }

  async count(options: types.FilterOptions & types.CallOptions = {}): Promise<number> {
    check.callOptions(options, ...FILTER_KEYS);
    const reply = await this.#transport.unary(
      "count",
      { collection: this.name, filter: encodeFilter(options) },
      options,
    );
    return Number(reply.documents);
  }

  /** Returns how many documents were deleted. No ids delete nothing, and a blank filter is refused. */
  async delete(target: types.Target, options: types.CallOptions = {}): Promise<number> {
    check.callOptions(options);
    const chosen = encodeTarget(target);
    if (!chosen) return 0;
    const reply = await this.#transport.unary("delete", { collection: this.name, ...chosen }, options);
    return Number(this.#wrote(reply).deleted);
  }

  /** Changes metadata without embedding anything, and returns how many documents were found. */
  async updateMetadata(target: types.Target, options: types.UpdateMetadataOptions): Promise<number> {
    check.callOptions(options, "set", "remove", "replace");
    const change = {
      replace: check.optional(options, "replace", check.flag),
      remove: check.optional(options, "remove", check.texts),
      set: check.optional(options, "set", encodeFields),
    };
    const chosen = encodeTarget(target);
    if (!chosen) return 0;
    const reply = await this.#transport.unary(
      "updateMetadata",
      { collection: this.name, ...chosen, ...change },
      options,
    );
    return Number(this.#wrote(reply).updated);
  }

  /** The best passages, as an array that also has the search's `stats`. */
  async search(query: types.Query, options: types.SearchOptions = {}): Promise<Hits> {
    let result: Hits | undefined;
    for await (const hits of this.#search(query, options, true)) {
      if (!hits.provisional) result = hits;
    }
    if (!result) throw new InternalError("the search ended without its result");
    return result;
  }

  /** As `search`, but first gives `provisional` hits. Each array takes the place of the one before. */
  searchStream(query: types.Query, options: types.SearchOptions = {}): AsyncGenerator<Hits | ProvisionalHits, void> {
    return this.#search(query, options, false);
  }

  /** Its settings, its counts and where its bytes are. */
  async info(options: types.CallOptions = {}): Promise<CollectionInfo> {
    check.callOptions(options);
    return collectionInfo(await this.#transport.unary("getCollection", { name: this.name }, options));
  }

  /** Builds or removes the keyword index, and returns once that is done. */
  async configure(options: { keywordIndex?: boolean } & types.CallOptions): Promise<CollectionInfo> {
    check.callOptions(options, "keywordIndex");
    const request = { name: this.name, keywordIndex: check.optional(options, "keywordIndex", check.flag) };
    return collectionInfo(await this.#transport.unary("updateCollection", request, options));
  }

  /** Returns once buffered writes are indexed and deleted text is gone from disk. */
  async compact(options: types.CallOptions = {}): Promise<CollectionInfo> {
    check.callOptions(options);
    return collectionInfo(await this.#transport.unary("compact", { collection: this.name }, options));
  }

  /** Starts moving to another model, or the default one, and returns at once. `info().reindex` shows the progress. */
  async reindex(model = "", options: types.CallOptions = {}): Promise<CollectionInfo> {
    check.callOptions(options);
    const request = { collection: this.name, model: check.text("the model", model) };
    return collectionInfo(await this.#transport.unary("reindex", request, options));
  }

  /** Reads every file against its checksums. */
  async verify(options: types.CallOptions = {}): Promise<VerifyReport> {
    check.callOptions(options);
    return plain(pb.VerifyResponseSchema, await this.#transport.unary("verify", { collection: this.name }, options));
  }

  /** Rebuilds it from its stored text. `discardUnreadable` gives up the documents in damaged blocks. */
  async repair(options: { discardUnreadable?: boolean } & types.CallOptions = {}): Promise<RepairReport> {
    check.callOptions(options, "discardUnreadable");
    const request = {
      collection: this.name,
      discardUnreadable: check.optional(options, "discardUnreadable", check.flag),
    };
    return plain(pb.RepairResponseSchema, await this.#transport.unary("repair", request, options));
  }

  /** Writes it as of one moment to a local tar file, whole or not at all. */
  async snapshot(path: string | URL, options: types.CallOptions = {}): Promise<void> {
    check.callOptions(options);
    const replies = this.#transport.stream("snapshot", { collection: this.name }, options);
    async function* pieces(): AsyncGenerator<Uint8Array> {
      for await (const { data } of replies) yield data;
    }
    await writeWhole(pathOf("the snapshot's path", path), pieces());
  }

  async *#search(
    query: types.Query,
    options: types.SearchOptions,
    skipProvisional: boolean,
  ): AsyncGenerator<Hits | ProvisionalHits, void> {
    const request = { search: searchRequest(this.name, query, options), skipProvisional };
    yield* searchUpdates(this.#transport.stream("searchStream", request, options));
  }

  #wrote<Reply extends { version: bigint }>(reply: Reply): Reply {
    this.#version = Math.max(this.#version, Number(reply.version));
    return reply;
  }
}

/** Nothing, if it is an empty list of ids. */
function encodeTarget(target: types.Target): { ids: string[] } | { filter: pb.Filter } | undefined {
  if (typeof target === "string" || check.isIterable(target)) {
    const ids = check.texts("ids", target);
    return ids.length > 0 ? { ids } : undefined;
  }
  if (!check.isPlainObject(target)) check.refuse("the target", "ids or { filter }", target);
  check.keys("the target", target, FILTER_KEYS);
  const filter = encodeFilter(target);
  if (!filter?.expression.trim())
    throw new InvalidArgumentError("the filter is blank, and that never means everything");
  return { filter };
}
