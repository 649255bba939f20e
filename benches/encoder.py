"""The server's default model on bare ONNX Runtime: the yardstick, and the peers' encoder."""

import os
import queue
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# It must be set before the library loads.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnxruntime
from numpy.typing import NDArray
from tokenizers import Tokenizer

MODEL = "Xenova/all-MiniLM-L6-v2"
REVISION = "751bff37182d3f1213fa05d7196b954e230abad9"
WEIGHTS = "onnx/model_quantized.onnx"
MAX_TOKENS = 256
IDENTITY = f"{MODEL}@{REVISION}/{WEIGHTS}, onnxruntime {onnxruntime.__version__}"

Vectors = NDArray[np.float32]


class Encoder:
    """One single-threaded session a worker, one unpadded text a run, as in the server.

    The int8 model's output depends on its batch mates, and padding only costs time on a CPU.
    """

    def __init__(self, workers: int) -> None:
        os.environ["TOKENIZERS_PARALLELISM"] = "false"
        self._tokenizer = Tokenizer.from_file(_fetch("tokenizer.json"))
        self._tokenizer.no_padding()
        self._tokenizer.enable_truncation(MAX_TOKENS)

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.inter_op_num_threads = 1
        weights = _fetch(WEIGHTS)
        self._sessions: queue.SimpleQueue[onnxruntime.InferenceSession] = queue.SimpleQueue()
        for _ in range(workers):
            self._sessions.put(
                onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])
            )
        self._pool = ThreadPoolExecutor(workers)
        # A session's first runs allocate its memory; keep that out of every timing.
        self.embed(["warm " * MAX_TOKENS] * (2 * workers))

    def embed_one(self, text: str) -> Vectors:
        # The batch call lets go of the GIL, so workers tokenise side by side.
        ids = np.array([self._tokenizer.encode_batch_fast([text])[0].ids], dtype=np.int64)
        inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        session = self._sessions.get()
        try:
            mean = session.run(None, inputs)[0][0].mean(axis=0)
        finally:
            self._sessions.put(session)
        return np.asarray(mean / np.linalg.norm(mean), dtype=np.float32)

    def embed(self, texts: Sequence[str]) -> Vectors:
        # Longest first, so that the workers finish a small batch together.
        order = sorted(range(len(texts)), key=lambda i: -len(texts[i]))
        jobs = {i: self._pool.submit(self.embed_one, texts[i]) for i in order}
        return np.stack([jobs[i].result() for i in range(len(texts))])


def runtime_library() -> Path | None:
    """The shared library in the installed wheel, so that the server can load the same build."""
    return next((Path(onnxruntime.__file__).parent / "capi").glob("libonnxruntime.*"), None)


def _fetch(name: str) -> str:
    # Read on import. Without it the client goes online even when the files are cached.
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    from huggingface_hub import hf_hub_download

    return str(hf_hub_download(MODEL, name, revision=REVISION))
