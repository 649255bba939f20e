import os
import uuid

import pytest
from harness import ANIMALS, ANIMALS_KEY, BINARY, KEYS, create, http_client, serving


@pytest.fixture(scope="session", autouse=True)
def own_servers_only():
    assert BINARY.is_file(), f"{BINARY} is missing; run `cargo build` or set TEST_FEATHERDEX_BIN"
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("FEATHERDEX_"):
                patch.delenv(name)
        for name in ("no_proxy", "NO_PROXY"):
            patch.setenv(name, "127.0.0.1", prepend=",")
        yield


@pytest.fixture(scope="session")
def url(own_servers_only, tmp_path_factory):
    """A server with keys, and the collection `animals` for tests that only read."""
    keys = [f"--api-key={key}:{role}" for role, key in KEYS.items()]
    keys.append(f"--api-key={ANIMALS_KEY}:admin:animals")
    with serving(tmp_path_factory.mktemp("data"), "--idle-seconds=3600", *keys) as url:
        with http_client(url, KEYS["admin"]) as http:
            create(http, "animals", ANIMALS, keyword_index=True)
        yield url


@pytest.fixture(scope="session")
def http(url):
    with http_client(url, KEYS["admin"]) as client:
        yield client


@pytest.fixture
def name(http):
    name = f"c-{uuid.uuid4().hex}"
    yield name
    http.delete(f"/v1/collections/{name}")


@pytest.fixture
def notes(http, name):
    """The path of an empty collection."""
    return create(http, name)
