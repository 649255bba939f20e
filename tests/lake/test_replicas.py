"""Read-only servers on a writer's store."""

import io
import time

import pytest
from lake_support import ANIMALS, NO_UPKEEP, ids, numbered, sentence

import featherdex


def test_a_replica_sees_every_write_older_than_its_delay(serve):
    notes = serve().db.create_collection("notes")
    copy = serve("--read-only", "--refresh-seconds=1").db.collection("notes")
    for number in range(2):
        assert copy.count() == number
        notes.add(numbered([number]))
        time.sleep(1.05)
        assert copy.count() == number + 1


def test_min_version_makes_a_replica_catch_up(serve, proxy):
    notes = serve(NO_UPKEEP).db.create_collection("notes")
    notes.add(numbered([0]))
    copy = serve("--read-only", "--refresh-seconds=3600", via=proxy).db.collection("notes")
    old = notes.version
    assert ids(copy.search(sentence(1))) == ["d0"]

    notes.add(numbered([1]))
    with proxy.recording() as seen:
        assert ids(copy.search(sentence(1), min_version=old)) == ["d0"]
    assert seen == []
    assert ids(copy.search(sentence(1), min_version=notes.version)) == ["d1", "d0"]

    notes.delete("d1")
    notes.compact()
    assert ids(list(copy.search_stream(sentence(1), min_version=notes.version))[-1]) == ["d0"]
    with pytest.raises(featherdex.FailedPreconditionError, match="version"):
        copy.search(sentence(1), min_version=notes.version + 1)


def test_a_replica_refuses_writes_and_only_reads_the_store(serve, proxy, bucket):
    writer = serve(NO_UPKEEP)
    notes = writer.db.create_collection("notes")
    # Garbage and buffered writes, which a writer with the replica's settings would see to.
    notes.add(ANIMALS[:2])
    notes.compact()
    notes.add(ANIMALS[2:])
    writer.kill()
    before = bucket.sizes()

    replica = serve("--read-only", "--idle-seconds=1", "--grace-seconds=1", via=proxy)
    copy, snapshot = replica.db.collection("notes"), io.BytesIO()
    copy.snapshot(snapshot)
    for write in [
        lambda: copy.add(numbered([1])),
        lambda: copy.add(ANIMALS[0]),
        lambda: copy.add_file(b"Some text.", name="a.txt"),
        lambda: copy.delete("owl"),
        lambda: copy.update_metadata("owl", {"a": 1}),
        lambda: copy.configure(keyword_index=True),
        copy.compact,
        copy.reindex,
        copy.repair,
        lambda: replica.db.create_collection("other"),
        lambda: replica.db.restore("other", io.BytesIO(snapshot.getvalue())),
        lambda: replica.db.drop_collection("notes"),
    ]:
        with pytest.raises(featherdex.FailedPreconditionError, match=r"read.only"):
            write()
    time.sleep(3)
    assert ids(copy.search("otters asleep", k=1)) == ["otter"]
    assert copy.verify().problems == []
    replica.stop()
    assert {it.method for it in proxy.requests} <= {"GET", "HEAD", "LIST"}
    assert bucket.sizes() == before
