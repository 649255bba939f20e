"""What starts Ray is in ray_cases.py, which runs only through the first test here."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from lake_support import BINARY, ROOT, Node, wait_until
from ray_support import builders, is_running

from featherdex import _ray_job

# Ray probes outside addresses, so it gets a network with nothing but loopback. With process ids
# of its own as well, all that it starts ends with the first process.
ISOLATION = ["--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
MIB = 1 << 20
SMALL_RAY = {
    "RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES": str(100 * MIB),
    "RAY_OVERRIDE_RESOURCES": '{"CPU": 2, "GPU": 0}',
    # Despite its name, it keeps Ray on loopback on Linux too.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


@pytest.fixture
def environment(s3):
    return os.environ | {"PYTHONPATH": str(ROOT / "clients/python/src")}


def isolating_command():
    reason = "there is no unshare command"
    for user in ([], ["--user", "--map-root-user"]) if shutil.which("unshare") else ():
        command = ["unshare", *user, *ISOLATION]
        attempt = subprocess.run([*command, "true"], capture_output=True, text=True)
        if attempt.returncode == 0:
            return command
        reason = attempt.stderr.strip()
    pytest.skip(f"Ray needs a network namespace of its own, and none can be made: {reason}")


def test_on_a_real_ray(environment, tmp_path):
    command = isolating_command()
    # This fetches the model if need be, which nothing can do in there.
    Node(["serve", "--cpu-workers=1"], folder=tmp_path / "data").close()
    command += [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "--durations=5"]
    # The paths of Ray's sockets must be short.
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        cases = subprocess.run(
            [
                *command,
                f"--basetemp={tmp_path / 'cases'}",
                Path(__file__).with_name("ray_cases.py"),
            ],
            env=environment | SMALL_RAY | {"RAY_TMPDIR": folder},
            timeout=900,
        )
    assert cases.returncode == 0


def test_a_builder_dies_with_its_task(environment, store):
    task = """
import itertools, sys
from featherdex._builder import Builder
store, binary = sys.argv[1:]
builder = Builder(store=store, collection="c", binary=binary, cpus=1, gpus=0, variables={})
line = b'{"text": "A line."}'
build = builder.run("start", [], [line])["build"]
builder.run("share", [f"--build={build}"], itertools.repeat(line, 100_000))
"""
    with subprocess.Popen([sys.executable, "-c", task, store, BINARY], env=environment) as process:
        try:
            wait_until(lambda: builders(store, "share") or process.poll() is not None)
            (builder,) = builders(store, "share")
            # So that it cannot end by reaching the end of its input.
            os.kill(builder, signal.SIGSTOP)
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
            wait_until(lambda: len(children.read_text().split()) == 2)
        finally:
            process.kill()
    try:
        wait_until(lambda: not is_running(builder))
    finally:
        if is_running(builder):
            os.kill(builder, signal.SIGKILL)


def test_ray_is_optional(environment):
    script = """
import sys, featherdex
assert not {"ray", "pyarrow"} & set(sys.modules)
sys.modules["ray"] = None
import featherdex.ray
"""
    ran = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert ran.stderr.endswith(b"needs Ray Data: install featherdex[ray], or ray[data]\n")


@pytest.mark.parametrize(
    ("nodes", "cpus", "gpus", "expected"),
    [
        ([{"CPU": 2}], None, 0, (2, 1)),
        ([{}, {"CPU": 16}, {"CPU": 6}], None, 0, (4, 5)),
        ([{"CPU": 16}, {"CPU": 6}], 8, 0, (8, 2)),
        ([{"CPU": 64}, {"CPU": 8, "GPU": 4}], None, 1, (2, 4)),
        ([{"CPU": 32, "GPU": 1}], None, 0.5, (4, 2)),
        ([{"CPU": 8}], None, 1, (4, 0)),
    ],
)
def test_a_share_fits_the_nodes(nodes, cpus, gpus, expected):
    assert _ray_job.capacity(nodes, cpus, gpus) == expected


@pytest.mark.parametrize(
    ("size", "slots", "expected"),
    [(100, 8, 1), (3 * MIB, 8, 3), (500 * MIB, 8, 8), (3000 * MIB, 8, 16), (600 * MIB, 0, 3)],
)
def test_shares_fill_the_cluster_without_being_tiny(size, slots, expected):
    assert _ray_job.usual_shares(size, slots) == expected
