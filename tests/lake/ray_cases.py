"""Builds on one real Ray. test_ray.py runs them, in a network namespace."""

import fcntl
import json
import os
import signal
import socket
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import ray
from lake_support import BINARY, as_contents, contents, numbered, sentence, wait_until
from ray_support import builders, is_running, parent

import featherdex
import featherdex.ray
from featherdex import _ray_job

GET_FLAGS, SET_FLAGS, UP = 0x8913, 0x8914, 1
SECRET = "not-for-any-log"


def interfaces_up(control):
    def flags(name):
        reply = fcntl.ioctl(control, GET_FLAGS, struct.pack("16s24x", name.encode()))
        return struct.unpack("16sH22x", reply)[1]

    return [name for _, name in socket.if_nameindex() if flags(name) & UP]


@pytest.fixture(scope="session", autouse=True)
def loopback_alone():
    with socket.socket() as control:
        if interfaces_up(control):
            pytest.exit("these need a new network namespace; run test_ray.py instead", 1)
        fcntl.ioctl(control, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
        assert interfaces_up(control) == ["lo"]


@pytest.fixture(scope="session", autouse=True)
def cluster(loopback_alone, s3):
    """Started as the product does it. Its workers inherit moto's variables."""
    os.environ.pop("RAY_ADDRESS", None)
    os.environ["RAY_USAGE_STATS_ENABLED"] = "1"
    _ray_job.connect()
    yield
    ray.shutdown()


class Wrapper:
    """The real binary behind a script, which notes each call and runs `share` in place of one."""

    def __init__(self, folder, share):
        self.path, self._log = folder / "wrapper", folder / "calls"
        self.path.write_text(f"""#!/bin/sh
cd '{folder}'
echo "$2|$AWS_SECRET_ACCESS_KEY|$FEATHERDEX_CPU_WORKERS|$FEATHERDEX_BATCH_TOKENS|$*" >> calls
real() {{ '{BINARY}' "$@"; }}
if [ "$2" = share ]; then {share}; else real "$@"; fi
""")
        self.path.chmod(0o755)

    def calls(self):
        return [line.split("|") for line in self._log.read_text().splitlines()]

    def steps(self):
        return [call[0] for call in self.calls()]


def flat(documents):
    return [{"id": it["id"], "text": it["text"], **it["metadata"]} for it in documents]


def test_it_starts_without_statistics_or_dashboard():
    assert ray.get(ray.remote(lambda: os.environ["RAY_USAGE_STATS_ENABLED"]).remote()) == "0"
    assert not ray.init(ignore_reinit_error=True).dashboard_url


def test_a_killed_task_and_repeated_ids(store, serve):
    documents = numbered(range(150))
    later = {"id": "d3", "text": "Otters hold hands while they sleep.", "metadata": {"n": -3}}
    rows = flat([*documents, later])
    rows.insert(70, {"id": "blank", "text": " \n", "n": 0})
    rows.insert(120, {"id": "x" * 2000, "text": "Its id is too long.", "n": 0})
    dataset = ray.data.from_items(rows, override_num_blocks=5)

    with ThreadPoolExecutor() as pool:
        options = {"shares": 3, "cpus_per_share": 1, "keyword_index": True, "binary": BINARY}
        job = pool.submit(featherdex.ray.build, dataset, store, "notes", **options)
        while not (running := builders(store, "share")):
            assert not job.done(), job.result()
            time.sleep(0.02)
        builder = running[0]
        # So that it cannot finish first.
        os.kill(builder, signal.SIGSTOP)
        worker = parent(builder)
        assert Path(f"/proc/{worker}/cmdline").read_text().startswith("ray::")
        os.kill(worker, signal.SIGKILL)
        wait_until(lambda: not is_running(builder))
        report = job.result()

    assert (report.documents, report.replaced) == (150, 1)
    assert (report.problem_count, report.blank_count) == (2, 1)
    assert report.problems[0] == "row 71: its text is blank"
    assert report.problems[1].startswith("row 121: ") and "max_id_bytes" in report.problems[1]
    notes = serve("--read-only").db.collection("notes")
    assert notes.count() == 150
    assert contents(notes) == as_contents([*documents, later])
    for number in (0, 75, 149):
        hits = notes.search(sentence(number), k=5, min_version=report.version)
        assert hits[0].id == f"d{number}" and hits[0].score > 0.99
        assert len({hit.id for hit in hits}) == 5
    assert [hit.id for hit in notes.search("otters", mode="keyword")] == ["d3"]
    assert notes.search(sentence(3), k=1)[0].text != sentence(3)


def test_a_share_that_always_fails_publishes_nothing(store, serve, tmp_path):
    db = serve("--refresh-seconds=0").db
    notes = db.create_collection("notes")
    notes.add(numbered([0]))
    # It fails only once the other share has put its segments in the store.
    wrapper = Wrapper(
        tmp_path,
        """cat > input.$$
        if ! grep -q poison input.$$; then real "$@" < input.$$ && touch built; exit; fi
        for _ in $(seq 1200); do [ -e built ] || sleep 0.1; done
        echo 'error: the disk is on fire' >&2; exit 1""",
    )
    frame = pd.DataFrame(
        {"id": [f"d{it}" for it in range(20)], "text": ["Other."] * 19 + ["poison"]}
    )
    options = {"shares": 2, "cpus_per_share": 1, "retries": 1, "binary": wrapper.path}
    with pytest.raises(featherdex.CommandError) as raised:
        featherdex.ray.build(ray.data.from_pandas(frame), store, "notes", **options)
    assert str(raised.value) == "featherdex build share failed: the disk is on fire"
    assert wrapper.steps() == ["start", "share", "share", "share", "abort"]
    assert (tmp_path / "built").exists()
    assert contents(notes) == as_contents(numbered([0]))


def test_a_missing_column_fails_before_anything_is_made(store, bucket):
    dataset = ray.data.from_items([{"id": 1, "words": "Some."}])
    with pytest.raises(featherdex.InvalidArgumentError, match=r"the columns are 'id', 'words'$"):
        featherdex.ray.build(dataset, store, "notes")
    assert bucket.sizes() == {}


def test_the_command_with_a_repeated_task(store, bucket, serve, tmp_path):
    bucket.put("in/a.csv", b"id,text,year\n007,Owls hunt mice.,2020\n7,Whales sing.,2010\n")
    bucket.put("in/b.jsonl", b'{"id": 7, "text": "Bees dance."}\n{oops\n')
    bucket.put("in/_temporary/c.csv", b"id,text\nhalf,Written\n")
    # The first attempt does all of its work, and its answer is lost.
    wrapper = Wrapper(tmp_path, 'real "$@" && ! mkdir once 2> /dev/null')
    command = [sys.executable, "-m", "featherdex.ray", bucket.url("in"), "--json"]
    command += [f"--store={store}", "--collection=notes", f"--binary={wrapper.path}"]
    command += ["--pass-env=AWS_SECRET_ACCESS_KEY", "--setting=batch-tokens=4096"]
    address = ray.get_runtime_context().gcs_address
    variables = {"RAY_ADDRESS": address, "AWS_SECRET_ACCESS_KEY": SECRET}
    ran = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)

    assert ran.returncode == 1, ran.stderr
    report = json.loads(ran.stdout)
    assert report["documents"] == 2
    (problem,) = report["problems"]
    assert problem.startswith(f"{bucket.url('in/b.jsonl')}, line 2: it is not valid JSON")
    assert contents(serve().db.collection("notes")) == {
        "007": ("Owls hunt mice.", {"year": 2020, "path": bucket.url("in/a.csv"), "line": 2}),
        "7": ("Bees dance.", {"path": bucket.url("in/b.jsonl"), "line": 1}),
    }
    assert wrapper.steps() == ["start", "share", "share", "publish"]
    for _, secret, cpus, batch_tokens, arguments in wrapper.calls():
        assert (secret, cpus, batch_tokens) == (SECRET, "2", "4096")
        assert SECRET not in arguments
    logs = Path(os.environ["RAY_TMPDIR"], "ray/session_latest/logs")
    written = [it.read_text(errors="replace") for it in logs.rglob("*") if it.is_file()]
    assert written and not any(SECRET in text for text in [*written, ran.stdout, ran.stderr])
