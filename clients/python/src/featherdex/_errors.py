"""One exception for each kind of failure. The kinds are gRPC's status codes."""

from collections.abc import Sequence
from typing import ClassVar


class FeatherdexError(Exception):
    """The base of all errors of this package."""

    code: ClassVar[str] = "unknown"
    """The kind, as the HTTP API names it."""

    stored_ids: Sequence[str] = ()
    """After a failed `add`, the ids of the first documents, which were stored."""


class InvalidArgumentError(FeatherdexError, ValueError):
    """Bad input, or one of the server's limits."""

    code = "invalid_argument"


class NotFoundError(FeatherdexError, LookupError):
    """No such collection, or no document for `similar_to`."""

    code = "not_found"


class AlreadyExistsError(FeatherdexError):
    """A collection has that name."""

    code = "already_exists"


class UnauthenticatedError(FeatherdexError):
    """The key is missing or wrong."""

    code = "unauthenticated"


class PermissionDeniedError(FeatherdexError):
    """The key does not allow the call."""

    code = "permission_denied"


class FailedPreconditionError(FeatherdexError):
    """Something has to change first, such as a missing model or keyword index."""

    code = "failed_precondition"


class OutOfRangeError(FeatherdexError):
    """The request is over the server's `max_request_bytes`."""

    code = "out_of_range"


class ResourceExhaustedError(FeatherdexError):
    """Too many calls, a full disk, or a reply over its limit."""

    code = "resource_exhausted"


class UnavailableError(FeatherdexError):
    """The server, or every one of its workers, cannot be reached."""

    code = "unavailable"


class DataLossError(FeatherdexError):
    """A file is damaged."""

    code = "data_loss"


class DeadlineExceededError(FeatherdexError, TimeoutError):
    """The `timeout` ran out. A write may still have happened."""

    code = "deadline_exceeded"


class CancelledError(FeatherdexError):
    """The call was ended early, as by closing its client."""

    code = "cancelled"


class AbortedError(FeatherdexError):
    """The call lost to another one, and may be made again."""

    code = "aborted"


class UnimplementedError(FeatherdexError):
    """The server is older than this client, or is not Featherdex."""

    code = "unimplemented"


class InternalError(FeatherdexError):
    """A fault in the server or the connection."""

    code = "internal"


class CommandError(FeatherdexError):
    """The `featherdex` command, which `open` and `sync` run, is missing or has failed."""


_KINDS = {kind.code: kind for kind in FeatherdexError.__subclasses__() if "code" in vars(kind)}


def error_for(code: str, message: str) -> FeatherdexError:
    return _KINDS.get(code, FeatherdexError)(message)
