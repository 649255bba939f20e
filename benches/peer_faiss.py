"""FAISS: HNSW on stored vectors, IVF-PQ, and IVF with recomputed vectors."""

import math
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from encoder import Vectors
from peer import K, Peer, Recompute, Task
from report import folder_bytes


def list_count(passages: int) -> int:
    # The usual 4 sqrt(n), but no more than FAISS's k-means has the points to train.
    return max(1, min(round(4 * math.sqrt(passages)), passages // 39))


class Faiss(Peer):
    package = "faiss-cpu"
    index: Any

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        faiss.omp_set_num_threads(task.workers)

    def open(self, folder: Path) -> None:
        self.index = faiss.read_index(str(folder / "index"))

    def index_bytes(self, folder: Path) -> int:
        return folder_bytes(folder)

    def nearest(self, query: Vectors) -> list[int]:
        return [int(row) for row in self.index.search(query[None], K)[1][0] if row >= 0]


class Hnsw(Faiss):
    name = "FAISS HNSW"
    knob = "efSearch"
    DEGREE = 30
    BUILD_WIDTH = 128
    recipe = f"M {DEGREE}, efConstruction {BUILD_WIDTH}, float32 vectors stored"

    def build(self, folder: Path, vectors: Vectors) -> None:
        index = faiss.IndexHNSWFlat(vectors.shape[1], self.DEGREE, faiss.METRIC_INNER_PRODUCT)
        index.hnsw.efConstruction = self.BUILD_WIDTH
        index.add(vectors)
        faiss.write_index(index, str(folder / "index"))

    def largest_setting(self) -> int:
        return 1024

    def search(self, query: Vectors, setting: int, recompute: Recompute) -> list[int]:
        self.index.hnsw.efSearch = setting
        return self.nearest(query)


class IvfPq(Faiss):
    """Codes about as long as Featherdex's, and nothing to correct their order with."""

    knob = "nprobe"
    CODE_BYTES = 48

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.name = f"FAISS IVF-PQ, {self.CODE_BYTES} B"
        # "np" skips polysemous training, which is slow and serves a search not used here.
        self.recipe = f"IVF{list_count(len(task.texts))},PQ{self.CODE_BYTES}np"

    def build(self, folder: Path, vectors: Vectors) -> None:
        index = faiss.index_factory(vectors.shape[1], self.recipe, faiss.METRIC_INNER_PRODUCT)
        # Only silences a warning that a small corpus would repeat for each byte of the code.
        index.pq.cp.min_points_per_centroid = 1
        index.train(vectors)
        index.add(vectors)
        faiss.write_index(index, str(folder / "index"))

    def largest_setting(self) -> int:
        return int(self.index.nlist)

    def search(self, query: Vectors, setting: int, recompute: Recompute) -> list[int]:
        self.index.nprobe = setting
        return self.nearest(query)


class IvfPqLarge(IvfPq):
    """Codes long enough to reach the recall goal by themselves."""

    CODE_BYTES = 192


class IvfRecompute(Faiss):
    """Keeps centroids and lists of rows, and recomputes every passage of the probed lists."""

    name = "IVF, recomputed"
    knob = "nprobe"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._list_count = list_count(len(task.texts))
        self.recipe = f"{self._list_count} lists by spherical k-means, no vectors or codes"

    def build(self, folder: Path, vectors: Vectors) -> None:
        kmeans = faiss.Kmeans(vectors.shape[1], self._list_count, niter=20, spherical=True)
        kmeans.train(vectors)
        lists = kmeans.index.search(vectors, 1)[1][:, 0]
        np.savez(
            folder / "lists.npz",
            centroids=kmeans.centroids,
            rows=np.argsort(lists, kind="stable").astype(np.uint32),
            sizes=np.bincount(lists, minlength=self._list_count).astype(np.uint32),
        )

    def open(self, folder: Path) -> None:
        with np.load(folder / "lists.npz") as stored:
            self._centroids = stored["centroids"]
            self._lists = np.split(stored["rows"], np.cumsum(stored["sizes"])[:-1])

    def largest_setting(self) -> int:
        return self._list_count

    def search(self, query: Vectors, setting: int, recompute: Recompute) -> list[int]:
        # einsum stays out of BLAS, whose idle threads would spin on the encoder's cores.
        probed = np.argsort(-np.einsum("ij,j->i", self._centroids, query))[:setting]
        rows = np.concatenate([self._lists[number] for number in probed]).tolist()
        if not rows:
            return []
        scores = np.einsum("ij,j->i", recompute(rows), query)
        return [rows[place] for place in np.argsort(-scores)[:K]]
