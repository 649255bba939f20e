"""Moves snapshots between the server and files, a piece at a time."""

import contextlib
import functools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ._connection import Connection
from ._errors import InvalidArgumentError
from ._proto import core
from ._requests import build
from ._types import StrPath

PIECE_BYTES = 1 << 20


async def save(
    connection: Connection, collection: str, target: StrPath | IO[bytes], timeout: float | None
) -> None:
    if not isinstance(target, str | os.PathLike):
        request = core.SnapshotRequest(collection=collection)
        async with contextlib.aclosing(connection.stream("Snapshot", request, timeout)) as pieces:
            async for piece in pieces:
                await connection.waiter.run(functools.partial(target.write, piece.data))
        return
    path = Path(target).expanduser().resolve()
    if path.exists() and not path.is_file():
        raise InvalidArgumentError(f"{path} is not a regular file; pass an open file for a pipe")
    # An earlier backup of that name stays until this one is whole.
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=".featherdex-")
    try:
        with os.fdopen(descriptor, "wb") as file:
            await save(connection, collection, file, timeout)
            file.flush()
            await connection.waiter.run(lambda: os.fsync(descriptor))
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


async def restore(
    connection: Connection, collection: str, source: StrPath | IO[bytes], timeout: float | None
) -> None:
    if isinstance(source, str | os.PathLike):
        with Path(source).expanduser().open("rb") as file:
            return await restore(connection, collection, file, timeout)
    first = build(core.RestoreRequest, collection=collection, data=source.read(PIECE_BYTES))
    failures: list[Exception] = []

    def pieces() -> Iterator[core.RestoreRequest]:
        yield first
        # gRPC reads this in a thread of its own, and would hide the cause of a failure.
        try:
            while data := source.read(PIECE_BYTES):
                yield core.RestoreRequest(data=data)
        except Exception as error:
            failures.append(error)

    try:
        await connection.call("Restore", pieces(), timeout)
    except Exception:
        if failures:
            raise failures[0] from None
        raise
