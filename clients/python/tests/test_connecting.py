import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
import trustme
from grpc import StatusCode
from support import ADMIN_KEY, BINARY, READER_KEY, serving

import featherdex
from featherdex import InvalidArgumentError, UnavailableError


@pytest.fixture
def relayed(relay, notes):
    with featherdex.connect(relay.url, api_key=ADMIN_KEY, retries=2) as db:
        collection = db.collection(notes.name)
        relay.requests.clear()
        yield collection


@pytest.fixture
def dead_url():
    """A port of ours that nothing listens on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def test_keys(url, animals, monkeypatch):
    with featherdex.connect(url) as db, pytest.raises(featherdex.UnauthenticatedError) as caught:
        db.collections()
    assert caught.value.code == "unauthenticated"
    monkeypatch.setenv("FEATHERDEX_URL", url)
    monkeypatch.setenv("FEATHERDEX_API_KEY", READER_KEY + "\n")
    with featherdex.connect() as db:
        reader = db.collection("animals", create=True)
        assert reader.count() == 4
        with pytest.raises(featherdex.PermissionDeniedError):
            reader.delete("otter")
        assert READER_KEY not in repr(db) + repr(reader)
    with pytest.raises(featherdex.FailedPreconditionError, match="closed"):
        reader.count()


@pytest.mark.parametrize(
    ("url", "options", "message"),
    [
        ("./data", {}, "featherdex.open"),
        ("ftp://127.0.0.1", {}, "not a URL"),
        ("127.0.0.1:port", {}, "not a URL"),
        ("http://me:secret@127.0.0.1", {}, "pass api_key"),
        ("127.0.0.1", {"api_key": "a\nb"}, "printable ASCII"),
        ("127.0.0.1", {"tls_ca": "ca.pem"}, "needs a URL that starts with https"),
        ("https://127.0.0.1", {"tls_ca": "missing.pem"}, "cannot read tls_ca"),
        ("https://127.0.0.1", {"tls_ca": os.devnull}, "not a PEM file"),
        ("https://127.0.0.1", {"tls_cert": "a.pem"}, "go together"),
        ("127.0.0.1", {"retries": -1}, "retries"),
    ],
)
def test_bad_arguments_fail_before_any_call(url, options, message):
    with pytest.raises(InvalidArgumentError, match=message):
        featherdex.connect(url, **options)


def test_an_absent_server_is_named(dead_url):
    with (
        featherdex.connect(dead_url, retries=0) as db,
        pytest.raises(UnavailableError, match=dead_url),
    ):
        db.status()


def test_loopback_bypasses_a_proxy(url, animals, dead_url, monkeypatch):
    for name in ("no_proxy", "NO_PROXY", "no_grpc_proxy"):
        monkeypatch.delenv(name, raising=False)
    for name in ("grpc_proxy", "https_proxy", "http_proxy"):
        monkeypatch.setenv(name, dead_url)
    for address in (url, url.replace("http://127.0.0.1", "localhost")):
        with featherdex.connect(address, api_key=ADMIN_KEY, retries=0) as db:
            assert db.collection("animals").count() == 4


def test_an_add_whose_reply_was_lost_is_stored_once(relay, relayed, notes):
    relay.faults = [StatusCode.UNAVAILABLE, StatusCode.RESOURCE_EXHAUSTED]
    added = relayed.add(["no id"])
    assert len(relay.requests) == 3
    assert [it.id for it in notes.documents()] == added


def test_retries_end(relay, relayed):
    relay.faults = [None] + [StatusCode.UNAVAILABLE] * 9
    with pytest.raises(UnavailableError, match=r"documents\[1:2\] may or may not") as caught:
        relayed.add(["one", "two"], batch_size=1)
    assert (len(relay.requests), len(caught.value.stored_ids)) == (4, 1)


def test_streams_are_retried(relay, relayed, notes):
    notes.add({"id": "a", "text": "otters"})
    relay.faults = [StatusCode.UNAVAILABLE, None, StatusCode.UNAVAILABLE]
    assert relayed.get("a")[0].text == list(relayed.search_stream("otters"))[-1][0].text
    assert len(relay.requests) == 4


def test_what_is_unsafe_or_hopeless_is_not_retried(relay, relayed):
    relay.faults = [StatusCode.UNAVAILABLE, StatusCode.DATA_LOSS]
    with pytest.raises(UnavailableError):
        relayed.delete(filter="TRUE")
    with pytest.raises(featherdex.DataLossError):
        relayed.count()
    assert len(relay.requests) == 2


def test_deadlines(relay, relayed):
    assert relayed.count(timeout=float("inf")) == 0
    relay.faults = ["hang"]
    with pytest.raises(featherdex.DeadlineExceededError):
        relayed.search("otters", timeout=0.2)
    relay.faults = ["hang"]
    with (
        featherdex.connect(relay.url, api_key=ADMIN_KEY, timeout=0) as db,
        pytest.raises(TimeoutError),
    ):
        db.status()


def test_threads_share_a_client(notes):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(notes.add, [f"note {number}" for number in range(8)]))
    assert (notes.count(), notes.version) == (8, notes.info().version)


def test_mutual_tls(tmp_path):
    authority = trustme.CA()
    ca, server, client = (tmp_path / f"{name}.pem" for name in ("ca", "server", "client"))
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path(client)
    (tmp_path / "files").mkdir()
    (tmp_path / "files/a.txt").write_text("text")
    flags = [f"--tls-cert={server}", f"--tls-key={server}", f"--tls-client-ca={ca}"]
    identity = {"tls_cert": client, "tls_key": client}
    with serving(tmp_path / "data", *flags) as url:
        with featherdex.connect(url, tls_ca=ca, binary=BINARY, **identity) as db:
            assert db.create_collection("notes").sync(tmp_path / "files").added == 1
        for half in ({"tls_ca": ca}, identity):
            with featherdex.connect(url, retries=0, **half) as db, pytest.raises(UnavailableError):
                db.status()
