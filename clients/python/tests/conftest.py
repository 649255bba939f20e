import os
import uuid
from pathlib import Path

import pytest
from support import ADMIN_KEY, ANIMALS, BINARY, READER_KEY, SOURCE, Relay, serving

import featherdex


@pytest.fixture(scope="session", autouse=True)
def environment(tmp_path_factory):
    """Only this build is on the PATH, and no variable names another server."""
    assert BINARY.is_file(), f"{BINARY} is missing; run `cargo build` or set TEST_FEATHERDEX_BIN"
    folder = tmp_path_factory.mktemp("bin")
    Path(folder, "featherdex").symlink_to(BINARY)
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("FEATHERDEX_", "OPENAI_", "LANGSMITH_", "LANGCHAIN_")):
                patch.delenv(name)
        patch.setenv("PATH", str(folder), prepend=os.pathsep)
        patch.setenv("PYTHONPATH", str(SOURCE))
        yield


@pytest.fixture(scope="session")
def data_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="session")
def url(environment, data_dir):
    keys = [f"--api-key={ADMIN_KEY}", f"--api-key={READER_KEY}:read-only"]
    with serving(data_dir, *keys) as url:
        yield url


@pytest.fixture(scope="session")
def db(url):
    with featherdex.connect(url, api_key=ADMIN_KEY, timeout=300, binary=BINARY) as client:
        yield client


@pytest.fixture
def name(db):
    name = f"c-{uuid.uuid4().hex}"
    yield name
    db.drop_collection(name, missing_ok=True)


@pytest.fixture
def notes(db, name):
    return db.create_collection(name)


@pytest.fixture(scope="session")
def animals(db):
    """For tests that only read."""
    collection = db.create_collection("animals", keyword_index=True)
    collection.add(ANIMALS)
    return collection


@pytest.fixture
def relay(url):
    with Relay(url) as relay:
        yield relay
