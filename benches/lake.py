"""Measures Featherdex on object storage: many collections, cold searches, and bulk-built segments.

The store is moto on loopback, behind a proxy that delays each request. It needs
tests/lake/requirements.txt besides the benchmarks' own.
"""

import argparse
import contextlib
import dataclasses
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np

import dataset
import lake_build
import lake_report
import lake_s3
import options
import report
import vector_table
from dataset import Dataset
from encoder import Encoder
from lake_build import NAME
from lake_proxy import Proxy, round_trips
from metrics import ExactSearch
from report import Json, log
from server import Server, generate_stubs, launch

SMALL, SMALL_DOCUMENTS = "small", 100
STARTS = 5
# Longer than the server's default `refresh_seconds`, so that a repeat has to check the manifest.
PAUSE_SECONDS = 1.1
COLD_K = 3
DEFAULT_TARGET = 0.95
TARGETS = (0.8, 0.9, DEFAULT_TARGET, 0.98, 0.99)


def main() -> None:
    flags = options.parser(__doc__)
    add, positive = flags.add_argument, options.positive
    add("--limit-passages", type=positive, help="use only the first so many")
    add("--delay-ms", type=float, default=30, help="added to each request (default: %(default)s)")
    add("--collections", type=positive, default=1000, help="(default: %(default)s)")
    add("--cold-queries", type=positive, default=50, help="one start each (default: %(default)s)")
    add("--shares", type=positive, default=16, help="(default: %(default)s)")
    add("--k", type=positive, nargs="+", default=[3, 10], help="for the comparison of segments")
    add("--ray", action="store_true", help="build the shares on a local Ray; needs Linux")
    add("--ray-python", type=Path, help="the Python that has Ray (default: this one)")
    args = flags.parse_args()
    if args.ray_python and not args.ray:
        flags.error("--ray-python needs --ray")
    results = measure(args)
    if args.out:
        report.write_json(args.out, results)
    print(lake_report.markdown(results))


def measure(args: argparse.Namespace) -> Json:
    data = dataset.load(args.folder, args.queries, args.limit_queries)
    end = args.limit_passages
    data = dataclasses.replace(data, ids=data.ids[:end], texts=data.texts[:end])
    shares, merged, build = lake_build.stores(args, data)
    exact = ground_truth(args, data)

    with lake_s3.running() as s3, Proxy(s3.endpoint, args.delay_ms / 1e3) as proxy:
        # A bucket each, because moto's listings slow down with every key in the bucket.
        buckets = {name: s3.bucket(name) for name in ("one", "many", "shares", "merged")}
        stores = {name: bucket.url("lake") for name, bucket in buckets.items()}
        with serve(args, stores["one"]) as server:
            create_small(server, data)
        copies = [(NAME, shares, "shares"), (NAME, merged, "merged")]
        copies += [(SMALL, stores["one"], name) for name in ("many", "shares", "merged")]
        for name, source, target in copies:
            lake_build.command(args.binary, "copy", name, "--from", source, "--to", stores[target])
        multiply(buckets["many"], args.collections)

        lake_s3.use_endpoint(proxy.endpoint)
        starts = [measure_start(args, stores[name], proxy) for name in ("one", "many")]
        layouts = {
            name: measure_sweep(args, stores[name], data, exact)
            | {"cold": measure_cold(args, stores[name], data, proxy)}
            for name in ("merged", "shares")
        }
    return {
        "dataset": data.name,
        "passages": len(data.ids),
        "queries": len(data.queries),
        "processor": report.processor(),
        "workers": args.workers,
        "delay_ms": args.delay_ms,
        "build": build,
        "starts": starts,
        **layouts,
        "at_equal_recall": [at_equal_recall(layouts, k) for k in args.k],
    }


def ground_truth(args: argparse.Namespace, data: Dataset) -> ExactSearch:
    encoder, offered = Encoder(args.workers), args.folder / "corpus.f16.npy"
    with tempfile.TemporaryDirectory() as scratch:
        head = Path(scratch, offered.name)
        if offered.is_file():
            np.save(head, np.load(offered, mmap_mode="r")[: len(data.ids)])
        table = vector_table.load(data.texts, encoder, args.work_dir, head)
    return ExactSearch(table, encoder.embed([query.text for query in data.queries]), max(args.k))


@contextlib.contextmanager
def serve(args: argparse.Namespace, store: str, *flags: str) -> Iterator[Server]:
    """With an empty cache."""
    messages, services = generate_stubs("core")
    with tempfile.TemporaryDirectory() as cache:
        places = [f"--store={store}", f"--data-dir={cache}", f"--cpu-workers={args.workers}"]
        with launch(args.binary, ["serve", *places, *flags]) as it:
            stub = services.SearchServiceStub(it.channel)
            yield Server(args.binary, Path(cache), args.workers, it.pid, it.url, messages, stub)


def search(server: Server, collection: str, query: str, **fields: Any) -> Any:
    request = server.messages.SearchRequest(collection=collection, query=query, **fields)
    return server.stub.Search(request)


def create_small(server: Server, data: Dataset) -> None:
    messages = server.messages
    documents = [messages.Document(text=text) for text in data.texts[:SMALL_DOCUMENTS]]
    server.stub.CreateCollection(messages.CreateCollectionRequest(name=SMALL))
    server.stub.Add(messages.AddRequest(collection=SMALL, documents=documents))
    server.stub.Compact(messages.CompactRequest(collection=SMALL))


def multiply(bucket: lake_s3.Bucket, count: int) -> None:
    """A collection's name is only in its keys, so copies of its objects make further ones."""
    log(f"making {count:,} collections")
    objects = {key: bucket.get(key) for key in bucket.sizes() if f"/{SMALL}/" in key}
    for number in range(1, count):
        for key, content in objects.items():
            bucket.put(key.replace(f"/{SMALL}/", f"/{SMALL}-{number}/"), content)


def collection_names(server: Server) -> list[str]:
    request, names = server.messages.ListCollectionsRequest(page_size=1000), []
    while True:
        page = server.stub.ListCollections(request)
        names += [collection.name for collection in page.collections]
        if not page.next_page_token:
            return names
        request.page_token = page.next_page_token


def resident_megabytes(server: Server) -> float:
    lines = Path(f"/proc/{server.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) * 1024 / 1e6


def measure_start(args: argparse.Namespace, store: str, proxy: Proxy) -> Json:
    """A writer's. The memory is read after it has listed every collection and searched one."""
    log(f"starting {STARTS} times on {store}")
    runs = []
    for _ in range(STARTS):
        start, before = time.perf_counter(), len(proxy.requests)
        with serve(args, store) as server:
            ready, requests = time.perf_counter(), len(proxy.requests) - before
            names = collection_names(server)
            listed = time.perf_counter()
            if not search(server, names[-1], "anything").hits:
                raise RuntimeError(f"{names[-1]} gave no hits")
            time.sleep(PAUSE_SECONDS)
            runs.append(
                {
                    "collections": len(names),
                    "ready_seconds": ready - start,
                    "requests": requests,
                    "list_seconds": listed - ready,
                    "resident_mb": resident_megabytes(server),
                }
            )
    slowest = max(run["ready_seconds"] for run in runs)
    medians = {key: median(run[key] for run in runs) for key in runs[0]}
    return medians | {"slowest_ready_seconds": slowest}


def measure_cold(args: argparse.Namespace, store: str, data: Dataset, proxy: Proxy) -> Json:
    queries = data.queries[: args.cold_queries]
    log(f"{len(queries)} cold searches on {store}")
    runs: dict[str, list[Json]] = {"first": [], "repeat": []}
    for query in queries:
        with serve(args, store, "--read-only") as server:
            # The model is then warm, as in a server that has other collections.
            search(server, SMALL, "anything")
            for kind, pause in [("first", 0), ("repeat", PAUSE_SECONDS)]:
                time.sleep(pause)
                start = time.perf_counter()
                with proxy.recording() as seen:
                    search(server, NAME, query.text, k=COLD_K)
                runs[kind].append(
                    {
                        "milliseconds": (time.perf_counter() - start) * 1e3,
                        "round_trips": round_trips(seen),
                        "requests": len(seen),
                        "other_than_listings": sum(it.method != "LIST" for it in seen),
                        "bytes": sum(it.reply_bytes for it in seen),
                    }
                )
    return {"queries": len(queries), "k": COLD_K} | {
        kind: {key: spread([run[key] for run in own]) for key in own[0]}
        for kind, own in runs.items()
    }


def spread(values: Sequence[float]) -> Json:
    return {"median": median(values), "p95": float(np.percentile(values, 95)), "max": max(values)}


def measure_sweep(args: argparse.Namespace, store: str, data: Dataset, exact: ExactSearch) -> Json:
    rows = {document: row for row, document in enumerate(data.ids)}
    # A replica merges nothing. The cache only saves time, since its hits count as recomputes.
    with serve(args, store, "--read-only", "--embedding-cache=512MiB") as server:
        request = server.messages.GetCollectionRequest(name=NAME)
        stats = server.stub.GetCollection(request).collection.stats
        if stats.passages != len(rows):
            raise RuntimeError(f"{store} has {stats.passages} of {len(rows)} passages")
        searches = []
        for k in args.k:
            for target in TARGETS:
                log(f"searching {stats.segments} segments with k {k}, target_recall {target}")
                replies = [
                    search(server, NAME, query.text, k=k, target_recall=target)
                    for query in data.queries
                ]
                recall = exact.recall([[rows[hit.id] for hit in it.hits] for it in replies], k)
                needed = fmean(it.stats.recomputed + it.stats.cache_hits for it in replies)
                searches.append(
                    {"k": k, "target_recall": target, "recall": recall, "recomputes": needed}
                )
    return {
        "segments": stats.segments,
        "raw_text_bytes": stats.raw_text_bytes,
        "index_bytes": stats.index_bytes,
        "searches": searches,
    }


def at_equal_recall(layouts: dict[str, Json], k: int) -> Json:
    """What the shares need for the recall that one segment has at the default target."""
    merged, shares = (
        [row for row in layouts[name]["searches"] if row["k"] == k] for name in ("merged", "shares")
    )
    one = next(row for row in merged if row["target_recall"] == DEFAULT_TARGET)
    above = next((at for at, row in enumerate(shares) if row["recall"] >= one["recall"]), None)
    needed = None
    if above is not None:
        pair = shares[max(above - 1, 0) : above + 1]
        recalls, recomputes = ([row[key] for row in pair] for key in ("recall", "recomputes"))
        needed = float(np.interp(one["recall"], recalls, recomputes))
    return {"k": k, "recall": one["recall"], "merged": one["recomputes"], "shares": needed}


if __name__ == "__main__":
    main()
