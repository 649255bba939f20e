"""The driver of a build: it divides the work, and has Ray run each step."""

import bisect
import dataclasses
import itertools
import logging
import math
import os
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import ray
import ray.exceptions

from . import _ray_tasks as tasks
from ._builder import Builder
from ._errors import CommandError, FeatherdexError, InvalidArgumentError
from ._settings import as_variables
from ._syncing import _flags
from ._types import LongText, StrPath

LOG = logging.getLogger("featherdex.ray")
SAMPLE_DOCUMENTS = 16_384
# Fewer documents than that will do only if they are long enough to make many passages each.
SAMPLE_BYTES = 1 << 30
# Larger shares lose more work to a failure. Smaller ones make more segments to search.
SHARE_BYTES = 256 << 20
FEWEST_SHARE_BYTES = 1 << 20
USUAL_CPUS = 4
RETRIES = 3
ABORT_SECONDS = 120


@dataclass(frozen=True, slots=True, kw_only=True)
class BuildReport:
    documents: int
    """In the collection now, with those that it had before."""
    replaced: int
    """Documents that gave way to a later one with their id."""
    version: int
    problem_count: int
    """Rows that were left out."""
    blank_count: int
    """Those of them that had no text."""
    problems: list[str]
    """The place and the reason, for at most 100 of them."""


def _check_count(name: str, value: object, least: int) -> None:
    if value is not None and (type(value) is not int or value < least):
        raise InvalidArgumentError(f"{name} must be an integer of {least} or more, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Options:
    """`featherdex.ray.build` documents them."""

    store: str
    collection: str
    shares: int | None
    cpus_per_share: int | None
    gpus_per_share: float
    retries: int
    model: str | None
    long_text: LongText | None
    index_budget: float | None
    keyword_index: bool | None
    settings: Mapping[str, Any] = field(repr=False)
    environment: Mapping[str, str] = field(repr=False)
    binary: StrPath | None

    def __post_init__(self) -> None:
        _check_count("shares", self.shares, 1)
        _check_count("cpus_per_share", self.cpus_per_share, 1)
        _check_count("retries", self.retries, 0)
        gpus = self.gpus_per_share
        if not (0 <= gpus <= 1 or (gpus > 1 and gpus % 1 == 0)):
            raise InvalidArgumentError(f"gpus_per_share must be whole or from 0 to 1, not {gpus}")
        if "://" not in str(self.store):
            raise InvalidArgumentError(
                f"the store is a URL like s3://bucket/prefix or file:///dir, not {self.store!r}"
            )
        for name, value in self.environment.items():
            if not isinstance(value, str):
                raise InvalidArgumentError(f"environment[{name!r}] must be a string")

    def builder(self, cpus: int) -> Builder:
        settings = {**self.settings, **({"default_model": self.model} if self.model else {})}
        return Builder(
            store=self.store,
            collection=self.collection,
            binary=None if self.binary is None else os.fspath(self.binary),
            cpus=cpus,
            gpus=self.gpus_per_share,
            variables={**self.environment, **dict(as_variables(settings))},
        )


def connect() -> None:
    """Joins the cluster that `ray.init` finds, or starts a Ray on this machine."""
    if not ray.is_initialized():
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
        ray.init(include_dashboard=False)


def capacity(
    nodes: Sequence[Mapping[str, float]], cpus: int | None, gpus: float
) -> tuple[int, int]:
    """The CPUs of a share, and how many shares can run at once."""
    able = [it for it in nodes if it.get("CPU", 0) >= (cpus or 1) and it.get("GPU", 0) >= gpus]
    if cpus is None:
        room = (node["CPU"] * gpus / node["GPU"] if gpus else node["CPU"] for node in able)
        cpus = max(1, int(min([USUAL_CPUS, *room])))
    slots = (min(it["CPU"] / cpus, it["GPU"] / gpus if gpus else math.inf) for it in able)
    return cpus, sum(map(int, slots))


def usual_shares(size: int, slots: int) -> int:
    slots = max(slots, 1)
    rounds = math.ceil(size / (SHARE_BYTES * slots))
    return max(1, min(rounds * slots, size // FEWEST_SHARE_BYTES))


def _own_error(error: BaseException) -> FeatherdexError | None:
    """Ray wraps a task's exception in a traceback."""
    cause = error.cause if isinstance(error, ray.exceptions.RayTaskError) else error
    return cause if isinstance(cause, FeatherdexError) else None


def _starts(counts: Sequence[int]) -> list[int]:
    return [0, *itertools.accumulate(counts)]


class _Job:
    def __init__(self, rows: Any, options: Options) -> None:
        self.options = options
        # Held by Ray, so that every attempt at a share gets the same rows.
        self.blocks = rows.materialize().to_arrow_refs()
        survey = ray.remote(tasks.survey)
        self.surveys: list[tasks.Survey] = ray.get([survey.remote(it) for it in self.blocks])
        self.first_rows = _starts([it.rows for it in self.surveys])
        self.first_documents = _starts([it.documents for it in self.surveys])
        self.first_bytes = _starts([it.bytes for it in self.surveys])
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        cpus, self.slots = capacity(nodes, options.cpus_per_share, options.gpus_per_share)
        self.builder = options.builder(cpus)
        self.running: list[Any] = []

    def submit(self, task: Callable[..., Any], builder: Builder, *arguments: Any) -> Any:
        remote = ray.remote(
            num_cpus=builder.cpus,
            num_gpus=builder.gpus,
            max_retries=self.options.retries,
            retry_exceptions=[CommandError],
        )
        self.running.append(remote(task).remote(builder, *arguments))
        return self.running[-1]

    def reading_problems(self) -> list[str]:
        found = (
            tasks.describe(first + at, place, problem)
            for first, survey in zip(self.first_rows, self.surveys, strict=False)
            for at, place, problem in survey.problems
        )
        return list(itertools.islice(found, tasks.MOST_PROBLEMS))

    def start(self) -> int:
        documents, size = self.first_documents[-1], self.first_bytes[-1]
        count = min(documents, SAMPLE_DOCUMENTS, math.ceil(documents * SAMPLE_BYTES / size))
        chosen: dict[int, list[int]] = {}
        for document in sorted(random.Random(0).sample(range(documents), count)):
            block = bisect.bisect_right(self.first_documents, document) - 1
            chosen.setdefault(block, []).append(document - self.first_documents[block])
        pick = ray.remote(tasks.pick)
        picked = [pick.remote(self.blocks[block], own) for block, own in chosen.items()]
        flags = {
            "documents": documents,
            "default_model": self.options.model,
            "long_text": self.options.long_text,
            "index_budget": self.options.index_budget,
            "keyword_index": self.options.keyword_index,
        }
        LOG.info("training the codebook on %d of %d documents", count, documents)
        return int(ray.get(self.submit(tasks.start, self.builder, _flags(flags), *picked)))

    def submit_share(self, build: int, start: int, stop: int) -> Any:
        first = bisect.bisect_right(self.first_bytes, start) - 1
        last = bisect.bisect_left(self.first_bytes, stop)
        own = [at for at in range(first, last) if self.surveys[at].documents]
        parts = [
            tasks.Part(
                first_row=self.first_rows[at],
                start=start - self.first_bytes[at],
                stop=stop - self.first_bytes[at],
            )
            for at in own
        ]
        # As arguments, since a task that waits for a block would lend its CPUs to another.
        blocks = [self.blocks[at] for at in own]
        return self.submit(tasks.share, self.builder, build, parts, *blocks)

    def build_shares(self, build: int) -> list[dict[str, Any]]:
        size = self.first_bytes[-1]
        count = min(self.options.shares or usual_shares(size, self.slots), self.first_documents[-1])
        edges = [size * number // count for number in range(count + 1)]
        shares = [self.submit_share(build, *range_) for range_ in itertools.pairwise(edges)]
        waiting = shares
        while waiting:
            LOG.info("%d of %d shares are built", count - len(waiting), count)
            done, waiting = ray.wait(waiting)
            ray.get(done)
        return [reply for reply in ray.get(shares) if reply]

    def cancel(self) -> None:
        for task in self.running:
            ray.cancel(task, force=True)

    def abort(self, build: int) -> None:
        try:
            self.cancel()
            ray.wait(self.running, num_returns=len(self.running), timeout=ABORT_SECONDS)
            # It embeds nothing, so it need not wait for a GPU.
            light = dataclasses.replace(self.builder, cpus=1, gpus=0)
            ray.get(self.submit(tasks.abort, light, build), timeout=ABORT_SECONDS)
        except Exception as error:
            cause = _own_error(error) or error
            LOG.warning("build %d could not be aborted, and is left to expire: %s", build, cause)

    def run(self) -> BuildReport:
        if refusals := [refusal for it in self.surveys for refusal in it.refusals]:
            raise InvalidArgumentError(refusals[0])
        problems = self.reading_problems()
        if not self.first_documents[-1]:
            raise InvalidArgumentError("; ".join(["the input has no documents", *problems[:1]]))
        for notice in sorted({notice for it in self.surveys for notice in it.notices}):
            LOG.warning("%s", notice)
        if not self.slots:
            needs = self.builder.cpus, self.builder.gpus
            LOG.warning("waiting for Ray to get a node with %d CPUs and %g GPUs", *needs)
        try:
            build = self.start()
        except BaseException:
            self.cancel()
            raise
        try:
            replies = self.build_shares(build)
        except BaseException:
            self.abort(build)
            raise
        LOG.info("publishing build %d", build)
        try:
            published = ray.get(self.submit(tasks.publish, self.builder, build, replies))
        except BaseException:
            LOG.warning("publishing failed; the collection has all of the build or none of it")
            self.abort(build)
            raise
        problems += [problem for reply in replies for problem in reply["problems"]]
        unread = self.first_rows[-1] - self.first_documents[-1]
        return BuildReport(
            documents=published["documents"],
            replaced=published["replaced"],
            version=published["version"],
            problem_count=unread + sum(reply["problem_count"] for reply in replies),
            blank_count=sum(it.blank for it in self.surveys),
            problems=problems[: tasks.MOST_PROBLEMS],
        )


def run(dataset: Any, read_batch: tasks.ReadBatch, options: Options) -> BuildReport:
    rows = dataset.map_batches(
        tasks.read, fn_args=[read_batch], batch_format="pyarrow", batch_size=None
    )
    execution = rows.context.execution_options
    # The order decides between equal ids. The context is also that of the caller's data set.
    was_ordered, execution.preserve_order = execution.preserve_order, True
    try:
        return _Job(rows, options).run()
    except ray.exceptions.RayError as error:
        if own := _own_error(error):
            raise own from None
        raise
    finally:
        execution.preserve_order = was_ordered
