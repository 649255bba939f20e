"""The server that `open` starts, which lives no longer than this process."""

import collections
import logging
import os
import re
import secrets
import subprocess
import threading
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from . import _endpoint, _settings
from ._errors import CommandError, InvalidArgumentError, UnavailableError
from ._installation import find_binary
from ._types import StrPath

LOG = logging.getLogger("featherdex.server")
LEVELS = {"ERROR": logging.ERROR, "WARN": logging.WARNING, "DEBUG": logging.DEBUG}
LINES_KEPT = 20
STOP_SECONDS = 60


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
                env=_settings.private_environment(settings, self._key),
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
