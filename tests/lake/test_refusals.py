"""Stores that cannot be used stop the start, with the cause."""

import subprocess

import pytest
from lake_support import BINARY, PATIENCE_SECONDS

from lake_proxy import Fault


@pytest.fixture
def refusal(tmp_path, proxy, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.endpoint)

    def start(*flags):
        command = [BINARY, "serve", "--attached", "--listen=127.0.0.1:0", f"--data-dir={tmp_path}"]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        with subprocess.Popen([*command, *flags], text=True, **pipes) as server:
            assert server.stdout.readline() == "", "it started"
            message = server.communicate(timeout=PATIENCE_SECONDS)[1]
        assert server.returncode > 0 and "panicked" not in message
        return message

    return start


def test_a_store_that_ignores_conditions(refusal, proxy, store):
    proxy.rule = lambda _: Fault.IGNORE_CONDITION
    # The second start finds what the first has left.
    for _ in range(2):
        assert "conditional writes" in refusal(f"--store={store}")


@pytest.mark.parametrize("fault", [None, Fault.IGNORE_CONDITION])
def test_a_store_that_lets_rivals_through_gets_a_warning(serve, proxy, bucket, capfd, fault):
    proxy.rule = lambda it: fault if "featherdex-store-" in it.key else None
    serve(via=proxy).stop()
    assert ("not atomic" in capfd.readouterr().err) == bool(fault)
    assert list(bucket.sizes()) == ["lake/featherdex-store"]


@pytest.mark.parametrize("role", [[], ["--read-only"]], ids=["writer", "replica"])
def test_a_missing_bucket(refusal, role):
    message = refusal("--store=s3://never-made/lake", *role)
    assert "s3://never-made/lake" in message and "NoSuchBucket" in message, message


@pytest.mark.parametrize("url", ["", "bucket/lake", "ftp://127.0.0.1/lake", "s3://bucket/lake?a=b"])
def test_a_bad_url(refusal, proxy, url):
    assert "s3://BUCKET/PREFIX" in refusal(f"--store={url}")
    assert proxy.requests == []


def test_a_password_in_the_url_is_not_repeated(refusal):
    message = refusal("--store=s3://user:hunter2@bucket/lake")
    assert "password" in message and "hunter2" not in message


def test_a_replica_needs_a_store(refusal):
    assert "store" in refusal("--read-only")
