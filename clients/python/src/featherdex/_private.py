"""The server that `open` starts, which lives no longer than this process."""

import collections
import logging
import os
import re
import secrets
import subprocess
import threading
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from . import _endpoint
from ._errors import CommandError, InvalidArgumentError, UnavailableError
from ._installation import find_binary, find_runtime
from ._types import StrPath

LOG = logging.getLogger("featherdex.server")
LEVELS = {"ERROR": logging.ERROR, "WARN": logging.WARNING, "DEBUG": logging.DEBUG}
# These make it private, so neither `settings` nor variables meant for another server change them.
FIXED_SETTINGS = ("data_dir", "listen", "api_key", "tls_cert", "tls_key", "tls_client_ca")
LINES_KEPT = 20
STOP_SECONDS = 60


def _variables(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Other users can see a command line, and some settings are secrets."""
    for key, value in settings.items():
        name = f"{prefix}{key}"
        if name.lower() in FIXED_SETTINGS:
            raise InvalidArgumentError(f"a private server chooses its own {name}")
        if isinstance(value, Mapping):
            yield from _variables(value, f"{name}__")
        elif isinstance(value, list | tuple):
            yield _endpoint.variable(name), ",".join(map(str, value))
        elif value is not None:
            text = str(value).lower() if isinstance(value, bool) else str(value)
            yield _endpoint.variable(name), text


def _environment(settings: Mapping[str, Any], key: str) -> dict[str, str]:
    fixed = set(map(_endpoint.variable, FIXED_SETTINGS))
    environment = {name: value for name, value in os.environ.items() if name not in fixed}
    environment.update(_variables(settings))
    environment[_endpoint.variable("api_key")] = key
    # The server prefers its `onnx_runtime` setting to this variable.
    if not environment.get("ORT_DYLIB_PATH"):
        needs_cuda = "cuda" in environment.get(_endpoint.variable("device"), "")
        if library := find_runtime(needs_cuda=needs_cuda):
            environment["ORT_DYLIB_PATH"] = str(library)
    return environment


def _forward_log(pipe: IO[bytes], last_lines: collections.deque[str]) -> None:
    with pipe:
        for raw in pipe:
            line = raw.decode(errors="replace").rstrip()
            last_lines.append(line)
            level = re.match(r'(?:\S+ +|\{.*?"level":")([A-Z]+)\b', line)
            LOG.log(LEVELS.get(level[1] if level else "", logging.INFO), "%s", line)


def _stop(process: "subprocess.Popen[bytes]", owner: int) -> None:
    # A forked child has this object too, but the server is not its to stop.
    if os.getpid() != owner:
        return
    # Closing its input would not do, since a forked child holds that pipe open.
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        pipe.close()


class PrivateServer:
    def __init__(self, path: StrPath, binary: StrPath | None, settings: Mapping[str, Any]) -> None:
        if not os.fspath(path) or "://" in os.fspath(path):
            raise InvalidArgumentError(
                f"open takes a folder, not {path!r}. For a server's URL, use featherdex.connect"
            )
        self._folder = Path(path).expanduser().absolute()
        self._key = secrets.token_hex(32)
        self.binary = find_binary(binary)
        flags = ["--attached", "--listen=127.0.0.1:0", f"--data-dir={self._folder}"]
        try:
            self._process = subprocess.Popen(
                [self.binary, "serve", *flags],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=_environment(settings, self._key),
                # Ctrl-C goes to a whole process group, and an interpreter may well survive it.
                start_new_session=True,
            )
        except OSError as error:
            raise CommandError(f"cannot run {self.binary}: {error}") from error
        self._owner = os.getpid()
        self._finalizer = weakref.finalize(self, _stop, self._process, self._owner)
        self._last_lines: collections.deque[str] = collections.deque(maxlen=LINES_KEPT)
        self._log_reader = threading.Thread(
            target=_forward_log,
            args=(self._process.stderr, self._last_lines),
            name="featherdex-log",
            daemon=True,
        )
        self._log_reader.start()

    def wait_until_ready(self) -> _endpoint.Endpoint:
        """It has no deadline, since the first start downloads the model."""
        assert self._process.stdout
        url = self._process.stdout.readline().decode(errors="replace").strip()
        if url.startswith("http://"):
            return _endpoint.find(url, self._key)
        if url:
            raise CommandError(f"the server gave {url!r} for its URL; a private one has no TLS")
        self._process.wait()
        raise CommandError(f"cannot open {self._folder}: {self._cause()}")

    def check_running(self) -> None:
        # A forked child cannot ask, and would be told that it has ended.
        if os.getpid() == self._owner and self._process.poll() is not None:
            raise UnavailableError(f"the server of {self._folder} has stopped: {self._cause()}")

    def _cause(self) -> str:
        self._log_reader.join(1)
        log = "\n".join(list(self._last_lines))
        if said := re.search(r"^error: (.*)", log, re.MULTILINE | re.DOTALL):
            return said[1]
        status = self._process.returncode
        ending = f"signal {-status}" if status < 0 else f"status {status}"
        return f"it ended with {ending}. Its last log lines:\n{log}"

    def kill(self) -> None:
        """For a start that was given up, when no call can be under way."""
        self._process.kill()
        self.stop()

    def stop(self) -> None:
        self._finalizer()
