"""The client of Featherdex, a vector search server that stores no embeddings.

    with featherdex.open("data") as db:
        notes = db.collection("notes", create=True)
        notes.add([{"id": "a", "text": "Otters hold hands while they sleep."}])
        print(notes.search("sleeping animals", k=1)[0].id)

`connect` reaches a running server, and `featherdex.aio` has the same for asyncio.
"""

from . import _installation, aio
from ._client import Client
from ._collection import Collection
from ._errors import (
    AbortedError,
    AlreadyExistsError,
    CancelledError,
    CommandError,
    DataLossError,
    DeadlineExceededError,
    FailedPreconditionError,
    FeatherdexError,
    InternalError,
    InvalidArgumentError,
    NotFoundError,
    OutOfRangeError,
    PermissionDeniedError,
    ResourceExhaustedError,
    UnauthenticatedError,
    UnavailableError,
    UnimplementedError,
)
from ._opening import connect, open
from ._status import (
    CollectionConfig,
    CollectionInfo,
    CollectionStats,
    DiskUsage,
    ListedCollection,
    ModelStatus,
    Progress,
    QueueStats,
    ReindexProgress,
    RepairReport,
    ServerStatus,
    VerifyReport,
    WorkerStatus,
)
from ._types import (
    CollectionOptions,
    Document,
    DocumentDigest,
    FileReport,
    Hit,
    Hits,
    SearchOptions,
    SearchStats,
    SearchTimes,
    SyncReport,
)

__version__ = _installation.version_of("featherdex") or "0+unknown"

__all__ = [
    "AbortedError",
    "AlreadyExistsError",
    "CancelledError",
    "Client",
    "Collection",
    "CollectionConfig",
    "CollectionInfo",
    "CollectionOptions",
    "CollectionStats",
    "CommandError",
    "DataLossError",
    "DeadlineExceededError",
    "DiskUsage",
    "Document",
    "DocumentDigest",
    "FailedPreconditionError",
    "FeatherdexError",
    "FileReport",
    "Hit",
    "Hits",
    "InternalError",
    "InvalidArgumentError",
    "ListedCollection",
    "ModelStatus",
    "NotFoundError",
    "OutOfRangeError",
    "PermissionDeniedError",
    "Progress",
    "QueueStats",
    "ReindexProgress",
    "RepairReport",
    "ResourceExhaustedError",
    "SearchOptions",
    "SearchStats",
    "SearchTimes",
    "ServerStatus",
    "SyncReport",
    "UnauthenticatedError",
    "UnavailableError",
    "UnimplementedError",
    "VerifyReport",
    "WorkerStatus",
    "aio",
    "connect",
    "open",
]

# Tracebacks then give the names to catch.
for _kind in (FeatherdexError, *FeatherdexError.__subclasses__()):
    _kind.__module__ = __name__
