"""LEANN's released HNSW backend, with our encoder in the place of its PyTorch server.

Its index asks a ZeroMQ socket for the distances it needs, so nothing in it is patched.
"""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import zmq
from leann import LeannBuilder
from leann_backend_hnsw.hnsw_backend import HNSWSearcher

from encoder import MODEL, Vectors
from peer import K, Peer, Recompute

STEM = "passages"


class Leann(Peer):
    name = "LEANN"
    package = "leann-backend-hnsw"
    knob = "complexity"
    recipe = "HNSW backend with default settings, vectors dropped"

    _recompute: Recompute
    _failure: Exception | None = None

    def build(self, folder: Path, vectors: Vectors) -> None:
        with _silenced():
            builder = LeannBuilder("hnsw", embedding_model=MODEL, dimensions=vectors.shape[1])
            rows = list(range(len(vectors)))
            builder.build_index_from_arrays(str(folder / f"{STEM}.leann"), rows, vectors)

    def open(self, folder: Path) -> None:
        # It logs a line for every search, which should not be on its clock.
        logging.disable(logging.INFO)
        with _silenced():
            self._searcher = HNSWSearcher(str(folder / f"{STEM}.leann"))
        socket = zmq.Context.instance().socket(zmq.REP)
        self._port = socket.bind_to_random_port("tcp://127.0.0.1")
        threading.Thread(target=self._serve, args=(socket,), daemon=True).start()

    def index_bytes(self, folder: Path) -> int:
        # The graph alone. Its id list and text offsets are left out, in its favour.
        return (folder / f"{STEM}.index").stat().st_size

    def largest_setting(self) -> int:
        return 512

    def search(self, query: Vectors, setting: int, recompute: Recompute) -> list[int]:
        self._recompute = recompute
        with _silenced():
            found = self._searcher.search(query[None], K, zmq_port=self._port, complexity=setting)
        if self._failure:
            raise self._failure
        return [row for row in map(int, found["labels"][0]) if row >= 0]

    def _serve(self, socket: Any) -> None:
        while True:
            request = socket.recv()
            try:
                reply = self._answer(msgpack.unpackb(request))
            except Exception as error:
                # LEANN carries on after a bad reply, which would pass for poor recall.
                self._failure, reply = error, []
            socket.send(msgpack.packb(reply, use_single_float=True))

    def _answer(self, request: list[Any]) -> list[Any]:
        """`[rows]` asks for vectors and `[rows, query]` for distances, where lower is closer."""
        rows = request[0]
        if not rows:
            return [[]]
        vectors = self._recompute(rows)
        if len(request) == 1:
            return [list(vectors.shape), vectors.ravel().tolist()]
        query = np.array(request[1], dtype=np.float32)
        # einsum stays out of BLAS, whose idle threads would spin on the encoder's cores.
        return [(-np.einsum("ij,j->i", vectors, query)).tolist()]


@contextmanager
def _silenced() -> Iterator[None]:
    """Drops what LEANN's C++ prints, which would bury the progress and spoil the table."""
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with Path(os.devnull).open("wb") as sink:
        for descriptor in saved:
            os.dup2(sink.fileno(), descriptor)
    try:
        yield
    finally:
        sys.stdout.flush()
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)
