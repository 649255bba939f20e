"""Files that fell out of use stay for the grace period, and then go."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from lake_support import (
    ALWAYS_FRESH,
    NO_UPKEEP,
    PATIENCE_SECONDS,
    as_contents,
    contents,
    ids,
    numbered,
    sentence,
    wait_until,
)

import featherdex

FILES = "lake/collections/"
SECRET = "Xq7-the-vault-code-Zk93"


def holding(bucket, text):
    return [key for key in bucket.sizes() if text.encode() in bucket.get(key)]


def make_garbage_and_see_it_go(notes, bucket, number):
    before = set(bucket.sizes())
    notes.add(numbered([number]))
    written = {key for key in set(bucket.sizes()) - before if "/log-" in key or "/manifest-" in key}
    # The last few manifests always stay.
    for value in [*range(-5, 0), number]:
        notes.update_metadata(f"d{number}", {"n": value})
    notes.compact()
    assert written
    wait_until(lambda: not written & set(bucket.sizes()))


def test_deleted_text_stays_for_the_grace_period_and_then_is_nowhere(serve, proxy, bucket):
    grace = 4
    writer = serve(NO_UPKEEP, f"--grace-seconds={grace}", via=proxy)
    notes = writer.db.create_collection("notes", keyword_index=True)
    notes.add([*numbered(range(5)), {"id": "secret", "text": f"It is {SECRET}."}])
    assert holding(bucket, SECRET)
    notes.compact()
    # Compression may hide the text in these, so they have to go by name.
    segment = {key for key in bucket.sizes(FILES) if "/text-" in key or "/keywords-" in key}
    assert len(segment) == 2

    notes.delete("secret")
    still_in_use = time.monotonic()
    notes.compact()
    while segment <= set(bucket.sizes(FILES)):
        assert time.monotonic() < still_in_use + PATIENCE_SECONDS
        time.sleep(0.1)
    assert time.monotonic() >= still_in_use + grace
    wait_until(lambda: not segment & set(bucket.sizes(FILES)))
    writer.stop()
    assert holding(bucket, SECRET) == []
    cached = [path for path in writer.folder.rglob("*") if path.is_file()]
    assert [path for path in cached if SECRET.encode() in path.read_bytes()] == []

    copy = serve("--read-only").db.collection("notes")
    assert contents(copy) == as_contents(numbered(range(5)))
    assert copy.verify().problems == []


def test_a_replica_that_is_behind_reads_the_old_files(serve):
    notes = serve(NO_UPKEEP).db.create_collection("notes")
    notes.add(numbered(range(5)))
    notes.compact()
    behind = serve("--read-only", "--refresh-seconds=300", "--store-cache=0")
    copy = behind.db.collection("notes")
    notes.delete("d1")
    notes.compact()
    assert ids(copy.search(sentence(1), k=1)) == ["d1"]


def test_a_new_writer_collects_what_the_last_one_left(serve, bucket):
    server = serve(NO_UPKEEP)
    notes = server.db.create_collection("notes")
    notes.add([*numbered([0]), {"id": "secret", "text": SECRET}])
    notes.delete("secret")
    notes.compact()
    server.kill()
    logs = set(holding(bucket, SECRET))
    assert logs

    # No call opens the collection until then.
    server = serve("--grace-seconds=2")
    wait_until(lambda: not logs & set(bucket.sizes()))
    assert server.db.collection("notes").count() == 1


def test_a_writer_that_slept_between_calls_loses_nothing(serve, bucket):
    sleeper = serve(NO_UPKEEP, "--refresh-seconds=300")
    notes = sleeper.db.create_collection("notes")
    notes.add(numbered([0]))
    theirs = serve(NO_UPKEEP, ALWAYS_FRESH, "--grace-seconds=2").db.collection("notes")
    # The number that the sleeper takes for the next is free again.
    make_garbage_and_see_it_go(theirs, bucket, 1)

    notes.add(numbered([2]))
    assert notes.version == theirs.version + 1
    assert contents(theirs) == contents(notes) == as_contents(numbered(range(3)))


@pytest.mark.parametrize("call", ["add", "compact"])
@pytest.mark.parametrize("others_write", [True, False], ids=["overtaken", "only collected"])
def test_a_writer_that_slept_before_its_commit_loses_nothing(
    serve, proxy, bucket, call, others_write
):
    """Its files are uploaded, but no manifest names them, so another writer sees garbage."""
    sleeper = serve(NO_UPKEEP, via=proxy)
    notes = sleeper.db.create_collection("notes")
    notes.add(numbered([0]))
    old_logs = {key for key in bucket.sizes(FILES) if "/log-" in key}
    notes.compact()
    notes.add(numbered([1]))
    asleep, awake = threading.Event(), threading.Event()

    def sleep_from_the_commit_on(request):
        if request.is_commit or asleep.is_set():
            asleep.set()
            awake.wait(PATIENCE_SECONDS)

    proxy.rule = sleep_from_the_commit_on
    other = serve(NO_UPKEEP, ALWAYS_FRESH, "--grace-seconds=2")
    expected = {0, 1}
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(notes.compact if call == "compact" else lambda: notes.add(numbered([2])))
        try:
            assert asleep.wait(PATIENCE_SECONDS)
            theirs = other.db.collection("notes")
            if others_write:
                make_garbage_and_see_it_go(theirs, bucket, 3)
                expected.add(3)
            wait_until(lambda: not old_logs & set(bucket.sizes(FILES)))
            time.sleep(0 if others_write else 3)
        finally:
            awake.set()
        with contextlib.suppress(featherdex.AbortedError):
            job.result()
            expected |= {2} if call == "add" else set()

    other.replace()
    theirs = other.db.collection("notes")
    assert contents(theirs) == as_contents(numbered(expected))
    assert theirs.verify().problems == []
