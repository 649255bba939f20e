"""Exact search, and the measures taken against it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

import numpy as np

from encoder import Vectors

# Covers ties, duplicate passages and a float16 table, whose scores are off by a few 1e-5.
SCORE_EPSILON = 5e-5
NDCG_DEPTH = 10


class ExactSearch:
    """Queries and passages are named by their rows."""

    def __init__(self, passages: Vectors, queries: Vectors, depth: int) -> None:
        self.passages = passages
        self.queries = queries
        self._best = [np.sort(passages @ query)[::-1][:depth].copy() for query in queries]

    def ranking(self, query: int) -> Iterable[int]:
        return map(int, np.argsort(-(self.passages @ self.queries[query]), kind="stable"))

    def scores(self, query: int, rows: Sequence[int]) -> Vectors:
        return np.asarray(self.passages[list(rows)] @ self.queries[query])

    def recall(self, results: Sequence[Sequence[int]], k: int) -> float:
        """Mean recall@k of the results of the first `len(results)` queries."""
        k = min(k, len(self.passages))
        correct = 0
        for query, rows in enumerate(results):
            scores = self.scores(query, sorted(set(rows[:k])))
            correct += int((scores >= self._best[query][k - 1] - SCORE_EPSILON).sum())
        return correct / (k * len(results))


def top_documents(ids: Iterable[str]) -> list[str]:
    """Ranks each document where its best passage is, down to the depth that nDCG reads."""
    seen: dict[str, None] = {}
    for document in ids:
        seen[document] = None
        if len(seen) == NDCG_DEPTH:
            break
    return list(seen)


def ndcg(rankings: Iterable[Sequence[str]], labels: Iterable[Mapping[str, int]]) -> float:
    """Mean nDCG@10 with linear gains, as BEIR reports it."""
    return fmean(
        _dcg([gains.get(document, 0) for document in ranking])
        / _dcg(sorted(gains.values(), reverse=True))
        for ranking, gains in zip(rankings, labels, strict=True)
    )


def _dcg(gains: Sequence[int]) -> float:
    return sum(gain / math.log2(rank + 2) for rank, gain in enumerate(gains[:NDCG_DEPTH]))
