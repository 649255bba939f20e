"""The flags that the benchmarks share."""

import argparse
import os
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parent.parent


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def add_places(flags: argparse.ArgumentParser) -> None:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    flags.add_argument(
        "--binary",
        type=Path,
        default=REPOSITORY / "target/release/featherdex",
        help="the server to measure (default: the release build)",
    )
    flags.add_argument(
        "--work-dir",
        type=Path,
        default=cache / "featherdex-benches",
        help="cache of vectors, models, peers' indexes and sweeps (default: %(default)s)",
    )


def parser(description: str | None) -> argparse.ArgumentParser:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()

    flags = argparse.ArgumentParser(description=description)
    add = flags.add_argument
    add("folder", type=Path, help="a data set in BEIR form")
    add("--queries", default="queries.jsonl", help="a file in the folder (default: %(default)s)")
    add(
        "--limit-queries",
        type=positive,
        default=500,
        help="size of the seeded sample of queries (default: %(default)s)",
    )
    add_places(flags)
    add("--workers", type=positive, default=cores, help="encoder workers (default: all cores)")
    add("--index-budget", type=float, help="the index's share of the raw text, such as 0.05")
    add(
        "--data-dir",
        type=Path,
        help="keep the server's data here and reuse its import; one folder a data set and "
        "configuration (default: a temporary folder)",
    )
    add("--out", type=Path, help="also write the results to this JSON file")
    return flags
