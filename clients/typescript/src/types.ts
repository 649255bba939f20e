// What callers pass in, and the documents that come back.

/** An integer is a `bigint` only where a `number` could not hold it exactly. */
export type MetadataValue = null | boolean | number | bigint | string | MetadataValue[] | Metadata;
export interface Metadata {
  [key: string]: MetadataValue;
}

/**
 * A plain object of JSON values, bigints and Dates. A Date is stored as its ISO string, and an
 * `undefined` property is left out. It is checked when it is sent, so that any interface fits.
 */
export type MetadataInput = object;

export interface Document {
  id: string;
  text: string;
  metadata: Metadata;
}

/** A document without its text. */
export interface DocumentDigest {
  id: string;
  /** Of the text's UTF-8, in hexadecimal. */
  sha256: string;
  metadata: Metadata;
}

/** A string is a document with that text. A missing id is made up. */
export type DocumentInput = string | { id?: string; text: string; metadata?: MetadataInput };

/** One id, or several. */
export type Ids = string | Iterable<string>;

/** Ids, or the documents that match a filter. */
export type Target = Ids | { filter: string; parameters?: MetadataInput };

export interface ClientOptions {
  /** Milliseconds that a call may take with its retries. There is no limit by default. */
  timeoutMs?: number;
  /** How often a call that is safe to repeat is tried again, if the server is away or busy. 4 by default. */
  retries?: number;
}

/** The key and the files default to `FEATHERDEX_API_KEY`, `FEATHERDEX_TLS_CA` and so on. */
export interface ConnectOptions extends ClientOptions {
  apiKey?: string;
  /** The authorities to trust, in place of Node's: a PEM file's path, or its bytes. */
  tlsCa?: string | Uint8Array;
  /** This client's certificate and key, for mutual TLS: PEM files' paths, or their bytes. */
  tlsCert?: string | Uint8Array;
  tlsKey?: string | Uint8Array;
}

export interface Settings {
  [name: string]: string | number | boolean | readonly (string | number)[] | Settings | undefined;
}

export interface OpenOptions extends ClientOptions {
  /** The `featherdex` program, if it is not on the PATH. */
  binary?: string;
  /** Those of `featherdex serve`, such as `{ cpuWorkers: 2 }`. */
  settings?: Settings;
  /** Gives up the start, which may have to fetch a model. */
  signal?: AbortSignal;
}

export interface CallOptions {
  /** Milliseconds, in place of the client's. It counts anew for each batch of `add` and page of `documents`. */
  timeoutMs?: number;
  signal?: AbortSignal;
}

export interface FilterOptions {
  /** An SQL condition over metadata, such as `year >= :since`. */
  filter?: string;
  /** The values of its `:name` parameters. Pass users' text here. */
  parameters?: MetadataInput;
}

export interface CreateOptions extends CallOptions {
  /** A model known to the server; its default when unset. */
  model?: string;
  /** Whether long text is split into passages, the default, or only its start is embedded. */
  longText?: "split" | "truncate";
  /** The index's storage budget as a share of the raw text, such as 0.05. */
  indexBudget?: number;
  /** Needed for keyword and hybrid search. */
  keywordIndex?: boolean;
  /** Disk to spend on exact embeddings of the graph's hubs. */
  hubCacheBytes?: number;
}

export interface CollectionOptions extends CreateOptions {
  /** Creates it if it is missing. One that exists must agree with the settings that are given. */
  create?: boolean;
}

export interface AddOptions extends CallOptions {
  /** The most documents in one call; 256 by default. */
  batchSize?: number;
  /** The most bytes in one call, unless one document is larger; 1 MiB by default. */
  batchBytes?: number;
  /** Called after each batch, with the number of documents stored so far. */
  onProgress?: (added: number) => unknown;
}

export interface AddFileOptions extends CallOptions {
  /** It tells the format, and ids are made from it. The absolute path by default; bytes need one. */
  name?: string;
  /** Called after each batch, with the number of documents stored so far. */
  onProgress?: (added: number) => unknown;
}

export interface ListOptions extends CallOptions, FilterOptions {
  /** Documents in one call; 100 by default and 1,000 at most. */
  pageSize?: number;
}

/** The changes apply in the order of these fields. */
export interface UpdateMetadataOptions extends CallOptions {
  /** Drops all keys. */
  replace?: boolean;
  remove?: string | Iterable<string>;
  set?: MetadataInput;
}

/** Words, or the id of a document to find others like it. */
export type Query = string | { similarTo: string };

/** An option that the chosen mode or strategy does not use is refused. */
export interface SearchOptions extends CallOptions, FilterOptions {
  /** Passages to return; 10 by default. */
  k?: number;
  /** The last two need a keyword index. */
  mode?: "semantic" | "keyword" | "hybrid";
  /** The share of the true top k wanted on average; 0.95 by default. */
  targetRecall?: number;
  /** Hybrid: how much the words count against the meaning, from 0 to 1. */
  keywordWeight?: number;
  /** A cross-encoder that orders the hits. */
  rerank?: string;
  /** The passages that it chooses from. */
  rerankCandidates?: number;
  /** The most hits from one document. */
  maxPerDocument?: number;
  /** Passages to give on each side of a hit, in `before` and `after`. */
  context?: number;
  /** Hits with a lower score are left out. */
  minScore?: number;
  /** More collections of the same model, searched as one with this. */
  otherCollections?: string | Iterable<string>;
  /** A writer's `collection.version`. A replica that is behind it catches up first. */
  minVersion?: number;
  /** How a semantic search chooses the passages to recompute. */
  strategy?: "adaptive" | "two_level" | "best_first" | "codes_only" | "exhaustive";
  /** The width of the walk in each graph. */
  ef?: number;
  /** Two-level: the share of the nodes seen that is recomputed. */
  alpha?: number;
  /** Two-level and best-first: passages to collect before recomputing them together. */
  batchSize?: number;
  /** The most embeddings the search may need. */
  maxRecomputes?: number;
  /** Neither reads nor fills the embedding caches. */
  skipCache?: boolean;
}
