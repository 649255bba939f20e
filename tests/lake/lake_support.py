import os
import random
import shutil
import subprocess
import time
import urllib.request
from pathlib import Path

import featherdex

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("TEST_FEATHERDEX_BIN", ROOT / "target/debug/featherdex")).resolve()
PATIENCE_SECONDS = 60
LIBRARY_SIZE = 1000
# For tests that must know which request belongs to which call.
NO_UPKEEP = "--idle-seconds=3600"
ALWAYS_FRESH = "--refresh-seconds=0"

ANIMALS = [
    {"id": "otter", "text": "Otters hold hands while they sleep.", "metadata": {"year": 2024}},
    {"id": "owl", "text": "Owls hunt mice at night.", "metadata": {"year": 2020}},
    {"id": "whale", "text": "Whales sing across the ocean.", "metadata": {"year": 2010}},
    {"id": "tax", "text": "Form XQ77 for the tax return is due in April.", "metadata": {}},
]
_WHO = ["baker", "pilot", "nurse", "judge", "miner", "poet", "sailor", "farmer", "monk", "spy"]
_DID = ["paints", "sells", "repairs", "hides", "weighs", "burns", "steals", "washes", "finds"]
_WHAT = ["violin", "tractor", "lamp", "carpet", "kettle", "canoe", "helmet", "piano", "ladder"]
_WHERE = ["Oslo", "Lima", "Cairo", "Tokyo", "Paris", "Delhi", "Sydney", "Texas", "Rome", "Kenya"]
_SENTENCES = [
    f"The {who} {did} a {what} in {where}."
    for who in _WHO
    for did in _DID
    for what in _WHAT
    for where in _WHERE
]
random.Random(0).shuffle(_SENTENCES)


def sentence(number):
    """Short, so cheap to embed, and its own best match."""
    return _SENTENCES[number]


def numbered(numbers):
    return [{"id": f"d{it}", "text": sentence(it), "metadata": {"n": it}} for it in numbers]


def bulky(count, padding_bytes=2000):
    """Each ends in a long word that compresses badly, and that the model reads as one token."""
    dice, documents = random.Random(1), numbered(range(count))
    for document in documents:
        document["text"] += " " + dice.randbytes(padding_bytes // 2).hex()
    return documents


def ids(found):
    return [it.id for it in found]


def contents(collection):
    return {it.id: (it.text, it.metadata) for it in collection.documents(page_size=1000)}


def as_contents(documents):
    return {it["id"]: (it["text"], it.get("metadata", {})) for it in documents}


def ranking(hits):
    return [(hit.id, hit.score, hit.text, hit.metadata) for hit in hits]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)


def run(*arguments, endpoint=None, stdin=""):
    return subprocess.run(
        [BINARY, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        text=True,
        timeout=5 * PATIENCE_SECONDS,
        env=_environment(endpoint),
    )


def _environment(endpoint):
    return os.environ | ({"AWS_ENDPOINT_URL": endpoint} if endpoint else {})


class Node:
    """A server or a worker. Its log goes to the test's own, which pytest shows after a failure."""

    def __init__(self, arguments, *, folder=None, endpoint=None, port=0):
        self.folder, self._endpoint = folder, endpoint
        self._command = [BINARY, *arguments, "--attached", f"--listen=127.0.0.1:{port}"]
        self._command += [f"--data-dir={folder}"] if folder else []
        self._clients = []
        self.start()

    def start(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(self._command, env=_environment(self._endpoint), **pipes)
        self.url = self.process.stdout.readline().strip()
        assert self.url, f"it exited with status {self.process.wait()}"
        # Without retries, so that tests see each of the server's answers.
        self.db = featherdex.connect(self.url, timeout=PATIENCE_SECONDS, retries=0)
        self._clients.append(self.db)

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def stop(self):
        self.process.communicate(timeout=PATIENCE_SECONDS)
        assert self.process.returncode == 0

    def replace(self):
        """kill -9, and a new start without the data folder."""
        self.kill()
        shutil.rmtree(self.folder)
        self.start()

    def close(self):
        if self.process.returncode is None:
            self.kill()
        for client in self._clients:
            client.close()

    def metric(self, name):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"{self.url}/metrics", timeout=PATIENCE_SECONDS) as reply:
            lines = reply.read().decode().splitlines()
        (value,) = [line.split()[1] for line in lines if line.startswith(f"featherdex_{name} ")]
        return float(value)
