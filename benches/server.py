"""Runs the real server on loopback and talks to it over gRPC."""

import functools
import importlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_tools import protoc

from encoder import runtime_library
from options import REPOSITORY

# A first start downloads the model.
START_SECONDS = 600
STOP_SECONDS = 30


@dataclass(frozen=True)
class Server:
    binary: Path
    data_dir: Path
    workers: int
    pid: int
    url: str
    # The generated module of messages, and the service's stub.
    messages: Any
    stub: Any


@dataclass(frozen=True)
class Process:
    pid: int
    url: str
    channel: Any


@contextmanager
def serve(binary: Path, data_dir: Path | None, workers: int) -> Iterator[Server]:
    messages, services = generate_stubs("core")
    with tempfile.TemporaryDirectory() as scratch:
        data_dir = (data_dir or Path(scratch, "data")).resolve()
        flags = ["serve", "--data-dir", str(data_dir), "--cpu-workers", str(workers)]
        with launch(binary, flags) as process:
            stub = services.SearchServiceStub(process.channel)
            yield Server(
                binary.resolve(), data_dir, workers, process.pid, process.url, messages, stub
            )


@contextmanager
def launch(binary: Path, arguments: list[str]) -> Iterator[Process]:
    """A server or a worker, once it is ready."""
    require_binary(binary)
    address = f"127.0.0.1:{_free_port()}"
    environment = dict(os.environ)
    if library := runtime_library():
        environment["ORT_DYLIB_PATH"] = str(library)
    channel_options = [
        ("grpc.max_receive_message_length", -1),
        ("grpc.enable_http_proxy", 0),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 100),
    ]

    with tempfile.TemporaryDirectory() as scratch:
        log_file = Path(scratch, "server.log")
        command = [str(binary.resolve()), *arguments, "--listen", address]
        with log_file.open("wb") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)
        try:
            with grpc.insecure_channel(address, channel_options) as channel:
                _wait_until_serving(channel, process)
                yield Process(process.pid, f"http://{address}", channel)
        except Exception:
            tail = log_file.read_text(errors="replace")[-4000:]
            print(f"The server's log ends:\n{tail}", file=sys.stderr)
            raise
        finally:
            _stop(process)


def require_binary(binary: Path) -> None:
    if not binary.is_file():
        raise SystemExit(f"{binary} is missing: run `cargo build --release`, or pass --binary")


@functools.cache
def generate_stubs(proto: str) -> tuple[Any, Any]:
    # Made afresh on each run, so that they never lag behind the API.
    with tempfile.TemporaryDirectory() as out:
        flags = [f"-I{REPOSITORY / 'proto'}", f"--python_out={out}", f"--grpc_python_out={out}"]
        if protoc.main(["protoc", *flags, f"featherdex/v1/{proto}.proto"]) != 0:
            raise SystemExit("could not generate the gRPC stubs")
        sys.path.insert(0, out)
        try:
            return (
                importlib.import_module(f"featherdex.v1.{proto}_pb2"),
                importlib.import_module(f"featherdex.v1.{proto}_pb2_grpc"),
            )
        finally:
            sys.path.remove(out)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _wait_until_serving(channel: Any, process: subprocess.Popen[bytes]) -> None:
    health = health_pb2_grpc.HealthStub(channel)
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline:
        if process.poll() is not None:
            raise RuntimeError(f"the server exited with status {process.returncode}")
        try:
            reply = health.Check(health_pb2.HealthCheckRequest(), timeout=5)
            if reply.status == health_pb2.HealthCheckResponse.SERVING:
                return
        except grpc.RpcError as error:
            if error.code() not in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
                raise
        time.sleep(0.02)
    raise RuntimeError(f"the server was not serving after {START_SECONDS} s")


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
