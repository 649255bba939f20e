import contextlib
import importlib
import itertools
import sys
import uuid

import pytest
from lake_support import BINARY, LIBRARY_SIZE, ROOT, Node, bulky

# The benchmark uses the same store and proxy.
sys.path.append(str(ROOT / "benches"))
lake_proxy = importlib.import_module("lake_proxy")
lake_s3 = importlib.import_module("lake_s3")


@pytest.fixture(scope="session")
def s3():
    """moto. From here on, the AWS_* variables of this process and its children name it."""
    assert BINARY.is_file(), f"{BINARY} is missing; run `cargo build` or set TEST_FEATHERDEX_BIN"
    with lake_s3.running() as s3:
        yield s3


@pytest.fixture
def bucket(s3):
    return s3.bucket(f"b-{uuid.uuid4().hex}")


@pytest.fixture
def store(bucket):
    return bucket.url("lake")


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def new_proxy(s3, cleanup):
    return lambda: cleanup.enter_context(lake_proxy.Proxy(s3.endpoint))


@pytest.fixture
def proxy(new_proxy):
    return new_proxy()


@pytest.fixture
def serve(store, tmp_path, cleanup):
    """Starts a server with an empty data folder, on the test's store unless `store` says other."""
    numbers = itertools.count()

    def start(*flags, store=store, via=None, folder=None, port=0):
        node = Node(
            ["serve", "--cpu-workers=1", *([f"--store={store}"] if store else []), *flags],
            folder=folder or tmp_path / f"data-{next(numbers)}",
            endpoint=via and via.endpoint,
            port=port,
        )
        cleanup.callback(node.close)
        return node

    return start


@pytest.fixture(scope="session")
def library(s3, tmp_path_factory):
    """A bucket for tests that only read, with `bulky(LIBRARY_SIZE)` indexed as "books"."""
    bucket = s3.bucket("library")
    flags = ["serve", f"--store={bucket.url('lake')}"]
    with contextlib.closing(Node(flags, folder=tmp_path_factory.mktemp("library"))) as writer:
        books = writer.db.create_collection("books", long_text="truncate")
        books.add(bulky(LIBRARY_SIZE), timeout=600)
        books.compact(timeout=600)
        writer.stop()
    return bucket
