"""Writes the client's copy of core.proto: its descriptor, and type stubs for its messages.

It needs the grpcio-tools of requirements-dev.txt. With --check it only compares.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
PROTO = HERE.parents[1] / "proto"
TARGET = HERE / "src/featherdex/_proto"
HEADER = b"# Written by clients/python/generate.py. Do not edit.\n"


def generated() -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        descriptor = Path(folder, "core.binpb")
        outputs = [f"--pyi_out={folder}", f"--descriptor_set_out={descriptor}"]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs]
        subprocess.run([*protoc, "featherdex/v1/core.proto"], cwd=PROTO, check=True)
        stubs = Path(folder, "featherdex/v1/core_pb2.pyi").read_bytes()
        return {"core.binpb": descriptor.read_bytes(), "core.pyi": HEADER + stubs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if the copy is out of date")
    check = parser.parse_args().check
    for name, content in generated().items():
        if not check:
            (TARGET / name).write_bytes(content)
        elif (TARGET / name).read_bytes() != content:
            sys.exit(f"{name} is out of date; run `python clients/python/generate.py`")


if __name__ == "__main__":
    main()
