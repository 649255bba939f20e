// Makes a search's request, and joins its replies into whole hits.
import * as check from "./check.js";
import { InvalidArgumentError } from "./errors.js";
import * as pb from "./gen/featherdex/v1/core_pb.js";
import { encodeFilter, FILTER_KEYS } from "./metadata.js";
import { type Hit, type Hits, plain, type ProvisionalHits } from "./replies.js";
import type { Request } from "./transport.js";
import type { CallOptions, FilterOptions, Query, SearchOptions } from "./types.js";

/** The options that are fields of the request, each with what checks and converts it. */
const OPTIONS = {
  k: check.whole,
  mode: check.choice({
    semantic: pb.SearchMode.SEMANTIC,
    keyword: pb.SearchMode.KEYWORD,
    hybrid: pb.SearchMode.HYBRID,
  }),
  targetRecall: check.real,
  keywordWeight: check.real,

  maxPerDocument: check.whole,
  context: check.whole,
  minScore: check.real,
  otherCollections: check.texts,
  minVersion: check.wide,
  strategy: check.choice({
    adaptive: pb.SearchStrategy.ADAPTIVE,
    two_level: pb.SearchStrategy.TWO_LEVEL,
    best_first: pb.SearchStrategy.BEST_FIRST,
    codes_only: pb.SearchStrategy.CODES_ONLY,
    exhaustive: pb.SearchStrategy.EXHAUSTIVE,
  }),
  ef: check.whole,
  alpha: check.real,
  batchSize: check.whole,
  maxRecomputes: check.whole,
  skipCache: check.flag,
} satisfies {
  [Key in Exclude<keyof SearchOptions, keyof (FilterOptions & CallOptions) | `rerank${string}`>]: (
    what: string,
    value: unknown,
  ) => Request<"search">[Key];
};

export function searchRequest(collection: string, query: Query, options: SearchOptions): Request<"search"> {
  const names = Object.keys(OPTIONS) as (keyof typeof OPTIONS)[];
  check.callOptions(options, ...FILTER_KEYS, ...names, "rerank", "rerankCandidates");
  const fields = names.map(
    (name) => [name, check.optional<SearchOptions, unknown>(options, name, OPTIONS[name])] as const,
  );
  return {
    ...Object.fromEntries(fields),
    collection,
    input: encodeQuery(query),
    filter: encodeFilter(options),
    rerank: encodeRerank(options),
  };
}

function encodeQuery(query: Query): pb.SearchRequest["input"] {
  if (!check.isPlainObject(query)) return { case: "query", value: check.text("the query", query) };
  check.keys("the query", query, ["similarTo"]);
  return { case: "similarTo", value: check.text("similarTo", query.similarTo) };
}

function encodeRerank(options: SearchOptions): Request<"search">["rerank"] {
  const model = check.optional(options, "rerank", check.text);
  const candidates = check.optional(options, "rerankCandidates", check.whole);
  if (model !== undefined) return { model, candidates };
  if (candidates !== undefined) throw new InvalidArgumentError("rerankCandidates needs rerank, which names the model");
  return undefined;
}

function withStats(hits: Hit[], stats: pb.SearchStats | undefined): Hits | ProvisionalHits {
  const properties = { provisional: { value: !stats }, stats: { value: stats && plain(pb.SearchStatsSchema, stats) } };
  return Object.defineProperties([...hits], properties) as Hits | ProvisionalHits;
}

export async function* searchUpdates(
  replies: AsyncIterable<pb.SearchStreamResponse>,
): AsyncGenerator<Hits | ProvisionalHits, void> {
  let [hits, wasProvisional, begun] = [[] as Hit[], false, undefined as Hit | undefined];
  for await (const reply of replies) {
    if (reply.provisional !== wasProvisional) [hits, wasProvisional] = [[], reply.provisional];
    for (const piece of reply.hits) {
      if (begun) begun.text += piece.text;
      else hits.push(plain(pb.HitSchema, piece));
      begun = undefined;
    }
    begun = reply.continues ? hits.at(-1) : undefined;
    // No message says that it is the last provisional one, so each gives all of them so far.
    if (reply.stats || (reply.provisional && !begun)) yield withStats(hits, reply.stats);
  }
}
