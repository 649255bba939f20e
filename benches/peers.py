"""Runs the same queries on Featherdex, LEANN, FAISS and LanceDB: bytes, recomputes, latency."""

import argparse
import importlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import dataset
import options
import peer
import peer_featherdex
import report
import vector_table
from encoder import IDENTITY, Encoder
from metrics import ExactSearch
from peer import GOAL, K, Task
from report import Json
from server import require_binary

PEERS = {
    "leann": ("peer_leann", "Leann"),
    "hnsw": ("peer_faiss", "Hnsw"),
    "ivf-pq": ("peer_faiss", "IvfPq"),
    "ivf-pq-large": ("peer_faiss", "IvfPqLarge"),
    "ivf-recompute": ("peer_faiss", "IvfRecompute"),
    "lancedb": ("peer_lancedb", "LanceDb"),
}
# Product quantisers train 256 centroids.
MIN_PASSAGES = 256


def main() -> None:
    flags = options.parser(__doc__)
    add = flags.add_argument
    systems = ["featherdex", *PEERS]
    add("--only", nargs="+", choices=systems, default=systems, help="the systems to run")
    add(
        "--targets",
        type=float,
        nargs="+",
        default=[0.60, 0.70, 0.80, 0.85, 0.90, 0.95, 0.99],
        help="Featherdex's target_recall values",
    )
    add(
        "--timed-queries",
        type=options.positive,
        default=50,
        help="queries timed with the real encoder (default: %(default)s)",
    )
    add(
        "--ivf-timed-queries",
        type=options.positive,
        default=5,
        help="the same for IVF with recomputed vectors, the slowest (default: %(default)s)",
    )
    add(
        "--no-timing",
        action="store_true",
        help="only build and sweep, which needs no quiet machine and is cached for later runs",
    )
    args = flags.parse_args()
    if args.no_timing:
        args.timed_queries = 0
    if "featherdex" in args.only:
        require_binary(args.binary)
    results = measure(args)
    if args.out:
        report.write_json(args.out, results)
    print(markdown(results))


def measure(args: argparse.Namespace) -> Json:
    data = dataset.load(args.folder, args.queries, args.limit_queries)
    if len(data.texts) < MIN_PASSAGES:
        raise SystemExit(f"the peers need at least {MIN_PASSAGES} passages")
    encoder = Encoder(args.workers)
    queries = [query.text for query in data.queries]
    vectors = vector_table.load(data.texts, encoder, args.work_dir, args.folder / "corpus.f16.npy")
    task = Task(
        texts=data.texts,
        queries=queries,
        exact=ExactSearch(vectors, encoder.embed(queries), K),
        workers=args.workers,
        cache_dir=args.work_dir.resolve() / f"peers-{dataset.digest([IDENTITY, *data.texts])}",
    )

    systems = []
    for key in (key for key in PEERS if key in args.only):
        timed = args.timed_queries
        if key == "ivf-recompute":
            timed = min(timed, args.ivf_timed_queries)
        # A process each: LEANN carries its own FAISS, and no peer's threads outlive its turn.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            systems.append(process.submit(measure_peer, key, task, timed).result())
    if "featherdex" in args.only:
        systems.insert(0, peer_featherdex.measure(args, data, task, systems))
    return {
        "dataset": data.name,
        "passages": len(data.texts),
        "queries": len(queries),
        "k": K,
        "recall_goal": GOAL,
        "processor": report.processor(),
        "workers": args.workers,
        "encoder": IDENTITY,
        "systems": systems,
    }


def measure_peer(key: str, task: Task, timed_queries: int) -> Json:
    module, name = PEERS[key]
    return peer.measure(getattr(importlib.import_module(module), name)(task), timed_queries)


def markdown(results: Json) -> str:
    systems = results["systems"]
    sections = [
        f"## {results['dataset']}",
        f"{results['passages']:,} passages, k = {K}, {results['workers']} workers on "
        f"{results['processor']}. Each system is at its cheapest setting with recall {GOAL:.2f}. "
        f"Recall and recomputes are means over {results['queries']:,} queries; "
        "latency includes embedding the query.",
        report.table(
            [
                "System",
                "Index bytes a passage",
                "Setting",
                "Recall",
                "Recomputes",
                "Median ms",
                "Queries timed",
            ],
            map(summary_row, systems),
        ),
    ]
    matched = systems[0].get("matched", {})
    if matched and systems[0]["chosen"]["timing"]:
        sections += [
            "Featherdex at each peer's recall or higher. A ratio under 1 means the peer is faster.",
            report.table(
                [
                    "Peer",
                    "Recall",
                    "Median ms",
                    "Featherdex's target",
                    "Its recall",
                    "Its median ms",
                    "Peer's latency / Featherdex's",
                ],
                [matched_row(system, matched[system["name"]]) for system in systems[1:]],
            ),
        ]
    sections.append(
        report.table(
            ["System", "Release", "Index"],
            [[system["name"], system["release"], system["recipe"]] for system in systems],
        )
    )
    return "\n\n".join(sections)


def summary_row(system: Json) -> list[str]:
    point, timing = system["chosen"], system["chosen"]["timing"]
    return [
        system["name"],
        f"{system['bytes_per_passage']:,.0f}",
        f"{system['knob']} {point['setting']}",
        f"{point['recall']:.3f}" + (" (its best)" if point["recall"] < GOAL else ""),
        f"{point['recomputes']:,.1f}",
        f"{timing['median_ms']:,.1f}" if timing else "",
        str(timing["queries"] if timing else 0),
    ]


def matched_row(system: Json, ours: Json) -> list[str]:
    theirs = system["chosen"]
    their_ms, our_ms = theirs["timing"]["median_ms"], ours["timing"]["median_ms"]
    ratio = their_ms / our_ms
    return [
        system["name"],
        f"{theirs['recall']:.3f}",
        f"{their_ms:,.1f}",
        str(ours["setting"]),
        f"{ours['recall']:.3f}" + (" (lower)" if ours["recall"] < theirs["recall"] else ""),
        f"{our_ms:,.1f}",
        f"{ratio:,.1f}" if ratio >= 1 else f"{ratio:.2g}",
    ]


if __name__ == "__main__":
    main()
