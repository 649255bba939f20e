// A private server's settings, as variables: other users can read a command line, and some are secrets.
import * as check from "./check.js";
import { InvalidArgumentError } from "./errors.js";
import type { Settings } from "./types.js";

const PREFIX = "FEATHERDEX_";
/** These make it private, so neither settings nor variables meant for another server change them. */
const FIXED = ["DATA_DIR", "LISTEN", "API_KEY", "TLS_CERT", "TLS_KEY", "TLS_CLIENT_CA"].map((name) => PREFIX + name);

export function environmentOf(settings: Settings, apiKey: string): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !FIXED.includes(name));
  return Object.fromEntries([...inherited, ...variables("settings", settings, PREFIX), [`${PREFIX}API_KEY`, apiKey]]);
}

function* variables(what: string, settings: unknown, prefix: string): Generator<[string, string]> {
  if (!check.isPlainObject(settings)) check.refuse(what, "a plain object", settings);
  for (const [key, value] of Object.entries(settings)) {
    // A model's name is the user's own word, and is not camel case.
    const words = what === "settings.models" ? key : key.replace(/(?<=[a-z])(?=[A-Z])/g, "_");
    const name = prefix + words.toUpperCase();
    if (value === undefined) continue;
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

function scalar(what: string, value: unknown): string {
  const isScalar = ["string", "number", "boolean"].includes(typeof value);
  return isScalar ? String(value) : check.refuse(what, "a string, number or boolean, or a list of those", value);
}
