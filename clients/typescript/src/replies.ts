// Replies as plain objects. Their types follow the .proto file, with its comments.
import type { DescField, DescMessage, MessageShape } from "@bufbuild/protobuf";

import * as pb from "./gen/featherdex/v1/core_pb.js";
import { decodeFields } from "./metadata.js";
import type { Metadata } from "./types.js";

type Plain<T> = T extends bigint
  ? number
  : T extends (infer Item)[]
    ? Plain<Item>[]
    : T extends object
      ? {
          [Key in keyof T as Exclude<Key, `$${string}`>]: Key extends "metadata"
            ? Metadata
            : Key extends "longText"
              ? "split" | "truncate"
              : Plain<T[Key]>;
        }
      : T;

export type CollectionConfig = Plain<pb.CollectionConfig>;
export type CollectionStats = Plain<pb.CollectionStats>;
/** One that cannot be opened, or is cold, has no `config` or `stats`. */
export type ListedCollection = Plain<pb.Collection>;
export type CollectionInfo = ListedCollection & { config: CollectionConfig; stats: CollectionStats };
export type ServerStatus = Plain<pb.GetServerResponse>;
export type FileReport = Plain<pb.AddFileResponse>;
export type VerifyReport = Plain<pb.VerifyResponse>;
export type RepairReport = Plain<pb.RepairResponse>;
/** A passage. `startByte` and `endByte` count bytes of UTF-8, and are no string indexes. */
export type Hit = Plain<pb.Hit>;
export type SearchStats = Plain<pb.SearchStats>;

/** An array, best first. Its two other properties are not enumerable. */
export type Hits = Hit[] & { readonly provisional: false; readonly stats: SearchStats };
/** A first guess, from the codes. */
export type ProvisionalHits = Hit[] & { readonly provisional: true; readonly stats: undefined };

export function plain<Schema extends DescMessage>(
  schema: Schema,
  message: MessageShape<Schema>,
): Plain<MessageShape<Schema>> {
  const result: Record<string, unknown> = {};
  for (const field of schema.fields) {
    const value = (message as Record<string, unknown>)[field.localName];
    if (value === undefined) continue;
    result[field.localName] = Array.isArray(value)
      ? value.map((it) => plainValue(field, it))
      : plainValue(field, value);
  }
  return result as Plain<MessageShape<Schema>>;
}

function plainValue(field: DescField, value: unknown): unknown {
  if (field.fieldKind === "map") return decodeFields(value as Record<string, pb.Value>);
  if (field.message) return plain(field.message, value as MessageShape<DescMessage>);
  if (field.enum === pb.LongTextSchema) return value === pb.LongText.TRUNCATE ? "truncate" : "split";
  return typeof value === "bigint" ? Number(value) : value;
}

export function collectionInfo(reply: { collection?: pb.Collection }): CollectionInfo {
  return plain(pb.CollectionSchema, reply.collection as pb.Collection) as CollectionInfo;
}
