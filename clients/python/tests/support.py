import contextlib
import os
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

ROOT = Path(__file__).resolve().parents[3]
SOURCE = ROOT / "clients/python/src"
BINARY = Path(os.environ.get("TEST_FEATHERDEX_BIN", ROOT / "target/debug/featherdex")).resolve()
ADMIN_KEY = "the-admin-key-of-the-tests"
READER_KEY = "the-reader-key-of-the-tests"
ANIMALS = [
    {
        "id": "otter",
        "text": "Otters hold hands while they sleep.",
        "metadata": {"year": 2024, "tags": ["river", "mammal"], "title": "100% Otter"},
    },
    {
        "id": "owl",
        "text": "Owls hunt mice at night.",
        "metadata": {"year": 2020, "tags": ["bird"], "title": "100 owls", "odd `key`": "x' OR"},
    },
    {"id": "whale", "text": "Whales sing across the ocean.", "metadata": {"year": 2010}},
    {"id": "tax", "text": "Form XQ77 for the tax return is due in April.", "metadata": {}},
]
LONG_TEXT = "\n\n".join(
    f"{topic} " * 25
    for topic in (
        "Bread rises in a warm oven.",
        "Comets have tails of bright dust.",
        "Violins are carved from maple wood.",
    )
)


def ids(found):
    return [it.id for it in found]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in two minutes"
        time.sleep(0.05)


@contextlib.contextmanager
def serving(folder, *flags):
    command = [
        BINARY,
        "serve",
        "--attached",
        "--listen=127.0.0.1:0",
        f"--data-dir={folder}",
        *flags,
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stderr=log, text=True, **pipes) as server,
    ):
        url = server.stdout.readline().strip()
        if not url:
            log.seek(0)
            raise RuntimeError(f"the server did not start:\n{log.read()}")
        yield url


class Relay(grpc.GenericRpcHandler):
    """Passes calls to the real server. Each item of `faults` spoils the reply to one call."""

    def __init__(self, url):
        self.faults, self.requests, self.left = [], [], threading.Event()
        self._upstream = grpc.insecure_channel(url.removeprefix("http://"))
        self._server = grpc.server(ThreadPoolExecutor(4), [self])
        self.url = f"http://127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop(0).wait()
        self._upstream.close()

    def service(self, details):
        def handle(request, context):
            self.requests.append(request)
            fault = self.faults.pop(0) if self.faults else None
            if fault == "hang":
                ended = threading.Event()
                if context.add_callback(ended.set):
                    ended.wait(120)
                self.left.set()
                context.abort(grpc.StatusCode.DEADLINE_EXCEEDED, "the caller has left")
            call = self._upstream.unary_stream(details.method)
            replies = list(call(request, metadata=details.invocation_metadata))
            if fault:
                context.abort(fault, "the reply was lost")
            yield from replies

        return grpc.unary_stream_rpc_method_handler(handle)
