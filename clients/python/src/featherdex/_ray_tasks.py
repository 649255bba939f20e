"""What runs on Ray's workers. A block is a table of `Row`s, and any task may run twice."""

import itertools
import json
import random
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._builder import Builder
from ._errors import InvalidArgumentError
from ._ray_rows import BLANK, ROWS_AT_ONCE, Row, tables

MOST_PROBLEMS = 100

# Turns an Arrow table of the data set into tables of `Row`s.
ReadBatch = Callable[[pa.Table], Iterator[pa.Table]]


@dataclass(frozen=True, kw_only=True)
class Survey:
    rows: int = 0
    documents: int = 0
    bytes: int = 0
    blank: int = 0
    problems: Sequence[tuple[int, str | None, str]] = ()
    """Of the first bad rows: the position in the block, the place and the problem."""
    notices: Sequence[str] = ()
    refusals: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Part:
    """The documents of a block that start in a range of its bytes."""

    first_row: int
    """How many rows all earlier blocks have."""
    start: int
    stop: int


def describe(row: int, place: str | None, problem: str) -> str:
    return f"{place or f'row {row + 1}'}: {problem}"


def _sizes(block: pa.Table) -> Any:
    return pc.binary_length(block["line"]).fill_null(0).to_numpy()


def read(table: pa.Table, read_batch: ReadBatch) -> Iterator[pa.Table]:
    try:
        yield from read_batch(table)
    except InvalidArgumentError as error:
        # If it were raised here, Ray Data would bury it in pages of tracebacks.
        yield from tables([Row(refusal=str(error))])


def survey(block: pa.Table) -> Survey:
    # Ray gives a block without rows no columns either.
    if not block.num_rows:
        return Survey()
    sizes = _sizes(block)
    bad = np.flatnonzero(sizes == 0).tolist()
    return Survey(
        rows=block.num_rows,
        documents=block.num_rows - len(bad),
        bytes=int(sizes.sum()),
        blank=pc.sum(pc.equal(block["problem"], BLANK)).as_py() or 0,
        problems=[
            (at, block["place"][at].as_py(), block["problem"][at].as_py())
            for at in bad[:MOST_PROBLEMS]
        ],
        notices=block["notice"].drop_null().unique().to_pylist(),
        refusals=block["refusal"].drop_null().to_pylist(),
    )


def _lines(block: pa.Table, rows: Any) -> Iterator[bytes]:
    for start in range(0, len(rows), ROWS_AT_ONCE):
        some = rows[start : start + ROWS_AT_ONCE]
        # Taking from the whole column would first join its chunks.
        span = block["line"].slice(some[0], some[-1] - some[0] + 1)
        yield from span.take(some - some[0]).to_pylist()


def pick(block: pa.Table, documents: list[int]) -> list[bytes]:
    return list(_lines(block, np.flatnonzero(_sizes(block))[documents]))


def start(builder: Builder, flags: Sequence[str], *picked: list[bytes]) -> int:
    sample = list(itertools.chain(*picked))
    random.Random(0).shuffle(sample)
    return int(builder.run("start", flags, sample)["build"])


def _rows_of(block: pa.Table, part: Part) -> Any:
    sizes = _sizes(block)
    starts = np.cumsum(sizes) - sizes
    return np.flatnonzero((sizes > 0) & (part.start <= starts) & (starts < part.stop))


def share(
    builder: Builder, build: int, parts: Sequence[Part], *blocks: pa.Table
) -> dict[str, Any] | None:
    """None if a long document that starts earlier covers all of this share."""
    rows = list(map(_rows_of, blocks, parts))
    if not any(map(len, rows)):
        return None

    def placed(problem: str) -> str:
        """The builder knows only the lines of its input."""
        if found := re.fullmatch(r"line (\d+): (.*)", problem, re.DOTALL):
            at = int(found[1]) - 1
            for block, part, own in zip(blocks, parts, rows, strict=True):
                if at < len(own):
                    row = int(own[at])
                    return describe(part.first_row + row, block["place"][row].as_py(), found[2])
                at -= len(own)
        return problem

    lines = itertools.chain.from_iterable(map(_lines, blocks, rows))
    reply = builder.run("share", [f"--build={build}"], lines)
    return {**reply, "problems": list(map(placed, reply["problems"]))}


def publish(builder: Builder, build: int, replies: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return builder.run("publish", [f"--build={build}"], (json.dumps(it).encode() for it in replies))


def abort(builder: Builder, build: int) -> None:
    builder.run("abort", [f"--build={build}"])
