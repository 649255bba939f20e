"""Finds the `featherdex` command and the ONNX Runtime library that pip installed."""

import importlib.metadata
import importlib.util
import os
import shutil
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from ._errors import CommandError
from ._types import StrPath

NAME = "featherdex"


def version_of(distribution: str) -> str | None:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None


def _own_commands() -> Iterator[Path]:
    # The record covers `--user` and `--prefix` too.
    for distribution in importlib.metadata.distributions(name=NAME):
        for file in distribution.files or ():
            if file.name == NAME:
                yield Path(os.path.normpath(str(distribution.locate_file(file))))
    # `pip install --target` moves the command after recording it.
    yield Path(__file__).parents[1] / "bin" / NAME
    yield Path(sysconfig.get_path("scripts"), NAME)


def find_binary(named: StrPath | None) -> str:
    """Ours comes before the PATH's, which may be of another version."""
    candidates: list[StrPath] = [*_own_commands(), NAME] if named is None else [named]
    for candidate in candidates:
        if found := shutil.which(os.fspath(candidate)):
            return str(Path(found).absolute())
    if named is not None:
        raise CommandError(f"binary={os.fspath(named)!r} is not a program that can be run")
    raise CommandError(
        "the featherdex command is neither in this Python's installation nor on the PATH. "
        "Install the featherdex wheel, or pass binary="
    )


def find_runtime(*, needs_cuda: bool) -> Path | None:
    """Without importing onnxruntime, which is slow and would load it into this process."""
    spec = importlib.util.find_spec("onnxruntime")
    for package in (spec and spec.submodule_search_locations) or ():
        folder = Path(package, "capi")
        if needs_cuda and not any(folder.glob("*onnxruntime_providers_cuda.*")):
            continue
        # The GPU wheel installs into the same folder, so there may be two versions.
        for version in filter(None, map(version_of, ("onnxruntime-gpu", "onnxruntime"))):
            for library in folder.glob(f"libonnxruntime.*{version}*"):
                return library
        for library in folder.glob("libonnxruntime.*"):
            return library
    return None
