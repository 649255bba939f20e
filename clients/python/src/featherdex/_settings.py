"""A private server's settings, as variables: a command line is public, and some are secrets."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ._endpoint import variable
from ._errors import InvalidArgumentError
from ._installation import find_runtime

# These make it private, so neither `settings` nor variables meant for another server change them.
FIXED = ("data_dir", "listen", "api_key", "tls_cert", "tls_key", "tls_client_ca")
# Inherited, these would put the data in another server's store, or be refused for want of one.
ONLY_IF_GIVEN = (
    *("config", "store", "read_only", "store_cache", "open_memory"),
    *("close_seconds", "refresh_seconds", "grace_seconds"),
)
# The server reads a variable's name in lower case, and splits it at "." and "__".
INTACT_NAME = re.compile(r"[a-z0-9-]+(_[a-z0-9-]+)*")
# It skips variables that look like those that Kubernetes sets.
SKIPPED_NAME = re.compile(r"(^|_)(port(_|$)|service_(host|port))")


def environment(settings: Mapping[str, Any], key: str) -> dict[str, str]:
    dropped = set(map(variable, FIXED + ONLY_IF_GIVEN))
    variables = {name: value for name, value in os.environ.items() if name.upper() not in dropped}
    variables.update(_variables(settings))
    variables[variable("api_key")] = key
    # The server prefers its `onnx_runtime` setting to this variable.
    if not variables.get("ORT_DYLIB_PATH"):
        needs_cuda = "cuda" in variables.get(variable("device"), "")
        if library := find_runtime(needs_cuda=needs_cuda):
            variables["ORT_DYLIB_PATH"] = str(library)
    return variables


def _variables(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        name = f"{prefix}{key}"
        if name.lower() in FIXED:
            raise InvalidArgumentError(f"a private server chooses its own {name}")
        if prefix.lower() == "models__":
            _check_model_name(str(key))
        if isinstance(value, Mapping):
            yield from _variables(value, f"{name}__")
        elif isinstance(value, list | tuple):
            yield variable(name), ",".join(map(str, value))
        elif value is not None:
            yield variable(name), str(value).lower() if isinstance(value, bool) else str(value)


def _check_model_name(name: str) -> None:
    if not INTACT_NAME.fullmatch(name) or SKIPPED_NAME.search(name):
        raise InvalidArgumentError(
            f"the model name {name!r} would not reach the server intact. Choose one like "
            '"bge-small", or declare it in a settings file: settings={"config": "featherdex.toml"}'
        )
