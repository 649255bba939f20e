"""Measures Featherdex on a BEIR folder: bytes, import rate, recall, recomputes, latency, nDCG."""

import argparse
import random
import time
import zlib
from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

import dataset
import options
import report
import vector_table
from collection import MAX_K, Collection, Passage
from dataset import Dataset
from encoder import IDENTITY, Encoder
from metrics import NDCG_DEPTH, ExactSearch, ndcg, top_documents
from report import Json, log
from server import serve

STAGES = ("query", "index", "text", "recompute", "total")


def main() -> None:
    flags = options.parser(__doc__)
    add = flags.add_argument
    add("--long-text", choices=["truncate", "split"], default="truncate")
    add("--targets", type=float, nargs="+", default=[0.90, 0.95, 0.99], help="target_recall values")
    add("--k", type=options.positive, nargs="+", default=[3, 10], help="passages a search returns")
    add(
        "--bare-sample",
        type=options.positive,
        default=1000,
        help="passages that bare ONNX Runtime is timed on (default: %(default)s)",
    )
    args = flags.parse_args()
    results = measure(args)
    if args.out:
        report.write_json(args.out, results)
    print(markdown(results))


def measure(args: argparse.Namespace) -> Json:
    data = dataset.load(args.folder, args.queries, args.limit_queries)
    encoder = Encoder(args.workers)
    with serve(args.binary, args.data_dir, args.workers) as server:
        collection = Collection(server, data, args.long_text, args.index_budget)
        sizes = measure_bytes(collection, data, report.folder_bytes(server.data_dir))
        if args.long_text == "split":
            passages, offered = collection.split_passages(), None
        else:
            passages = [
                Passage(document, 0, len(text.encode()), text)
                for document, text in zip(data.ids, data.texts, strict=True)
            ]
            offered = args.folder / "corpus.f16.npy"
        texts = [passage.text for passage in passages]
        imported = measure_import(collection, texts, args.bare_sample)

        exact = ExactSearch(
            vector_table.load(texts, encoder, args.work_dir, offered),
            encoder.embed([query.text for query in data.queries]),
            max(args.k),
        )
        rows = {(passage.document, passage.start): row for row, passage in enumerate(passages)}
        collection.warm_up()
        searches = [
            measure_search(collection, data, exact, rows, k, target)
            for k in args.k
            for target in args.targets
        ]
        return {
            "dataset": data.name,
            "documents": len(data.ids),
            "passages": len(passages),
            "queries": len(data.queries),
            "long_text": args.long_text,
            "index_budget": args.index_budget,
            "processor": report.processor(),
            "workers": args.workers,
            "encoder": IDENTITY,
            "bytes": sizes,
            "import": imported,
            "searches": searches,
            "ndcg_at_10": measure_ndcg(collection, data, exact, passages),
        }


def measure_bytes(collection: Collection, data: Dataset, folder: int) -> Json:
    stats = collection.stats()
    gzip = zlib.compressobj(level=9, wbits=31)
    gzipped = sum(len(gzip.compress(text.encode())) for text in data.texts) + len(gzip.flush())
    usage = stats.disk_usage
    return {
        "raw_text": stats.raw_text_bytes,
        "index": stats.index_bytes,
        "folder": folder,
        "gzip": gzipped,
        "stored_vectors": stats.stored_vector_bytes,
        "parts": {field.name: getattr(usage, field.name) for field in usage.DESCRIPTOR.fields},
        "smallest_index_budget": stats.smallest_index_budget or None,
    }


def measure_import(collection: Collection, texts: Sequence[str], sample_size: int) -> Json:
    record = collection.record
    # Timed once and kept with the import, so that both rates saw the machine in one state.
    if "bare_passages_per_second" not in record:
        sample = random.Random(0).sample(texts, min(sample_size, len(texts)))
        log(f"timing bare ONNX Runtime on {len(sample):,} passages")
        encoder = Encoder(record["workers"])
        start = time.perf_counter()
        encoder.embed(sample)
        rate = len(sample) / (time.perf_counter() - start)
        collection.remember({"bare_passages_per_second": rate, "bare_sample": len(sample)})
    return {key: value for key, value in collection.record.items() if key != "source"} | {
        "passages_per_second": len(texts) / record["seconds"],
        "embeddings_per_passage": record["write_embeddings"] / len(texts),
    }


def measure_search(
    collection: Collection,
    data: Dataset,
    exact: ExactSearch,
    rows: Mapping[tuple[str, int], int],
    k: int,
    target: float,
) -> Json:
    log(f"searching with k {k}, target_recall {target}")
    answers = [collection.search(query.text, k=k, target_recall=target) for query in data.queries]
    found = [[rows[hit.id, hit.start_byte] for hit in answer.hits] for answer in answers]
    latencies = [answer.milliseconds for answer in answers]
    return {
        "k": k,
        "target_recall": target,
        "recall": exact.recall(found, k),
        "embeddings": fmean(answer.embeddings for answer in answers),
        "median_ms": float(np.median(latencies)),
        "p95_ms": float(np.percentile(latencies, 95)),
        "mean_server_ms": {
            stage: fmean(getattr(answer.times, f"{stage}_micros") for answer in answers) / 1e3
            for stage in STAGES
        },
        # Near zero only if the server and the ground truth embed alike.
        "max_score_error": max(
            (
                abs(hit.score - float(score))
                for query, answer in enumerate(answers)
                for hit, score in zip(answer.hits, exact.scores(query, found[query]), strict=True)
            ),
            default=0.0,
        ),
    }


def measure_ndcg(
    collection: Collection, data: Dataset, exact: ExactSearch, passages: Sequence[Passage]
) -> Json | None:
    labels = [query.labels for query in data.queries]
    if not all(labels):
        return None
    log("searching with default settings, for nDCG")
    served = [search_documents(collection, query.text) for query in data.queries]
    ideal = [
        top_documents(passages[row].document for row in exact.ranking(query))
        for query in range(len(data.queries))
    ]
    return {"featherdex": ndcg(served, labels), "exact": ndcg(ideal, labels)}


def search_documents(collection: Collection, query: str) -> list[str]:
    # A split document can take several places, so ask for more until ten documents show.
    k = NDCG_DEPTH
    while True:
        hits = collection.search(query, k=k).hits
        documents = top_documents(hit.id for hit in hits)
        if len(documents) == NDCG_DEPTH or len(hits) < k or k == MAX_K:
            return documents
        k = min(k + k // 2, MAX_K)


def markdown(results: Json) -> str:
    sizes, imported, searches = results["bytes"], results["import"], results["searches"]
    budget = f", index_budget {results['index_budget']}" if results["index_budget"] else ""
    sections = [
        f"## {results['dataset']}",
        f"{results['documents']:,} documents, {results['passages']:,} passages "
        f"({results['long_text']}{budget}), {results['queries']:,} queries, cache off, "
        f"{results['workers']} workers on {results['processor']}.",
        report.table(
            ["Size", "Bytes", "Share of raw text", "Bytes a passage"],
            [
                [
                    label,
                    f"{sizes[key]:,}",
                    f"{sizes[key] / sizes['raw_text']:.1%}",
                    f"{sizes[key] / results['passages']:,.1f}",
                ]
                for label, key in [
                    ("Index", "index"),
                    ("Whole data folder", "folder"),
                    ("Raw text", "raw_text"),
                    ("Raw text, gzip -9", "gzip"),
                    ("float32 vectors, if stored", "stored_vectors"),
                ]
            ],
        ),
    ]
    if smallest := sizes["smallest_index_budget"]:
        sections.append(
            f"The index budget was not met; the smallest that can be is {smallest:.3f}."
        )
    rate, bare = imported["passages_per_second"], imported["bare_passages_per_second"]
    sections += [
        report.table(
            [
                "Import with Compact, s",
                "Passages/s",
                "Bare ONNX Runtime, passages/s",
                "Share of bare",
                "Embeddings a passage",
            ],
            [
                [
                    f"{imported['seconds']:.1f}",
                    f"{rate:.1f}",
                    f"{bare:.1f}",
                    f"{rate / bare:.0%}",
                    f"{imported['embeddings_per_passage']:.2f}",
                ]
            ],
        ),
        report.table(
            ["k", "Target", "Recall", "Embeddings", "Median ms", "p95 ms"]
            + [f"{stage.capitalize()} ms" for stage in STAGES],
            [
                [str(row["k"]), f"{row['target_recall']:g}", f"{row['recall']:.3f}"]
                + [f"{row[key]:.1f}" for key in ("embeddings", "median_ms", "p95_ms")]
                + [f"{row['mean_server_ms'][stage]:.2f}" for stage in STAGES]
                for row in searches
            ],
        ),
        "Median and p95 are the client's; the last five columns are means inside the server. "
        "The server's scores differ from the ground truth's by at most "
        f"{max(row['max_score_error'] for row in searches):.1e}.",
    ]
    if quality := results["ndcg_at_10"]:
        sections.append(
            report.table(
                ["nDCG@10, default settings", "nDCG@10, exact search"],
                [[f"{quality['featherdex']:.3f}", f"{quality['exact']:.3f}"]],
            )
        )
    return "\n\n".join(sections)


if __name__ == "__main__":
    main()
