import logging
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import BINARY, ids, wait_until

import featherdex
from featherdex import CommandError, InvalidArgumentError

SURVIVOR = """
import featherdex, os, sys, time
db = featherdex.open(sys.argv[1])
notes = db.collection("notes", create=True)
try:
    print(db.url, flush=True)
    time.sleep(120)
except KeyboardInterrupt:
    print(notes.add({"id": "a", "text": "after Ctrl-C"}), flush=True)
time.sleep(120)
"""


def is_listening(url):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(url.rpartition(":")[2]))) == 0


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def test_the_five_lines_and_a_second_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with featherdex.open("data") as db:
        notes = db.collection("notes", create=True)
        text = "Otters hold hands while they sleep."
        notes.add([{"id": "a", "text": text, "metadata": {"year": 2024}}])
        assert notes.search("sleeping animals", k=1)[0].id == "a"
        with pytest.raises(CommandError, match=r"cannot open .*data: .*(another|in use)"):
            featherdex.open("data")
        with featherdex.connect(db.url) as other, pytest.raises(featherdex.UnauthenticatedError):
            other.collections()
    assert not is_listening(db.url)
    db.close()
    # The thread that started it has ended, and only a handle is kept.
    with ThreadPoolExecutor(1) as pool:
        notes = pool.submit(lambda: featherdex.open("data").collection("notes")).result()
    assert ids(notes.search("sleeping animals")) == ["a"]


def test_settings_logs_and_a_server_that_dies(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "featherdex.server")
    monkeypatch.setenv("FEATHERDEX_TLS_CERT", "for another server")
    monkeypatch.delenv("ORT_DYLIB_PATH", raising=False)
    binary = script(tmp_path / "wrapper", f'echo $$ >"{tmp_path}/pid"; exec "{BINARY}" "$@"')
    settings = {"max_k": 3, "log_queries": True, "device": ["cpu"]}
    with featherdex.open(tmp_path / "data", binary=binary, settings=settings) as db:
        notes = db.collection("notes", create=True, keyword_index=True)
        with pytest.raises(InvalidArgumentError, match="max_k"):
            notes.search("otters", k=4)
        # Several times what a pipe holds.
        for _ in range(8):
            notes.search("word " * 10_000, k=1, mode="keyword", timeout=120)
        wait_until(lambda: len(caplog.text) > 300_000)
        assert "onnxruntime/capi/libonnxruntime" in caplog.text
        assert "onnxruntime" not in sys.modules
        os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
        with pytest.raises(featherdex.UnavailableError, match="signal 9"):
            notes.count()


def test_a_damaged_collection_can_be_reached_for_repair(tmp_path):
    with featherdex.open(tmp_path) as db:
        notes = db.create_collection("notes")
        notes.add(["otters", "owls"])
        notes.compact()
    [index] = tmp_path.rglob("index-*")
    index.write_bytes(b"damaged")
    with featherdex.open(tmp_path) as db:
        notes = db.collection("notes")
        with pytest.raises(featherdex.DataLossError):
            notes.search("otters")
        assert notes.repair().problems
        assert notes.search("otters")[0].text == "otters"


def test_a_listing_invents_nothing_for_a_broken_collection(tmp_path):
    with featherdex.open(tmp_path) as db:
        db.create_collection("broken")
        config = db.create_collection("empty").info().config
    for manifest in tmp_path.glob("collections/broken/manifest*"):
        manifest.write_bytes(b"damaged")
    with featherdex.open(tmp_path) as db:
        broken, empty = db.collections()
    assert "manifest" in broken.error
    assert (broken.config, broken.stats) == (None, None)
    assert (empty.config, empty.stats.documents) == (config, 0)


def test_it_survives_ctrl_c_but_not_its_parent(tmp_path):
    command = [sys.executable, "-c", SURVIVOR, tmp_path]
    options = {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
    # A shell's background jobs ignore SIGINT, and their children with them.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, **options) as parent:
        try:
            url = parent.stdout.readline().strip()
            os.killpg(parent.pid, signal.SIGINT)
            assert parent.stdout.readline() == "['a']\n"
            assert is_listening(url)
        finally:
            parent.kill()
    wait_until(lambda: not is_listening(url))


def test_failures_to_start_give_their_cause(tmp_path, monkeypatch):
    with pytest.raises(CommandError, match="no_such_setting"):
        featherdex.open(tmp_path, settings={"no_such_setting": 1})
    with pytest.raises(InvalidArgumentError, match="listen"):
        featherdex.open(tmp_path, settings={"listen": "127.0.0.1:0"})
    with pytest.raises(InvalidArgumentError, match=r"featherdex\.connect"):
        featherdex.open("http://127.0.0.1:1")
    with pytest.raises(CommandError, match="not a program"):
        featherdex.open(tmp_path, binary=tmp_path / "missing")
    monkeypatch.setenv("ORT_DYLIB_PATH", str(tmp_path / "the-users-own.so"))
    with pytest.raises(CommandError, match=r"the-users-own\.so"):
        featherdex.open(tmp_path)


def test_the_installed_command_comes_before_the_paths(tmp_path, monkeypatch):
    script(tmp_path / "bin/featherdex", "echo 'error: I was installed' >&2; exit 1")
    record = Path(tmp_path, "lib/site-packages/featherdex-1.dist-info/RECORD")
    record.parent.mkdir(parents=True)
    record.write_text("../../bin/featherdex,,\n")
    monkeypatch.syspath_prepend(tmp_path / "lib/site-packages")
    with pytest.raises(CommandError, match="I was installed"):
        featherdex.open(tmp_path / "data")
