"""The methods of a collection that change its documents."""

import logging
import os
import threading
from collections.abc import AsyncIterable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from . import _adding, _syncing, _values
from ._connection import Connection
from ._errors import InvalidArgumentError
from ._proto import core
from ._replies import convert
from ._requests import build, selection
from ._types import DocumentLike, FileReport, Ids, StrPath, SyncReport
from ._waiting import BlockingWaiter

LOG = logging.getLogger("featherdex")
VERSION_LOCK = threading.Lock()


class Writing:
    _connection: Connection
    _name: str
    _version = 0

    def _wrote(self, version: int) -> None:
        with VERSION_LOCK:
            self._version = max(self._version, version)

    async def add(
        self,
        documents: DocumentLike | Iterable[DocumentLike] | AsyncIterable[DocumentLike],
        *,
        batch_size: int = _adding.BATCH_SIZE,
        batch_bytes: int = _adding.BATCH_BYTES,
        progress: bool | None = None,
        timeout: float | None = None,
    ) -> list[str]:
        """Inserts or replaces documents by id, and returns the ids, with those that it made up.

        A document is a dict of `text` and optionally `id` and `metadata`, a `Document`, or a
        string. They are read and sent a batch at a time. Each batch is all or nothing, and has
        `timeout` for itself. After a failure, the error's `stored_ids` are those that went in.
        A slow add shows a bar in a terminal or notebook, unless `progress` says otherwise.
        """
        source = _adding.source_of(documents)
        if isinstance(self._connection.waiter, BlockingWaiter) and not isinstance(source, Iterable):
            raise InvalidArgumentError("an asynchronous iterable needs featherdex.aio")

        async def send(batch: list[core.Document]) -> None:
            request = core.AddRequest(collection=self._name, documents=batch)
            self._wrote((await self._connection.call("Add", request, timeout)).version)

        return await _adding.add(
            source,
            send,
            name=self._name,
            batch_size=batch_size,
            batch_bytes=batch_bytes,
            progress=progress,
        )

    async def add_file(
        self, file: StrPath | bytes, *, name: str | None = None, timeout: float | None = None
    ) -> FileReport:
        """Sends one file, for the server to read as `featherdex import` would.

        `name` tells the format, and the ids are made from it. It is the absolute path by default,
        and bytes need one. What cannot be read is in the report's `problems`, and is logged.
        """
        if isinstance(file, str | os.PathLike):
            path = Path(file).expanduser().resolve()
            name = str(path) if name is None else name
            file = await self._connection.waiter.run(path.read_bytes)
        elif not isinstance(file, bytes):
            raise _values.wrong_type("file", "a path or bytes", file)
        elif name is None:
            raise InvalidArgumentError("bytes need a name that tells their format, such as 'a.pdf'")
        request = build(core.AddFileRequest, collection=self._name, file_name=name, content=file)
        totals = await self._connection.collect("AddFile", request, timeout)
        report = convert(FileReport, totals[-1])
        self._wrote(report.version)
        if report.problems:
            LOG.warning("not all of %s was added:\n%s", name, "\n".join(report.problems))
        return report

    async def sync(
        self,
        folders: StrPath | Iterable[StrPath],
        *,
        dry_run: bool = False,
        allow_empty: bool = False,
        id_column: str | None = None,
        text_column: str | Sequence[str] | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        skip_lines: int | None = None,
        decimal_comma: bool = False,
        timeout: float | None = None,
    ) -> SyncReport:
        """Makes the collection equal to a folder of this machine, embedding only what changed.

        It runs `featherdex sync`, whose flags the keywords are. Files that cannot be read keep
        their old documents, are logged, and make the report not `complete`.
        """
        options = {
            "dry_run": bool(dry_run),
            "allow_empty": bool(allow_empty),
            "id_column": id_column,
            "text_column": _values.texts(text_column or (), "text_column"),
            "encoding": encoding,
            "delimiter": delimiter,
            "skip_lines": skip_lines,
            "decimal_comma": bool(decimal_comma),
        }
        report = await _syncing.sync(self._connection, self._name, folders, options, timeout)
        if not dry_run:
            request = core.GetCollectionRequest(name=self._name)
            reply = await self._connection.call("GetCollection", request, timeout)
            self._wrote(reply.collection.version)
        return report

    async def delete(
        self,
        ids: Ids | None = None,
        *,
        filter: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        timeout: float | None = None,
    ) -> int:
        """Deletes by ids or by filter, and returns how many there were. `[]` deletes nothing."""
        chosen = selection(ids, filter, parameters)
        if chosen is None:
            return 0
        request = core.DeleteRequest(collection=self._name, **chosen)
        reply = await self._connection.call("Delete", request, timeout)
        self._wrote(reply.version)
        return int(reply.deleted)

    async def update_metadata(
        self,
        ids: Ids | None = None,
        set: Mapping[str, Any] | None = None,
        *,
        remove: str | Iterable[str] = (),
        replace: bool = False,
        filter: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        timeout: float | None = None,
    ) -> int:
        """Sets and removes keys, by ids or by filter, and returns the number of documents.

        `replace` drops all other keys. It is all or nothing, and embeds nothing.
        """
        chosen = selection(ids, filter, parameters)
        if chosen is None:
            return 0
        request = build(
            core.UpdateMetadataRequest,
            collection=self._name,
            set=None if set is None else _values.to_fields(set, "set"),
            remove=remove,
            replace=replace,
            **chosen,
        )
        reply = await self._connection.call("UpdateMetadata", request, timeout)
        self._wrote(reply.version)
        return int(reply.updated)
