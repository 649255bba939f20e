"""The benchmark's collection on a running server: its import, its passages and its searches."""

import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dataset import Dataset, digest
from report import Json, log, read_json, write_json
from server import Server

NAME = "bench"
MAX_K = 1000
WARM_UP_QUERIES = 3


@dataclass(frozen=True)
class Answer:
    hits: Sequence[Any]
    # Passages whose exact embedding the search needed.
    embeddings: int
    milliseconds: float
    times: Any


@dataclass(frozen=True, order=True)
class Passage:
    document: str
    start: int
    end: int
    text: str


class Collection:
    """Imports the data set unless the data folder already holds it."""

    def __init__(
        self, server: Server, data: Dataset, long_text: str, index_budget: float | None
    ) -> None:
        self._server = server
        self._data = data
        # Beside the data folder, not in it, where it would count as the server's bytes.
        self._record_file = server.data_dir.with_name(f"{server.data_dir.name}.import.json")
        self.record = read_json(self._record_file)

        source = {
            "corpus": digest([*data.ids, *data.texts]),
            "long_text": long_text,
            "index_budget": index_budget,
        }
        messages, stub = server.messages, server.stub
        listed = stub.ListCollections(messages.ListCollectionsRequest()).collections
        names = [collection.name for collection in listed]
        if names and (names != [NAME] or self.record.get("source") != source):
            raise SystemExit(
                f"{server.data_dir} holds other data or another configuration: "
                "remove it, or choose another --data-dir"
            )
        if names and "seconds" in self.record:
            log(f"reusing the import in {server.data_dir}")
        else:
            if names:
                log("dropping an import that did not finish")
                stub.DropCollection(messages.DropCollectionRequest(name=NAME))
            self.record = {}
            self.remember({"source": source})
            self._import(long_text, index_budget)

        stats = self.stats()
        sent = (len(data.texts), sum(len(text.encode()) for text in data.texts))
        held = (stats.documents, stats.raw_text_bytes)
        if held != sent:
            log(f"warning: the corpus has {sent} documents and bytes, but the server holds {held}")

    def remember(self, facts: Json) -> None:
        """Keeps facts about the import for the runs that reuse it."""
        self.record |= facts
        write_json(self._record_file, self.record)

    def stats(self) -> Any:
        request = self._server.messages.GetCollectionRequest(name=NAME)
        return self._server.stub.GetCollection(request).collection.stats

    def search(self, query: str, **options: Any) -> Answer:
        request = self._server.messages.SearchRequest(
            collection=NAME, query=query, skip_cache=True, **options
        )
        start = time.perf_counter()
        reply = self._server.stub.Search(request)
        milliseconds = (time.perf_counter() - start) * 1e3
        stats = reply.stats
        return Answer(reply.hits, stats.recomputed + stats.cache_hits, milliseconds, stats.times)

    def warm_up(self) -> None:
        for query in self._data.queries[-WARM_UP_QUERIES:]:
            self.search(query.text)

    def split_passages(self) -> list[Passage]:
        """The passages as the server cut them.

        No call lists them, so this gathers the hits of wide searches that recompute nothing,
        each aimed at text that no hit has covered yet.
        """
        total = self.stats().passages
        found: dict[str, set[Passage]] = {document: set() for document in self._data.ids}
        count, before = 0, -1
        while before < count < total:
            before = count
            for document, text in zip(self._data.ids, self._data.texts, strict=True):
                for gap in _gaps(text, found[document]):
                    answer = self.search(gap, k=MAX_K, strategy="SEARCH_STRATEGY_CODES_ONLY")
                    for hit in answer.hits:
                        passage = Passage(hit.id, hit.start_byte, hit.end_byte, hit.text)
                        count += passage not in found[hit.id]
                        found[hit.id].add(passage)
        if count != total:
            raise RuntimeError(f"searches reached {count} of the collection's {total} passages")
        return sorted(passage for passages in found.values() for passage in passages)

    def _import(self, long_text: str, index_budget: float | None) -> None:
        server, messages = self._server, self._server.messages
        config = messages.CollectionConfig(
            long_text=f"LONG_TEXT_{long_text.upper()}", index_budget=index_budget
        )
        server.stub.CreateCollection(messages.CreateCollectionRequest(name=NAME, config=config))
        log(f"importing {len(self._data.ids):,} documents")
        corpus = str(self._data.corpus_file.resolve())
        start = time.perf_counter()
        subprocess.run(
            [server.binary, "import", NAME, corpus, "--url", server.url],
            check=True,
            stdout=sys.stderr,
        )
        imported = time.perf_counter()
        reply = server.stub.Compact(messages.CompactRequest(collection=NAME))
        end = time.perf_counter()
        self.remember(
            {
                "seconds": end - start,
                "compact_seconds": end - imported,
                "workers": server.workers,
                # The server's counter starts again from zero with the server.
                "write_embeddings": reply.collection.stats.write_embeddings,
            }
        )


def _gaps(text: str, passages: set[Passage]) -> list[str]:
    """The start of each stretch of a document that lies in none of the passages."""
    raw = text.encode()
    gaps, covered = [], 0
    for passage in sorted(passages):
        gaps.append(raw[covered : passage.start])
        covered = max(covered, passage.end)
    gaps.append(raw[covered:])
    stripped = (gap.decode(errors="ignore").strip()[:2000] for gap in gaps)
    return [gap for gap in stripped if gap]
