"""Mixed load from many clients for a long time, checking every answer and watching the memory.

It works on a copy of the imported data set, so a --data-dir stays as it was.
"""

import random
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import grpc

import dataset
import options
from collection import NAME, Collection
from dataset import Dataset
from modes import switch_keywords
from report import Json, log, table, write_json
from server import Server, serve

CLIENTS = 32
IDS_EACH = 40
SAMPLE_SECONDS = 2
TOLERANCE = 1e-5
DEADLINE_SECONDS = 300
ACTIONS = {"search": 6, "hybrid": 2, "filtered": 2, "add": 4, "update": 1, "delete": 2, "get": 4}


class Client:
    """Writes only ids of its own, so it knows what each must hold."""

    def __init__(
        self, number: int, server: Server, data: Dataset, corpus: dict[str, str], scores: Json
    ) -> None:
        self.number, self.prefix = number, f"soak-{number}-"
        self.random = random.Random(number)
        self.server, self.data, self.corpus, self.scores = server, data, corpus, scores
        self.own: dict[str, str] = {}
        self.marked: set[str] = set()
        self.counts: Counter[str] = Counter()

    def run(self, end: float) -> Counter[str]:
        while time.monotonic() < end:
            action = self.random.choices(list(ACTIONS), list(ACTIONS.values()))[0]
            try:
                is_right = getattr(self, action)()
            except grpc.RpcError as error:
                log(f"{action}: {error.code()} {error.details()}")
                self.counts["errors"] += 1
                continue
            self.counts[action] += 1
            self.counts["wrong answers"] += not is_right
        return self.counts

    def call(self, method: str, **fields: Any) -> Any:
        request = getattr(self.server.messages, f"{method}Request")(collection=NAME, **fields)
        return getattr(self.server.stub, method)(request, timeout=DEADLINE_SECONDS)

    def some_ids(self) -> list[str]:
        return [f"{self.prefix}{number}" for number in self.random.sample(range(IDS_EACH), 3)]

    def hits(self, **fields: Any) -> tuple[str, Any]:
        query = self.random.choice(self.data.queries).text
        return query, self.call("Search", query=query, k=3, **fields).hits

    def are_current(self, hits: Any, count: int = 3) -> bool:
        """They are in order, and each has its document's text."""
        known = [it for it in hits if it.id in self.corpus or it.id.startswith(self.prefix)]
        scores = [it.score for it in hits]
        return (
            len(hits) == count
            and scores == sorted(scores, reverse=True)
            and all(it.text == self.corpus.get(it.id, self.own.get(it.id)) for it in known)
        )

    def search(self) -> bool:
        """A passage also keeps the score that it has had for that query."""
        query, hits = self.hits()
        return self.are_current(hits) and all(
            abs(it.score - self.scores.setdefault(f"{it.id} {query}", it.score)) <= TOLERANCE
            for it in hits
            if it.id in self.corpus
        )

    def hybrid(self) -> bool:
        return self.are_current(self.hits(mode="SEARCH_MODE_HYBRID")[1])

    def filtered(self) -> bool:
        _, hits = self.hits(filter={"expression": f"marked_by = {self.number}"})
        are_marked = {it.id for it in hits} <= self.marked
        return are_marked and self.are_current(hits, min(3, len(self.marked)))

    def update(self) -> bool:
        ids, mark = self.some_ids(), {"marked_by": {"int_value": self.number}}
        updated = self.call("UpdateMetadata", ids=ids, set=mark).updated
        self.marked |= self.own.keys() & ids
        return bool(updated == len(self.own.keys() & ids))

    def add(self) -> bool:
        texts = {
            name: f"{self.random.getrandbits(40)} {self.random.choice(self.data.texts)}"
            for name in self.some_ids()
        }
        documents = [{"id": name, "text": text} for name, text in texts.items()]
        ids = self.call("Add", documents=documents).ids
        self.own |= texts
        self.marked -= texts.keys()
        return list(ids) == list(texts)

    def delete(self) -> bool:
        ids = self.some_ids()
        deleted = self.call("Delete", ids=ids).deleted
        self.marked -= set(ids)
        return bool(deleted == sum(self.own.pop(name, None) is not None for name in ids))

    def get(self) -> bool:
        ids = [f"{self.prefix}{number}" for number in range(IDS_EACH)]
        return {it.id: it.text for it in self.call("Get", ids=ids).documents} == self.own


def megabytes(server: Server, field: str) -> float:
    lines = Path(f"/proc/{server.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def soak(server: Server, data: Dataset, minutes: float) -> Json:
    corpus, end = dict(zip(data.ids, data.texts, strict=True)), time.monotonic() + minutes * 60
    scores: Json = {}
    clients = [Client(number, server, data, corpus, scores) for number in range(CLIENTS)]
    with ThreadPoolExecutor(CLIENTS) as threads:
        runs = [threads.submit(client.run, end) for client in clients]
        samples = []
        while not all(run.done() for run in runs):
            samples.append(megabytes(server, "VmRSS"))
            time.sleep(SAMPLE_SECONDS)
    counts = sum((run.result() for run in runs), Counter[str]())
    verdict = clients[0].call("Verify")
    expected = len(corpus) + sum(len(client.own) for client in clients)
    counts["wrong answers"] += bool(verdict.problems) or verdict.documents != expected
    fifths = [samples[len(samples) * at // 5 : len(samples) * (at + 1) // 5] for at in range(5)]
    return {
        **{name: counts[name] for name in ACTIONS},
        "wrong answers": counts["wrong answers"],
        "errors": counts["errors"],
        "median resident MB, by fifths": [round(statistics.median(part)) for part in fifths],
        "peak resident MB": round(megabytes(server, "VmHWM")),
    }


def main() -> None:
    parser = options.parser(__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="default: %(default)s")
    flags = parser.parse_args()
    data = dataset.load(flags.folder, flags.queries, flags.limit_queries)
    with tempfile.TemporaryDirectory() as scratch:
        original, copy = flags.data_dir or Path(scratch, "original"), Path(scratch, "copy")
        with serve(flags.binary, original, flags.workers) as server:
            Collection(server, data, "truncate", flags.index_budget)
        shutil.copytree(original, copy)
        with serve(flags.binary, copy, flags.workers) as server:
            switch_keywords(server, True)
            results = soak(server, data, flags.minutes)
        start = time.monotonic()
        with serve(flags.binary, copy, flags.workers) as server:
            results["seconds until ready after a restart"] = round(time.monotonic() - start, 2)
            server.stub.Compact(server.messages.CompactRequest(collection=NAME))
            workers = server.stub.GetServer(server.messages.GetServerRequest()).workers
            results["texts embedded by the restart and a Compact"] = sum(it.texts for it in workers)
    print(table(["", data.name], ([name, str(value)] for name, value in results.items())))
    if flags.out:
        write_json(flags.out, results)
    sys.exit(results["wrong answers"] + results["errors"] > 0)


if __name__ == "__main__":
    main()
