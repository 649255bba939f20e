"""Every passage's exact vector, for ground truth and for counting recomputes quickly."""

import random
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dataset import digest
from encoder import IDENTITY, Encoder, Vectors
from report import log

SPOT_CHECKS = 64
MIN_COSINE = 0.999
CHUNK = 2000


def load(texts: Sequence[str], encoder: Encoder, work_dir: Path, offered: Path | None) -> Vectors:
    """Takes the `offered` table or a cached one if this machine's encoder agrees, else embeds."""
    cached = work_dir / f"vectors-{digest([IDENTITY, *texts])}.npy"
    for path in (offered, cached):
        if path is not None and path.is_file():
            table: Vectors = np.load(path).astype(np.float32)
            cosine = _lowest_cosine(table, texts, encoder)
            verdict = "using it" if cosine > MIN_COSINE else "not using it"
            log(f"{path.name}: lowest cosine to the encoder {cosine:.6f}, {verdict}")
            if cosine > MIN_COSINE:
                return table

    chunks = []
    for start in range(0, len(texts), CHUNK):
        log(f"embedding for ground truth: {start:,} of {len(texts):,}")
        chunks.append(encoder.embed(texts[start : start + CHUNK]))
    table = np.concatenate(chunks)
    work_dir.mkdir(parents=True, exist_ok=True)
    partial = cached.with_suffix(".partial.npy")
    np.save(partial, table)
    partial.replace(cached)
    return table


def _lowest_cosine(table: Vectors, texts: Sequence[str], encoder: Encoder) -> float:
    # int8 kernels differ between CPUs, so a table made elsewhere may not hold here.
    rows = random.Random(0).sample(range(len(texts)), min(SPOT_CHECKS, len(texts)))
    fresh = encoder.embed([texts[row] for row in rows])
    if table.shape != (len(texts), fresh.shape[1]):
        return 0.0
    stored = table[rows]
    return float(((fresh * stored).sum(axis=1) / np.linalg.norm(stored, axis=1)).min())
