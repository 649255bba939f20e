"""What a peer must offer, and how one is built, swept and timed."""

import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import fmean, median

from dataset import digest
from encoder import Encoder, Vectors
from metrics import ExactSearch
from report import Json, log, read_json, write_json

K = 3
GOAL = 0.90
# A sweep ends here: nobody would pay for more.
ENOUGH = 0.99

# Gives the exact vectors of these rows, from a table or from the encoder.
Recompute = Callable[[Sequence[int]], Vectors]


@dataclass(frozen=True)
class Task:
    texts: list[str]
    queries: list[str]
    exact: ExactSearch
    workers: int
    # Of this corpus alone.
    cache_dir: Path


class Peer(ABC):
    name: str
    package: str
    # The search setting that trades cost for recall.
    knob: str
    # How the index is built. It is reported, and a change to it makes a new index.
    recipe: str

    def __init__(self, task: Task) -> None:
        self.task = task

    @abstractmethod
    def build(self, folder: Path, vectors: Vectors) -> None: ...

    @abstractmethod
    def open(self, folder: Path) -> None: ...

    @abstractmethod
    def index_bytes(self, folder: Path) -> int:
        """All that vector search needs on disk, text and document ids aside."""

    @abstractmethod
    def largest_setting(self) -> int: ...

    @abstractmethod
    def search(self, query: Vectors, setting: int, recompute: Recompute) -> list[int]:
        """The rows of the best `K` passages."""


class Counted:
    """A `Recompute` that counts the passages it was asked for."""

    def __init__(self, recompute: Recompute) -> None:
        self._recompute = recompute
        self.passages = 0

    def __call__(self, rows: Sequence[int]) -> Vectors:
        self.passages += len(rows)
        return self._recompute(rows)


def measure(peer: Peer, timed_queries: int) -> Json:
    task = peer.task
    release = f"{peer.package} {version(peer.package)}"
    home = task.cache_dir / f"{type(peer).__name__.lower()}-{digest([release, peer.recipe])}"
    folder, done = home / "index", home / "built"
    if not done.exists():
        log(f"{peer.name}: building")
        shutil.rmtree(home, ignore_errors=True)
        folder.mkdir(parents=True)
        peer.build(folder, task.exact.passages)
        done.touch()
    peer.open(folder)

    points = _sweep(peer, home / f"sweep-{digest([str(K), *task.queries])}.json")
    chosen = cheapest(points, GOAL)
    timing = _time(peer, chosen["setting"], timed_queries) if timed_queries else None
    return {
        "name": peer.name,
        "release": release,
        "recipe": peer.recipe,
        "knob": peer.knob,
        "bytes_per_passage": peer.index_bytes(folder) / len(task.texts),
        "sweep": points,
        "chosen": chosen | {"timing": timing},
    }


def cheapest(points: Sequence[Json], recall: float) -> Json:
    """The lowest setting that reaches `recall`, or the best if none does."""
    reachable = min(recall, max(point["recall"] for point in points))
    reaching = (point for point in points if point["recall"] >= reachable)
    return min(reaching, key=lambda point: point["setting"])


def summarise(milliseconds: Sequence[float], recall: float, recomputes: float) -> Json:
    """The timed queries' own recall and recomputes show how typical that sample is."""
    return {
        "queries": len(milliseconds),
        "median_ms": median(milliseconds),
        "mean_ms": fmean(milliseconds),
        "recall": recall,
        "recomputes": recomputes,
    }


def _from_table(task: Task) -> Counted:
    return Counted(lambda rows: task.exact.passages[list(rows)])


def _sweep(peer: Peer, cache_file: Path) -> list[Json]:
    exact = peer.task.exact
    points = read_json(cache_file)

    def recall_at(setting: int) -> float:
        if str(setting) not in points:
            recompute = _from_table(peer.task)
            found = [peer.search(query, setting, recompute) for query in exact.queries]
            recall, recomputes = exact.recall(found, K), recompute.passages / len(found)
            log(f"{peer.name}: {peer.knob} {setting}, recall {recall:.3f}")
            points[str(setting)] = {"setting": setting, "recall": recall, "recomputes": recomputes}
            write_json(cache_file, points)
        return float(points[str(setting)]["recall"])

    settings = [1]
    while recall_at(settings[-1]) < ENOUGH and settings[-1] < peer.largest_setting():
        settings.append(min(2 * settings[-1], peer.largest_setting()))

    # Doubling alone could charge a peer twice what the goal needs, so bisect to the very setting.
    high = next((setting for setting in settings if recall_at(setting) >= GOAL), 0)
    low = max((setting for setting in settings if setting < high), default=0)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if recall_at(middle) >= GOAL else (middle, high)
    return sorted(points.values(), key=lambda point: point["setting"])


def _time(peer: Peer, setting: int, count: int) -> Json:
    task = peer.task
    queries = task.queries[:count]
    log(f"{peer.name}: timing {len(queries)} queries at {peer.knob} {setting}")
    encoder = Encoder(task.workers)
    # Brings the index into memory without paying for recomputes.
    for vector in task.exact.queries[:count]:
        peer.search(vector, setting, _from_table(task))

    recompute = Counted(lambda rows: encoder.embed([task.texts[row] for row in rows]))
    found, milliseconds = [], []
    for query in queries:
        start = time.perf_counter()
        found.append(peer.search(encoder.embed_one(query), setting, recompute))
        milliseconds.append((time.perf_counter() - start) * 1e3)
    return summarise(milliseconds, task.exact.recall(found, K), recompute.passages / len(queries))
