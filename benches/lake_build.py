"""Builds the lake benchmark's two collections, and keeps them for the next run."""

import argparse
import itertools
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from dataset import Dataset, digest
from options import REPOSITORY
from report import Json, log, read_json, write_json
from server import generate_stubs, launch

NAME = "passages"
SAMPLE_DOCUMENTS = 16_384
# Ray probes outside addresses, so it gets a network with nothing but loopback.
ISOLATED = [
    *("unshare", "--user", "--map-root-user", "--net", "--pid", "--fork", "--mount-proc"),
    *("--kill-child", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"),
]


def command(binary: Path, *arguments: str, lines: Sequence[str] = ()) -> str:
    sent = "".join(f"{line}\n" for line in lines)
    done = subprocess.run(
        [binary.resolve(), *arguments], input=sent, stdout=subprocess.PIPE, text=True, check=True
    )
    return done.stdout.strip()


def stores(args: argparse.Namespace, data: Dataset) -> tuple[str, str, Json]:
    """The URLs of the store with a segment a share and of that with one, and how they were made."""
    key = digest([str((args.shares, args.ray, args.index_budget)), *data.ids, *data.texts])
    folder = (args.data_dir or args.work_dir / "lake").resolve() / key
    shares, merged, record_file = folder / "shares", folder / "merged", folder / "record.json"
    record = read_json(record_file)

    if "build_seconds" not in record:
        shutil.rmtree(shares, ignore_errors=True)
        lines = [
            json.dumps({"id": document, "text": text})
            for document, text in zip(data.ids, data.texts, strict=True)
        ]
        start = time.perf_counter()
        (_build_on_ray if args.ray else _build_directly)(args, shares.as_uri(), lines)
        record = {"ray": args.ray, "build_seconds": time.perf_counter() - start}
        write_json(record_file, record)

    if "merge_seconds" not in record:
        log("compacting a copy into one segment")
        shutil.rmtree(merged, ignore_errors=True)
        command(args.binary, "copy", NAME, "--from", shares.as_uri(), "--to", merged.as_uri())
        start = time.perf_counter()
        embeddings = _compact(args, merged.as_uri())
        record |= {"merge_seconds": time.perf_counter() - start, "merge_embeddings": embeddings}
        write_json(record_file, record)
    return shares.as_uri(), merged.as_uri(), record


def _collection_flags(args: argparse.Namespace) -> list[str]:
    budget = [f"--index-budget={args.index_budget}"] if args.index_budget else []
    return ["--long-text=truncate", *budget]


def _build_directly(args: argparse.Namespace, store: str, lines: Sequence[str]) -> None:
    def step(name: str, flags: Sequence[str], lines: Sequence[str]) -> str:
        common = [NAME, f"--store={store}", f"--cpu-workers={args.workers}"]
        return command(args.binary, "build", name, *common, *flags, lines=lines)

    sample = random.Random(0).sample(lines, min(SAMPLE_DOCUMENTS, len(lines)))
    log(f"training the codebook on {len(sample):,} passages")
    started = step("start", [f"--documents={len(lines)}", *_collection_flags(args)], sample)
    build = [f"--build={json.loads(started)['build']}"]
    edges = [len(lines) * number // args.shares for number in range(args.shares + 1)]
    replies = []
    for number, (start, end) in enumerate(itertools.pairwise(edges), 1):
        log(f"building share {number} of {args.shares}")
        replies.append(step("share", build, lines[start:end]))
    step("publish", build, replies)


def _build_on_ray(args: argparse.Namespace, store: str, lines: Sequence[str]) -> None:
    # Under /tmp, because the paths of Ray's sockets must be short.
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        # This fetches the model if need be, which nothing can do without a network.
        with launch(args.binary, ["serve", f"--data-dir={scratch}/data"]):
            pass
        corpus = Path(scratch, "corpus.jsonl")
        corpus.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        job = [str(args.ray_python or sys.executable), "-m", "featherdex.ray", str(corpus)]
        job += [f"--store={store}", f"--collection={NAME}", f"--binary={args.binary.resolve()}"]
        job += [f"--shares={args.shares}", f"--cpus-per-share={args.workers}"]
        environment = os.environ | {
            "PYTHONPATH": str(REPOSITORY / "clients/python/src"),
            "RAY_TMPDIR": scratch,
            "RAY_ADDRESS": "local",
            # Despite its name, it keeps Ray on loopback on Linux too.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        job = [*ISOLATED, *job, *_collection_flags(args)]
        subprocess.run(job, env=environment, stdout=sys.stderr, check=True)


def _compact(args: argparse.Namespace, store: str) -> int:
    messages, services = generate_stubs("core")
    with tempfile.TemporaryDirectory() as cache:
        flags = [f"--store={store}", f"--data-dir={cache}", f"--cpu-workers={args.workers}"]
        with launch(args.binary, ["serve", *flags]) as process:
            stub = services.SearchServiceStub(process.channel)
            stats = stub.Compact(messages.CompactRequest(collection=NAME)).collection.stats
    if stats.segments != 1:
        raise SystemExit(f"Compact left {stats.segments} segments, and the comparison needs one")
    return int(stats.write_embeddings)
