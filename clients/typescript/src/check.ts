// Checks on arguments, for callers whom no compiler checked.
import { InvalidArgumentError } from "./errors.js";

const MAX_UINT32 = 2 ** 32 - 1;

export function describe(value: unknown): string {
  if (value === null || value === undefined || typeof value === "number") return String(value);
  if (typeof value === "object") return `a value of type ${value.constructor?.name ?? "Object"}`;
  return `a ${typeof value}`;
}

export function refuse(what: string, wanted: string, value: unknown): never {
  throw new InvalidArgumentError(`${what} must be ${wanted}, not ${describe(value)}`);
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  // Not a comparison with Object.prototype, which differs between realms such as Jest's.
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function text(what: string, value: unknown): string {
  if (typeof value !== "string") refuse(what, "a string", value);
  // UTF-8 would silently put U+FFFD in its place.
  if (!value.isWellFormed()) {
    throw new InvalidArgumentError(`${what} has half of a surrogate pair; toWellFormed() replaces those`);
  }
  return value;
}

export function flag(what: string, value: unknown): boolean {
  return typeof value === "boolean" ? value : refuse(what, "true or false", value);
}

export function real(what: string, value: unknown): number {
  return typeof value === "number" && Number.isFinite(value) ? value : refuse(what, "a finite number", value);
}

export function whole(what: string, value: unknown, least = 0, most = MAX_UINT32): number {
  const fits = typeof value === "number" && Number.isInteger(value) && value >= least && value <= most;
  return fits ? value : refuse(what, `a whole number from ${least} to ${most}`, value);
}

export function positive(what: string, value: unknown): number {
  return whole(what, value, 1);
}

export function wide(what: string, value: unknown): bigint {
  return BigInt(whole(what, value, 0, Number.MAX_SAFE_INTEGER));
}

export function callback(what: string, value: unknown): void {
  if (typeof value !== "function") refuse(what, "a function", value);
}

export function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.iterator in value;
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.asyncIterator in value;
}

/** A bare string is one item, and not its characters. */
export function texts(what: string, value: unknown): string[] {
  if (typeof value === "string") return [text(what, value)];
  if (!isIterable(value)) refuse(what, "a string or an iterable of strings", value);
  return Array.from(value, (item, index) => text(`${what}[${index}]`, item));
}

export function choice<T>(choices: Record<string, T>): (what: string, value: unknown) => T {
  return (what, value) => {
    if (Object.hasOwn(choices, text(what, value))) return choices[value as string] as T;
    const names = Object.keys(choices).join(", ");
    throw new InvalidArgumentError(`${what} must be one of ${names}, not ${JSON.stringify(value)}`);
  };
}

/** Checks the property `name`, if it is set. */
export function optional<O, T>(
  options: O,
  name: keyof O & string,
  check: (what: string, value: unknown) => T,
): T | undefined {
  return options[name] === undefined ? undefined : check(name, options[name]);
}

/** A misspelt key is refused, since ignoring one such as `filter` gives wrong results. */
export function keys<O>(what: string, value: O, known: readonly (keyof O & string)[]): void {
  const isObject = typeof value === "object" && value !== null && !isIterable(value);
  if (!isObject || value instanceof Promise) refuse(what, "an object", value);
  const unknown = Object.keys(value).find((key) => !(known as readonly string[]).includes(key));
  if (unknown !== undefined) {
    throw new InvalidArgumentError(`unknown key ${JSON.stringify(unknown)} in ${what}; known are ${known.join(", ")}`);
  }
}

/** The options of a call, which may have `own` besides `timeoutMs` and `signal`. */
export function callOptions<O extends { timeoutMs?: unknown; signal?: unknown }>(
  options: O,
  ...own: (keyof O & string)[]
): void {
  keys("the options", options, [...own, "timeoutMs", "signal"]);
  optional(options, "timeoutMs", milliseconds);
  const { signal } = options;
  if (signal !== undefined && !(signal instanceof AbortSignal)) refuse("signal", "an AbortSignal", signal);
}

export function milliseconds(what: string, value: unknown): number {
  return typeof value === "number" && value >= 0 ? value : refuse(what, "a number of milliseconds", value);
}
