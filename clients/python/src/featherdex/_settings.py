"""Settings as variables, since other users can see a command line, and some are secrets."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ._endpoint import variable
from ._errors import InvalidArgumentError
from ._installation import find_runtime

# These make a server private, so neither `settings` nor inherited variables change them.
FIXED = ("data_dir", "listen", "api_key", "tls_cert", "tls_key", "tls_client_ca")
# Inherited, these would put the data in another server's store, or be refused for want of one.
ONLY_IF_GIVEN = (
    *("config", "store", "read_only", "store_cache", "open_memory"),
    *("close_seconds", "refresh_seconds", "grace_seconds"),
)
MODEL_SETTING = re.compile(r"models(?:__|\.)(.*)(?:__|\.)[a-z]\w*", re.IGNORECASE | re.DOTALL)
# The server reads a variable's name in lower case, and splits it at "." and "__".
INTACT_NAME = re.compile(r"[a-z0-9-]+(_[a-z0-9-]+)*")
# It skips variables that look like those that Kubernetes sets.
SKIPPED_NAME = re.compile(r"(^|_)(port(_|$)|service_(host|port))")


def private_environment(settings: Mapping[str, Any], key: str) -> dict[str, str]:
    dropped = set(map(variable, FIXED + ONLY_IF_GIVEN))
    variables = {name: value for name, value in os.environ.items() if name.upper() not in dropped}
    variables.update(as_variables(settings))
    variables[variable("api_key")] = key
    # The server prefers its `onnx_runtime` setting to this variable.
    if not variables.get("ORT_DYLIB_PATH"):
        needs_cuda = "cuda" in variables.get(variable("device"), "")
        if library := find_runtime(needs_cuda=needs_cuda):
            variables["ORT_DYLIB_PATH"] = str(library)
    return variables


def as_variables(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        name = f"{prefix}{key}"
        if name.lower() in FIXED:
            raise InvalidArgumentError(f"a private server chooses its own {name}")
        if isinstance(value, Mapping):
            yield from as_variables(value, f"{name}__")
            continue
        if model := MODEL_SETTING.fullmatch(name):
            _check_model_name(model[1])
        if isinstance(value, list | tuple):
            yield variable(name), ",".join(map(str, value))
        elif value is not None:
            yield variable(name), str(value).lower() if isinstance(value, bool) else str(value)


def _check_model_name(name: str) -> None:
    if not INTACT_NAME.fullmatch(name) or SKIPPED_NAME.search(name):
        raise InvalidArgumentError(
            f"the model name {name!r} would not reach the server intact. Choose one like "
            '"bge-small", or declare it in a settings file: settings={"config": "featherdex.toml"}'
        )
