// gRPC calls with a key, a deadline, cancellation and retries.
import { create, type DescMessage, type DescMethod, fromBinary, toBinary } from "@bufbuild/protobuf";
import type { MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { Client as GrpcClient, Metadata, status } from "@grpc/grpc-js";

import type { Address } from "./address.js";
import * as check from "./check.js";
import { CancelledError, FailedPreconditionError, type FeatherdexError } from "./errors.js";
import { SearchService } from "./gen/featherdex/v1/core_pb.js";
import { errorOfSignal, errorOfStatus, isStatus } from "./failures.js";
import { onAbort } from "./signals.js";
import type { CallOptions, ClientOptions } from "./types.js";

type Methods = typeof SearchService.method;
type Name = keyof Methods;
export type Request<N extends Name> = MessageInitShape<Methods[N]["input"]>;
export type Reply<N extends Name> = MessageShape<Methods[N]["output"]>;

/**
 * Repeating these changes neither the data nor the answer. Every Add of this client names its ids,
 * and those of AddFile follow from the file's name and content.
 */
const SAFE_TO_REPEAT = new Set<Name>([
  "getServer",
  "getCollection",
  "listCollections",
  "updateCollection",
  "add",
  "addFile",
  "getStream",
  "listDocuments",
  "count",
  "searchStream",
  "compact",
  "verify",
  "snapshot",
]);
const PASSING_FAILURES = new Set([status.UNAVAILABLE, status.RESOURCE_EXHAUSTED]);
const DEFAULT_RETRIES = 4;
const FIRST_PAUSE_MS = 200;
const LONGEST_PAUSE_MS = 5000;
/** Node's timers cannot wait longer, which is 24 days. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

const CHANNEL_OPTIONS = {
  "grpc.max_receive_message_length": -1,
  // Otherwise a restarted server might not be tried again for two minutes.
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1000,
  // Notices a host that vanished during a call without a deadline.
  "grpc.keepalive_time_ms": 60_000,
  "grpc.keepalive_timeout_ms": 60_000,
  "grpc.service_config_disable_resolution": 1,
  "grpc.use_local_subchannel_pool": 1,
};

export interface Policy {
  timeoutMs: number;
  retries: number;
}

export function policyOf(options: ClientOptions): Policy {
  return {
    timeoutMs: check.optional(options, "timeoutMs", check.milliseconds) ?? Infinity,
    retries: check.optional(options, "retries", check.whole) ?? DEFAULT_RETRIES,
  };
}

export class Transport {
  readonly url: string;
  readonly #client: GrpcClient;
  readonly #headers = new Metadata();
  readonly #policy: Policy;
  readonly #whyGone: (() => FeatherdexError | undefined) | undefined;
  /** Each ends a call or a pause that is under way. */
  readonly #stoppers = new Set<() => void>();
  #isClosed = false;

  /** `whyGone` gives an error once the server is known to be gone for good. */
  constructor(address: Address, policy: Policy, whyGone?: () => FeatherdexError | undefined) {
    this.url = address.url;
    this.#policy = policy;
    this.#whyGone = whyGone;
    if (address.apiKey) this.#headers.set("authorization", `Bearer ${address.apiKey}`);

    this.#client = new GrpcClient(address.target, address.credentials, {
      ...CHANNEL_OPTIONS,
      ...address.channelOptions,
    });
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    for (const stop of this.#stoppers) stop();
    this.#client.close();
  }

  /** The reply of a call that has exactly one. */
  async unary<N extends Name>(name: N, request: Request<N>, options: CallOptions): Promise<Reply<N>> {
    const deadline = this.#deadline(options);
    for (let attempt = 0; ; attempt++) {
      this.#checkUsable(options);
      let release = (): void => {};
      try {
        return await new Promise<Reply<N>>((resolve, reject) => {
          const call = this.#client.makeUnaryRequest(
            ...codec(name),
            request,
            this.#headers,
            { deadline },
            (error, reply) => (reply ? resolve(reply) : reject(error)),
          );
          release = this.#stopOnAbort(options, () => call.cancel());
        });
      } catch (error) {
        await this.#pauseOrThrow(error, SAFE_TO_REPEAT.has(name), attempt, deadline, options);
      } finally {
        release();
      }
    }
  }

  /** It is retried only until its first reply. Leaving it early cancels the call. */
  async *stream<N extends Name>(name: N, request: Request<N>, options: CallOptions): AsyncGenerator<Reply<N>> {
    const deadline = this.#deadline(options);
    for (let attempt = 0, hasBegun = false; ; attempt++) {
      this.#checkUsable(options);
      const call = this.#client.makeServerStreamRequest(...codec(name), request, this.#headers, { deadline });
      const release = this.#stopOnAbort(options, () => call.cancel());
      // Cancelling emits an error after the loop has left, which would end the process if unheard.
      call.on("error", () => {});
      try {
        for await (const reply of call) {
          hasBegun = true;
          yield reply as Reply<N>;
        }
        return;
      } catch (error) {
        await this.#pauseOrThrow(error, SAFE_TO_REPEAT.has(name) && !hasBegun, attempt, deadline, options);
      } finally {
        release();
        call.cancel();
      }
    }
  }

  /** If `requests` throws, the call is cancelled and that error is passed on. */
  async upload<N extends Name>(name: N, requests: AsyncIterable<Request<N>>, options: CallOptions): Promise<Reply<N>> {
    this.#checkUsable(options);
    let [release, isOver] = [(): void => {}, false];
    try {
      return await new Promise<Reply<N>>((resolve, reject) => {
        const call = this.#client.makeClientStreamRequest(
          ...codec(name),
          this.#headers,
          { deadline: this.#deadline(options) },
          (error, reply) => (reply ? resolve(reply) : reject(error)),
        );
        release = this.#stopOnAbort(options, () => call.cancel());
        const over = new Promise((done) => call.on("status", done));
        const send = async (): Promise<void> => {
          for await (const request of requests) {
            if (isOver) return;
            await Promise.race([new Promise((done) => call.write(request, done)), over]);
          }
          call.end();
        };
        send().catch((error: unknown) => {
          reject(error);
          call.cancel();
        });
      });
    } catch (error) {
      throw this.#explain(error, options);
    } finally {
      isOver = true;
      release();
    }
  }

  #deadline(options: CallOptions): number {
    const timeoutMs = options.timeoutMs ?? this.#policy.timeoutMs;
    return timeoutMs > LONGEST_TIMEOUT_MS ? Infinity : Date.now() + Math.ceil(timeoutMs);
  }

  #checkUsable({ signal }: CallOptions): void {
    if (this.#isClosed) throw new FailedPreconditionError("the client is closed");
    if (signal?.aborted) throw errorOfSignal(signal);
    const gone = this.#whyGone?.();
    if (gone) throw gone;
  }

  /** Returns a function that forgets `stop` again. */
  #stopOnAbort({ signal }: CallOptions, stop: () => void): () => void {
    this.#stoppers.add(stop);
    const forget = onAbort(signal, stop);
    return () => {
      this.#stoppers.delete(stop);
      forget();
    };
  }

  #explain(error: unknown, { signal }: CallOptions): unknown {
    if (!isStatus(error)) return error;
    if (signal?.aborted) return errorOfSignal(signal);
    if (this.#isClosed) return new CancelledError("the client was closed during the call");
    return this.#whyGone?.() ?? errorOfStatus(error, this.url);
  }

  async #pauseOrThrow(
    error: unknown,
    isSafe: boolean,
    attempt: number,
    deadline: number,
    options: CallOptions,
  ): Promise<void> {
    const pause = Math.min(FIRST_PAUSE_MS * 2 ** attempt, LONGEST_PAUSE_MS) * (0.5 + Math.random() / 2);
    const mayPass = isStatus(error) && PASSING_FAILURES.has(error.code);
    const isWanted = !this.#isClosed && !options.signal?.aborted;
    if (!(isSafe && mayPass && isWanted && attempt < this.#policy.retries && Date.now() + pause < deadline)) {
      throw this.#explain(error, options);
    }
    await new Promise<void>((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        release();
        resolve();
      };
      const timer = setTimeout(end, pause);
      const release = this.#stopOnAbort(options, end);
    });
  }
}

function codec<N extends Name>(name: N): [string, (request: Request<N>) => Buffer, (bytes: Buffer) => Reply<N>] {
  const method: DescMethod = SearchService.method[name];
  return [
    `/${SearchService.typeName}/${method.name}`,
    (request) => {
      const bytes = toBinary(method.input, create(method.input, request as MessageInitShape<DescMessage>));
      return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    },
    (bytes) => fromBinary(method.output, bytes) as Reply<N>,
  ];
}
