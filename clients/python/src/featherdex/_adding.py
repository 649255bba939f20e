"""Adds any number of documents in batches of bounded size."""

import contextlib
import re
import sys
from collections.abc import (
    AsyncGenerator,
    AsyncIterable,
    Awaitable,
    Callable,
    Iterable,
    Mapping,
    Sized,
)
from typing import Any

from . import _requests, _values
from ._errors import CancelledError, DeadlineExceededError, FeatherdexError, UnavailableError
from ._proto import core
from ._types import Document

BATCH_SIZE = 256
BATCH_BYTES = 1 << 20
# A quicker add shows no bar unless it is asked for.
BAR_AFTER_SECONDS = 2.0
POSITION = re.compile(r"(?<=^documents\[)\d+")

Source = Iterable[object] | AsyncIterable[object]


def source_of(documents: object) -> Source:
    if isinstance(documents, str | Mapping | Document):
        return [documents]
    # A data frame gives its column names, each of which would become a document.
    is_misleading = isinstance(documents, bytes | bytearray) or hasattr(documents, "columns")
    if is_misleading or not isinstance(documents, Iterable | AsyncIterable):
        raise _values.wrong_type("documents", "an iterable of dicts or strings", documents)
    return documents


async def _items(source: Source) -> AsyncGenerator[object, None]:
    if isinstance(source, Iterable):
        for item in source:
            yield item
    else:
        async for item in source:
            yield item


def _bar(wanted: bool | None, source: Source, name: str) -> Any:
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if wanted is None else wanted):
        return contextlib.nullcontext()
    from tqdm import tqdm

    total = len(source) if isinstance(source, Sized) else None
    delay = 0 if wanted else BAR_AFTER_SECONDS
    return tqdm(total=total, desc=f"Adding to {name}", unit=" documents", delay=delay)


async def add(
    source: Source,
    send: Callable[[list[core.Document]], Awaitable[None]],
    *,
    name: str,
    batch_size: int,
    batch_bytes: int,
    progress: bool | None,
) -> list[str]:
    batch_size = _requests.whole_number(batch_size, "batch_size", least=1)
    batch_bytes = _requests.whole_number(batch_bytes, "batch_bytes", least=1)
    stored: list[str] = []
    batch: list[core.Document] = []
    held_bytes, is_sending = 0, False

    async def flush() -> None:
        nonlocal held_bytes, is_sending
        is_sending = True
        await send(batch)
        stored.extend(document.id for document in batch)
        if bar is not None:
            bar.update(len(batch))
        batch.clear()
        held_bytes, is_sending = 0, False

    try:
        with _bar(progress, source, name) as bar:
            async with contextlib.aclosing(_items(source)) as items:
                async for item in items:
                    document = _requests.document(item, len(stored) + len(batch))
                    size = document.ByteSize()
                    if batch and held_bytes + size > batch_bytes:
                        await flush()
                    batch.append(document)
                    held_bytes += size
                    if len(batch) == batch_size:
                        await flush()
            if batch:
                await flush()
    except BaseException as error:
        _tell_what_was_stored(error, stored, len(batch) if is_sending else 0)
        raise
    return stored


def _tell_what_was_stored(error: BaseException, stored: list[str], sent: int) -> None:
    is_ours = isinstance(error, FeatherdexError)
    is_unanswered = isinstance(error, UnavailableError | DeadlineExceededError | CancelledError)
    is_doubtful = sent > 0 and (is_unanswered or not is_ours)
    if not stored and not is_doubtful:
        return
    note = f"documents[:{len(stored)}] were stored." if stored else ""
    if sent:
        outcome = "may or may not be stored" if is_doubtful else "was refused"
        note += f" The batch documents[{len(stored)}:{len(stored) + sent}] {outcome}."
    if isinstance(error, FeatherdexError):
        error.stored_ids = stored
        message = str(error)
        if sent:
            # The server counts from the start of the batch, and knows of no earlier ones.
            message = POSITION.sub(lambda found: str(len(stored) + int(found[0])), message)
            message = message.removesuffix("; nothing was written")
        error.args = (f"{message}\n{note.strip()}",)
    elif sys.version_info >= (3, 11):
        error.add_note(f"featherdex: {note.strip()}")
