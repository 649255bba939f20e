"""LanceDB, embedded: its default vector index, reranked with the stored vectors."""

from pathlib import Path

import lancedb
import numpy as np
import pyarrow as pa
from lancedb.index import IvfPq

from encoder import Vectors
from peer import K, Peer, Recompute
from report import folder_bytes

TABLE = "passages"


class LanceDb(Peer):
    name = "LanceDB"
    package = "lancedb"
    # Its default partitions are few and large, so this moves recall and `nprobes` does not.
    knob = "refine_factor"
    recipe = "IVF-PQ with default settings, cosine, float32 vectors stored"

    def build(self, folder: Path, vectors: Vectors) -> None:
        columns = {
            "row": np.arange(len(vectors), dtype=np.int32),
            "vector": pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1]),
        }
        table = lancedb.connect(folder).create_table(TABLE, pa.table(columns))
        table.create_index("vector", config=IvfPq(distance_type="cosine"))

    def open(self, folder: Path) -> None:
        self._table = lancedb.connect(folder).open_table(TABLE)

    def index_bytes(self, folder: Path) -> int:
        return folder_bytes(folder)

    def largest_setting(self) -> int:
        return 256

    def search(self, query: Vectors, setting: int, recompute: Recompute) -> list[int]:
        search = self._table.search(query).distance_type("cosine").refine_factor(setting)
        found = search.select(["row", "_distance"]).limit(K).to_arrow()
        return list(found["row"].to_pylist())
