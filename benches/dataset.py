"""Reads a folder in BEIR form."""

import gzip
import hashlib
import json
import random
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Query:
    text: str
    # Relevance by document id; empty where the query has no labels.
    labels: Mapping[str, int]


@dataclass(frozen=True)
class Dataset:
    name: str
    corpus_file: Path
    ids: list[str]
    texts: list[str]
    queries: list[Query]


def load(folder: Path, queries_file: str, limit_queries: int) -> Dataset:
    corpus_file = _first_file(folder, "corpus.jsonl", "corpus.jsonl.gz")
    if corpus_file is None:
        raise SystemExit(f"{folder} has neither corpus.jsonl nor corpus.jsonl.gz")
    if not (folder / queries_file).is_file():
        raise SystemExit(f"{folder} has no {queries_file}; name the file with --queries")

    ids, texts = [], []
    for row in _rows(corpus_file):
        ids.append(str(row["_id"]))
        texts.append(f"{row['title']}\n{row['text']}" if row.get("title") else row["text"])
    if len(set(ids)) != len(ids):
        raise SystemExit(f"{corpus_file} repeats an id, so hits could not be told apart")

    labels = _labels(folder)
    queries = [
        Query(row["text"], labels.get(str(row["_id"]), {})) for row in _rows(folder / queries_file)
    ]
    # BEIR keeps the queries of every split in one file; the labels pick out the test split.
    queries = [query for query in queries if query.labels] or queries
    # Query files are often grouped by topic, so their first lines are no fair sample.
    random.Random(0).shuffle(queries)
    if not texts or not queries:
        raise SystemExit(f"{folder} needs at least one document and one query")
    return Dataset(folder.resolve().name, corpus_file, ids, texts, queries[:limit_queries])


def digest(texts: Iterable[str]) -> str:
    """A short name for a list of strings, to key caches by."""
    state = hashlib.sha256()
    for text in texts:
        state.update(text.encode() + b"\0")
    return state.hexdigest()[:16]


def _first_file(folder: Path, *names: str) -> Path | None:
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _rows(path: Path) -> Iterator[dict[str, Any]]:
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as lines:
        yield from (json.loads(line) for line in lines if line.strip())


def _labels(folder: Path) -> dict[str, dict[str, int]]:
    labels: dict[str, dict[str, int]] = {}
    if path := _first_file(folder, "qrels.tsv", "qrels/test.tsv"):
        for line in path.read_text(encoding="utf-8").splitlines():
            fields = line.split("\t")
            # The digit test also skips the header.
            if len(fields) == 3 and fields[2].strip().isdigit() and int(fields[2]) > 0:
                labels.setdefault(fields[0], {})[fields[1]] = int(fields[2])
    return labels
