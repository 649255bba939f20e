/// <reference lib="esnext.disposable" preserve="true" />
import { resolve } from "node:path";

import { addressOf, privateAddress } from "./address.js";
import * as check from "./check.js";
import { Collection } from "./collection.js";
import {
  AlreadyExistsError,
  DataLossError,
  FailedPreconditionError,
  InvalidArgumentError,
  NotFoundError,
} from "./errors.js";
import { pathOf, piecesOf } from "./files.js";
import * as pb from "./gen/featherdex/v1/core_pb.js";
import { PrivateServer } from "./private-server.js";
import { type CollectionInfo, type ListedCollection, plain, type ServerStatus } from "./replies.js";
import { errorOfSignal } from "./failures.js";
import { policyOf, type Request, Transport } from "./transport.js";
import type { CallOptions, CollectionOptions, ConnectOptions, CreateOptions, OpenOptions } from "./types.js";

const DEFAULT_URL = "http://127.0.0.1:7433";
const CONFIG_KEYS = ["model", "longText", "indexBudget", "keywordIndex", "hubCacheBytes"] as const;

/** Reaches a server, by default that of `FEATHERDEX_URL` or the local one. The first call makes the connection. */
export function connect(url?: string | URL, options: ConnectOptions = {}): Client {
  check.keys("the options", options, ["apiKey", "tlsCa", "tlsCert", "tlsKey", "timeoutMs", "retries"]);
  const address = addressOf(url ?? (process.env.FEATHERDEX_URL || DEFAULT_URL), options);
  return new Client(new Transport(address, policyOf(options)));
}

/** Starts a private server on a folder. It stops on `close`, or when this process ends. */
export async function open(path: string | URL, options: OpenOptions = {}): Promise<Client> {
  check.keys("the options", options, ["binary", "settings", "timeoutMs", "retries", "signal"]);
  check.callOptions({ signal: options.signal });
  const policy = policyOf(options);
  if (options.signal?.aborted) throw errorOfSignal(options.signal);
  const server = new PrivateServer(
    resolve(pathOf("the folder's path", path)),
    check.optional(options, "binary", pathOf) ?? "featherdex",
    options.settings ?? {},
  );
  const address = privateAddress(await server.start(options.signal), server.apiKey);
  return new Client(new Transport(address, policy, () => server.whyGone()), server);
}

/** A server's collections. `connect` and `open` give one. */
export class Client {
  readonly #transport: Transport;
  readonly #server: PrivateServer | undefined;

  /** @internal */
  constructor(transport: Transport, server?: PrivateServer) {
    this.#transport = transport;
    this.#server = server;
  }

  get url(): string {
    return this.#transport.url;
  }

  /** Fails with NotFoundError if it is missing, unless `create` is set. */
  async collection(name: string, options: CollectionOptions = {}): Promise<Collection> {
    check.callOptions(options, "create", ...CONFIG_KEYS);
    const { create, ...createOptions } = options;
    check.optional(options, "create", check.flag);
    encodeConfig(options);
    const collection = new Collection(this.#transport, check.text("the collection's name", name));
    const info = () => collection.info({ timeoutMs: options.timeoutMs, signal: options.signal });
    try {
      // Looking comes first, since a key that may not create can still use one that exists.
      checkAgreement(await info(), options);
    } catch (error) {
      // Without this object it could not be repaired. Its other methods give the same error.
      if (error instanceof DataLossError) return collection;
      if (!(create && error instanceof NotFoundError)) throw error;
      await this.createCollection(name, createOptions).catch(async (error: unknown) => {
        if (!(error instanceof AlreadyExistsError)) throw error;
        checkAgreement(await info(), options);
      });
    }
    return collection;
  }

  /** Fails with AlreadyExistsError if there is one. */
  async createCollection(name: string, options: CreateOptions = {}): Promise<Collection> {
    check.callOptions(options, ...CONFIG_KEYS);
    const request = { name: check.text("the collection's name", name), config: encodeConfig(options) };
    await this.#transport.unary("createCollection", request, options);
    return new Collection(this.#transport, name);
  }

  /** All that the key may see. */
  async collections(options: CallOptions = {}): Promise<ListedCollection[]> {
    check.callOptions(options);
    const collections: ListedCollection[] = [];
    let pageToken = "";
    do {
      const page = await this.#transport.unary("listCollections", { pageToken }, options);
      collections.push(...page.collections.map((it) => plain(pb.CollectionSchema, it)));
      pageToken = page.nextPageToken;
    } while (pageToken);
    return collections;
  }

  /** Deletes it with all its documents. */
  async dropCollection(name: string, options: { missingOk?: boolean } & CallOptions = {}): Promise<void> {
    check.callOptions(options, "missingOk");
    const missingOk = check.optional(options, "missingOk", check.flag);
    try {
      await this.#transport.unary("dropCollection", { name: check.text("the collection's name", name) }, options);
    } catch (error) {
      if (!(missingOk && error instanceof NotFoundError)) throw error;
    }
  }

  /** Makes a new collection from a local snapshot file, and embeds nothing. */
  async restore(name: string, path: string | URL, options: CallOptions = {}): Promise<Collection> {
    check.callOptions(options);
    const [collection, file] = [check.text("the collection's name", name), pathOf("the snapshot's path", path)];
    async function* requests(): AsyncGenerator<Request<"restore">> {
      let isEmpty = true;
      for await (const data of piecesOf(file)) {
        isEmpty = false;
        yield { collection, data };
      }
      if (isEmpty) throw new InvalidArgumentError(`${file} is empty, and no snapshot`);
    }
    await this.#transport.upload("restore", requests(), options);
    return new Collection(this.#transport, name);
  }

  /** The server's version, models and workers. */
  async status(options: CallOptions = {}): Promise<ServerStatus> {
    check.callOptions(options);
    return plain(pb.GetServerResponseSchema, await this.#transport.unary("getServer", {}, options));
  }

  /** Cancels the calls under way. After `open`, it returns once the folder is free again. */
  async close(): Promise<void> {
    this.#transport.close();
    await this.#server?.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function encodeConfig(options: CreateOptions): Request<"createCollection">["config"] {
  const longText = check.choice({ split: pb.LongText.SPLIT, truncate: pb.LongText.TRUNCATE });
  return {
    model: check.optional(options, "model", check.text),
    longText: check.optional(options, "longText", longText),
    indexBudget: check.optional(options, "indexBudget", check.real),
    keywordIndex: check.optional(options, "keywordIndex", check.flag),
    hubCacheBytes: check.optional(options, "hubCacheBytes", check.wide),
  };
}

function checkAgreement({ name, config }: CollectionInfo, wanted: CreateOptions): void {
  const key = CONFIG_KEYS.find((key) => wanted[key] !== undefined && wanted[key] !== "" && wanted[key] !== config[key]);
  if (!key) return;
  const advice = { keywordIndex: "; configure() changes it", model: "; reindex() changes it" }[key as string] ?? "";
  throw new FailedPreconditionError(
    `the collection ${name} exists with ${key} ${config[key]}, not ${wanted[key]}${advice}`,
  );
}
