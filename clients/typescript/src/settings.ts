// A private server's settings, as variables: other users can read a command line, and some are secrets.
import * as check from "./check.js";
import { InvalidArgumentError } from "./errors.js";
import type { Settings } from "./types.js";

const PREFIX = "FEATHERDEX_";
/** These make it private, so neither settings nor variables meant for another server change them. */
const FIXED = ["DATA_DIR", "LISTEN", "API_KEY", "TLS_CERT", "TLS_KEY", "TLS_CLIENT_CA"].map((name) => PREFIX + name);
/** Inherited, these would put the data in another server's store, or be refused for want of one. */
const ONLY_IF_GIVEN = [
  "CONFIG",
  "STORE",
  "READ_ONLY",
  "STORE_CACHE",
  "OPEN_MEMORY",
  "CLOSE_SECONDS",
  "REFRESH_SECONDS",
  "GRACE_SECONDS",
].map((name) => PREFIX + name);
const MODEL_SETTING = /^settings\.models(?:__|\.)(.*)(?:__|\.)[a-z]\w*$/is;
/** The server reads a variable's name in lower case, and splits it at "." and "__". */
const INTACT_NAME = /^[a-z0-9-]+(_[a-z0-9-]+)*$/;
/** It skips variables that look like those that Kubernetes sets. */
const SKIPPED_NAME = /(^|_)(port(_|$)|service_(host|port))/;

export function environmentOf(settings: Settings, apiKey: string): NodeJS.ProcessEnv {
  const dropped = [...FIXED, ...ONLY_IF_GIVEN];
  const inherited = Object.entries(process.env).filter(([name]) => !dropped.includes(name.toUpperCase()));
  return Object.fromEntries([...inherited, ...variables("settings", settings, PREFIX), [`${PREFIX}API_KEY`, apiKey]]);
}

function* variables(what: string, settings: unknown, prefix: string): Generator<[string, string]> {
  if (!check.isPlainObject(settings)) check.refuse(what, "a plain object", settings);
  for (const [key, value] of Object.entries(settings)) {
    if (value === undefined) continue;
    if (!check.isPlainObject(value)) checkModelName(`${what}.${key}`);
    const name = prefix + key.replace(/(?<=[a-z])(?=[A-Z])/g, "_").toUpperCase();
    if (FIXED.includes(name)) throw new InvalidArgumentError(`a private server chooses its own ${key}`);
    if (check.isPlainObject(value)) yield* variables(`${what}.${key}`, value, `${name}__`);
    else
      yield [
        name,
        [value]
          .flat()
          .map((item) => scalar(`${what}.${key}`, item))
          .join(","),
      ];
  }
}

function checkModelName(setting: string): void {
  const name = MODEL_SETTING.exec(setting)?.[1];
  if (name === undefined || (INTACT_NAME.test(name) && !SKIPPED_NAME.test(name))) return;
  throw new InvalidArgumentError(
    `the model name ${JSON.stringify(name)} would not reach the server intact. Choose one like "bge-small", ` +
      'or declare it in a settings file: settings: { config: "featherdex.toml" }',
  );
}

function scalar(what: string, value: unknown): string {
  const isScalar = ["string", "number", "boolean"].includes(typeof value);
  return isScalar ? String(value) : check.refuse(what, "a string, number or boolean, or a list of those", value);
}
