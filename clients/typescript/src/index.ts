export type { Collection } from "./collection.js";
export { type Client, connect, open } from "./client.js";
export * from "./errors.js";
export type {
  CollectionConfig,
  CollectionInfo,
  CollectionStats,
  FileReport,
  Hit,
  Hits,
  ListedCollection,
  ProvisionalHits,
  RepairReport,
  SearchStats,
  ServerStatus,
  VerifyReport,
} from "./replies.js";
export type * from "./types.js";
