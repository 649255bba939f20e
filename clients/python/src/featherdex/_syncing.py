"""Runs `featherdex sync`, which has the readers for all file formats."""

import logging
import os
import re
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path

from ._connection import Connection
from ._errors import CommandError, DeadlineExceededError, InvalidArgumentError
from ._installation import find_binary
from ._types import StrPath, SyncReport

LOG = logging.getLogger("featherdex")
SUMMARY = re.compile(r"(?:Synced|Would sync) ([\d,]+) files?: (\d+) added, (\d+) changed, (\d+) r")


def _flags(options: Mapping[str, object]) -> list[str]:
    flags = []
    for name, given in options.items():
        flag = f"--{name.replace('_', '-')}"
        for value in given if isinstance(given, list) else [given]:
            if value is True:
                flags.append(flag)
            elif value is not None and value is not False:
                flags.append(f"{flag}={value}")
    return flags


async def sync(
    connection: Connection,
    collection: str,
    folders: StrPath | Iterable[StrPath],
    options: Mapping[str, object],
    timeout: float | None,
) -> SyncReport:
    connection.check_open()
    named = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
    # An empty path would stand for the working folder.
    if not named or "" in named:
        raise InvalidArgumentError("name a folder to sync")
    paths = [str(Path(folder).expanduser()) for folder in named]
    seconds = connection.seconds(timeout)
    command = [find_binary(connection.binary), "sync", *_flags(options), "--", collection, *paths]
    process = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=connection.endpoint.environment(),
        encoding="utf-8",
        errors="replace",
    )

    def finish() -> tuple[str, str]:
        with process:
            try:
                return process.communicate(timeout=seconds)
            finally:
                process.kill()

    try:
        output, errors = await connection.waiter.run(finish)
    except subprocess.TimeoutExpired:
        raise DeadlineExceededError("the sync ran out of time; another one resumes it") from None
    finally:
        # A cancelled task leaves `finish` waiting in its thread.
        process.kill()
    *listed, last = output.splitlines() or [""]
    summary = SUMMARY.match(last)
    if not summary:
        cause = errors.strip() or f"it ended with status {process.returncode}"
        raise CommandError(f"featherdex sync failed: {cause.removeprefix('error: ')}")
    files, added, changed, removed = (int(count.replace(",", "")) for count in summary.groups())
    if process.returncode != 0:
        LOG.warning("the sync of %s left something out:\n%s", collection, errors.strip())
    return SyncReport(
        files=files,
        added=added,
        changed=changed,
        removed=removed,
        complete=process.returncode == 0,
        messages=[*listed, *errors.splitlines()],
    )
