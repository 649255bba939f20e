"""Runs the steps of `featherdex build` on this machine."""

import collections
import contextlib
import json
import math
import os
import re
import subprocess
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

from ._endpoint import variable
from ._errors import CommandError
from ._installation import find_binary, find_runtime
from ._private import LINES_KEPT, _forward_log


@contextlib.contextmanager
def _bound_to_us(process: "subprocess.Popen[bytes]") -> Iterator[None]:
    """Kills the process when the block is left, or when this one ends in any way."""
    try:
        # The read ends only when our end of the pipe closes, which even SIGKILL brings about.
        script = 'read -r never; kill -KILL "$0"'
        with subprocess.Popen(
            ["/bin/sh", "-c", script, str(process.pid)], stdin=subprocess.PIPE
        ) as guard:
            try:
                yield
            finally:
                guard.kill()
    finally:
        process.kill()
        process.wait()


def _feed(pipe: IO[bytes], lines: Iterable[bytes]) -> None:
    # A builder that has stopped reading gives its reason on stderr.
    with contextlib.suppress(BrokenPipeError), pipe:
        for line in lines:
            pipe.write(line + b"\n")


def _cause(status: int, last_lines: Iterable[str]) -> str:
    log = "\n".join(last_lines)
    if said := re.search(r"^error: (.*)", log, re.MULTILINE | re.DOTALL):
        return said[1]
    ending = f"signal {-status}" if status < 0 else f"status {status}"
    return f"it ended with {ending}. Its last log lines:\n{log}"


@dataclass(frozen=True, kw_only=True)
class Builder:
    """It is sent to other machines, so it looks for the binary and the runtime only when run."""

    store: str
    collection: str
    binary: str | None
    cpus: int
    gpus: float
    variables: Mapping[str, str] = field(repr=False)
    """They may hold secrets."""

    def _environment(self) -> dict[str, str]:
        threads = dict.fromkeys((variable("cpu_workers"), "RAYON_NUM_THREADS"), str(self.cpus))
        environment = {**os.environ, **threads}
        # Ray renumbers a task's GPUs from 0. `auto` could take those of other tasks.
        if self.gpus:
            devices = (f"cuda:{number}" for number in range(math.ceil(self.gpus)))
            environment[variable("device")] = ",".join(devices)
        elif variable("worker") not in {*environment, *self.variables}:
            environment.setdefault(variable("device"), "cpu")
        environment.update(self.variables)
        if not environment.get("ORT_DYLIB_PATH"):
            needs_cuda = "cuda" in environment.get(variable("device"), "")
            if library := find_runtime(needs_cuda=needs_cuda):
                environment["ORT_DYLIB_PATH"] = str(library)
        return environment

    def run(self, step: str, flags: Sequence[str], lines: Iterable[bytes] = ()) -> dict[str, Any]:
        binary = find_binary(self.binary)
        try:
            process = subprocess.Popen(
                [binary, "build", step, f"--store={self.store}", *flags, "--", self.collection],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=self._environment(),
            )
        except OSError as error:
            raise CommandError(f"cannot run {binary}: {error}") from error
        assert process.stdin and process.stdout
        last_lines: collections.deque[str] = collections.deque(maxlen=LINES_KEPT)
        log = threading.Thread(target=_forward_log, args=(process.stderr, last_lines), daemon=True)
        with process.stdout, _bound_to_us(process):
            log.start()
            _feed(process.stdin, lines)
            output = process.stdout.read()
            status = process.wait()
        log.join()
        if status != 0:
            raise CommandError(f"featherdex build {step} failed: {_cause(status, last_lines)}")
        reply: dict[str, Any] = json.loads(output)
        return reply
