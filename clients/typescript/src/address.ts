// Where a server is, and what proves each side to the other.
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";

import { type ChannelCredentials, type ChannelOptions, credentials } from "@grpc/grpc-js";

import * as check from "./check.js";
import { InvalidArgumentError } from "./errors.js";
import type { ConnectOptions } from "./types.js";

const NO_PROXY = { "grpc.enable_http_proxy": 0 };
/** grpc-js would send an IP address as the TLS server name, which Node deprecates. */
const NO_SERVER_NAME = { "grpc.ssl_target_name_override": "unnamed.invalid" };

export interface Address {
  url: string;
  target: string;
  channelOptions: ChannelOptions;
  credentials: ChannelCredentials;
  apiKey: string | undefined;
}

export function addressOf(given: string | URL, options: ConnectOptions): Address {
  const url = parseUrl(given instanceof URL ? given.href : check.text("the URL", given));
  const isTls = url.protocol === "https:";
  const apiKey = (check.optional(options, "apiKey", check.text) ?? process.env.FEATHERDEX_API_KEY)?.trim();
  if (apiKey && !/^[ -~]+$/.test(apiKey)) {
    throw new InvalidArgumentError("the API key has characters that no header can carry");
  }
  const host = url.hostname.replace(/^\[|]$/g, "");
  const isLoopback = /^(localhost|127(\.\d+){3}|::1)$/.test(host);
  return {
    url: url.origin,
    target: `dns:///${url.hostname}:${url.port || (isTls ? 443 : 80)}`,
    channelOptions: { ...(isLoopback && NO_PROXY), ...(isTls && isIP(host) > 0 && NO_SERVER_NAME) },
    credentials: credentialsOf(host, isTls, options),
    apiKey,
  };
}

/** No variable of the environment applies to a private server. */
export function privateAddress(url: string, apiKey: string): Address {
  return {
    url,
    target: `ipv4:${new URL(url).host}`,
    channelOptions: NO_PROXY,
    credentials: credentials.createInsecure(),
    apiKey,
  };
}

function parseUrl(given: string): URL {
  const full = given.includes("://") ? given : `http://${given}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (url && ["http:", "https:"].includes(url.protocol) && url.href === `${url.origin}/`) return url;
  // The URL is not repeated, since it may hold a password.
  throw new InvalidArgumentError("the URL must be http://HOST:PORT or https://HOST:PORT, with no user, path or query");
}

function credentialsOf(host: string, isTls: boolean, options: ConnectOptions): ChannelCredentials {
  const read = (what: string, value: unknown): Buffer | undefined => (value === undefined ? value : pem(what, value));
  // These two are also a server's settings, so with a plain URL they are no sign of a mistake.
  const variable = (name: string): string | undefined => (isTls && process.env[`FEATHERDEX_TLS_${name}`]) || undefined;
  const ca = read("tlsCa", options.tlsCa ?? (process.env.FEATHERDEX_TLS_CA || undefined));
  const cert = read("tlsCert", options.tlsCert ?? variable("CERT"));
  const key = read("tlsKey", options.tlsKey ?? variable("KEY"));
  if (!isTls) {
    if (ca || cert || key) throw new InvalidArgumentError("a TLS option is set, so the URL must start with https://");
    return credentials.createInsecure();
  }
  if (!cert !== !key) throw new InvalidArgumentError("tlsCert and tlsKey must be given together");
  try {
    // The certificate must be for the URL's host, whatever server name was sent.
    return credentials.createSsl(ca, key, cert, { checkServerIdentity: (_, peer) => checkServerIdentity(host, peer) });
  } catch (cause) {
    throw new InvalidArgumentError(`cannot use tlsCert and tlsKey: ${(cause as Error).message}`, { cause });
  }
}

function pem(what: string, value: unknown): Buffer {
  const isPem = (it: string | Buffer): boolean => it.includes("-----BEGIN ");
  let bytes: Buffer;
  // PEM text is taken too, or a private key would be printed as a path that cannot be read.
  if (value instanceof Uint8Array || isPem(check.text(what, value))) {
    bytes = Buffer.from(value as Uint8Array | string);
  } else {
    try {
      bytes = readFileSync(value as string);
    } catch (cause) {
      throw new InvalidArgumentError(`cannot read ${what}: ${(cause as Error).message}`, { cause });
    }
  }
  if (!isPem(bytes)) throw new InvalidArgumentError(`${what} is not in the PEM format`);
  return bytes;
}
