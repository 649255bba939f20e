// Metadata and filters between plain values and messages, with nothing rounded.
import { create } from "@bufbuild/protobuf";

import * as check from "./check.js";
import { InvalidArgumentError } from "./errors.js";
import * as pb from "./gen/featherdex/v1/core_pb.js";
import type { FilterOptions, Metadata, MetadataValue } from "./types.js";

/** The deepest that any server takes. It also ends a cycle. */
const MAX_DEPTH = 30;

export function encodeFields(what: string, fields: unknown, depth = 1): Record<string, pb.Value> {
  if (!check.isPlainObject(fields)) check.refuse(what, "a plain object", fields);
  const entries = Object.entries(fields).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    entries.map(([key, value]) => [check.text(`a key of ${what}`, key), encodeValue(`${what}.${key}`, value, depth)]),
  );
}

function encodeValue(what: string, value: unknown, depth: number): pb.Value {
  if (depth > MAX_DEPTH) throw new InvalidArgumentError(`${what} is nested over ${MAX_DEPTH} deep, or is circular`);
  return create(pb.ValueSchema, { kind: kindOf(what, value, depth) });
}

function kindOf(what: string, value: unknown, depth: number): pb.Value["kind"] {
  switch (typeof value) {
    case "boolean":
      return { case: "boolValue", value };
    case "string":
      return { case: "stringValue", value: check.text(what, value) };
    case "number":
      return Number.isSafeInteger(value) && !Object.is(value, -0)
        ? { case: "intValue", value: BigInt(value) }
        : { case: "doubleValue", value: check.real(what, value) };
    case "bigint":
      if (BigInt.asIntN(64, value) === value) return { case: "intValue", value };
      throw new InvalidArgumentError(`${what} is ${value}, which does not fit 64 signed bits; store it as a string`);
  }
  if (value === null) return { case: "nullValue", value: create(pb.NullSchema) };
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw new InvalidArgumentError(`${what} is an invalid Date`);
    return { case: "stringValue", value: value.toISOString() };
  }
  if (Array.isArray(value)) {
    const values = Array.from(value, (item, index) => encodeValue(`${what}[${index}]`, item, depth + 1));
    return { case: "listValue", value: create(pb.ValueListSchema, { values }) };
  }
  if (!check.isPlainObject(value)) check.refuse(what, "a JSON value, a bigint or a Date", value);
  return { case: "mapValue", value: create(pb.ValueMapSchema, { fields: encodeFields(what, value, depth + 1) }) };
}

export function decodeFields(fields: Record<string, pb.Value>): Metadata {
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, decodeValue(value)]));
}

function decodeValue({ kind }: pb.Value): MetadataValue {
  switch (kind.case) {
    case "intValue":
      return Number.isSafeInteger(Number(kind.value)) ? Number(kind.value) : kind.value;
    case "listValue":
      return kind.value.values.map(decodeValue);
    case "mapValue":
      return decodeFields(kind.value.fields);
    case "nullValue":
    case undefined:
      return null;
    default:
      return kind.value;
  }
}

export const FILTER_KEYS = ["filter", "parameters"] as const;

export function encodeFilter(options: FilterOptions): pb.Filter | undefined {
  const expression = check.optional(options, "filter", check.text);
  const parameters = check.optional(options, "parameters", encodeFields) ?? {};
  if (!expression && Object.keys(parameters).length > 0) {
    throw new InvalidArgumentError("there are parameters, but no filter that uses them");
  }
  return expression ? create(pb.FilterSchema, { expression, parameters }) : undefined;
}
