"""Semantic, keyword and hybrid search on labelled data, and the keyword index's size."""

import time
from statistics import fmean, median

import dataset
import options
from collection import NAME, Collection
from metrics import NDCG_DEPTH, ndcg
from report import Json, table, write_json
from server import Server, serve


def switch_keywords(server: Server, is_on: bool) -> None:
    request = server.messages.UpdateCollectionRequest(name=NAME, keyword_index=is_on)
    server.stub.UpdateCollection(request)


def provisional_milliseconds(server: Server, query: str) -> float:
    search = server.messages.SearchRequest(collection=NAME, query=query, skip_cache=True)
    start = time.perf_counter()
    messages = server.stub.SearchStream(server.messages.SearchStreamRequest(search=search))
    next(messages)
    milliseconds = (time.perf_counter() - start) * 1e3
    list(messages)
    return milliseconds


def main() -> None:
    flags = options.parser(__doc__).parse_args()
    data = dataset.load(flags.folder, flags.queries, flags.limit_queries)
    results: Json = {}
    with serve(flags.binary, flags.data_dir, flags.workers) as server:
        collection = Collection(server, data, "truncate", flags.index_budget)
        switch_keywords(server, True)
        stats = collection.stats()
        share = stats.disk_usage.keyword_bytes / stats.raw_text_bytes
        for mode in ("semantic", "keyword", "hybrid"):
            option = f"SEARCH_MODE_{mode.upper()}"
            answers = [collection.search(it.text, k=NDCG_DEPTH, mode=option) for it in data.queries]
            rankings = [[hit.id for hit in answer.hits] for answer in answers]
            results[mode] = [
                ndcg(rankings, [query.labels for query in data.queries]),
                fmean(answer.embeddings for answer in answers),
                median(answer.milliseconds for answer in answers),
            ]
        early = median(provisional_milliseconds(server, query.text) for query in data.queries[:30])
        # The other benchmarks count a --data-dir's bytes.
        switch_keywords(server, False)
    rows = ([mode, f"{a:.3f}", f"{b:.1f}", f"{c:.1f} ms"] for mode, (a, b, c) in results.items())
    print(table(["Mode", "nDCG@10", "Recomputes", "Median"], rows))
    print(f"Keyword index: {share:.1%} of the raw text. Provisional hits after {early:.1f} ms.")
    if flags.out:
        write_json(flags.out, results | {"keyword_share": share, "provisional_ms": early})


if __name__ == "__main__":
    main()
