"""The API on a store, and what outlives the server and its data folder."""

import io

import pytest
from lake_support import (
    ALWAYS_FRESH,
    ANIMALS,
    NO_UPKEEP,
    as_contents,
    contents,
    ids,
    numbered,
    ranking,
    sentence,
    wait_until,
)

import featherdex


@pytest.mark.parametrize("kind", ["s3", "file"])
def test_acknowledged_writes_outlive_the_server_and_its_folder(serve, store, tmp_path, kind):
    server = serve(NO_UPKEEP, store=store if kind == "s3" else (tmp_path / "a store").as_uri())
    notes = server.db.create_collection("notes")
    notes.add(numbered(range(20)))
    notes.compact()
    # Of each kind of write, one on an indexed document and one on a buffered one.
    notes.add([*numbered(range(20, 25)), {"id": "d0", "text": "Replaced."}])
    assert notes.delete(["d1", "d21"]) == 2
    assert notes.update_metadata(["d2", "d22"], {"n": -1}) == 2
    expected = as_contents(numbered(set(range(25)) - {1, 21})) | {"d0": ("Replaced.", {})}
    expected |= {f"d{it}": (sentence(it), {"n": -1}) for it in (2, 22)}
    hits, version = ranking(notes.search(sentence(23), k=5)), notes.version

    server.replace()
    notes = server.db.collection("notes")
    assert contents(notes) == expected
    assert notes.info().version == version
    assert ranking(notes.search(sentence(23), k=5)) == hits
    assert notes.info().stats.write_embeddings == 0
    assert notes.verify().problems == []


def test_every_call_works_on_a_store(serve):
    writer, replica = serve(NO_UPKEEP), serve("--read-only", ALWAYS_FRESH)
    notes = writer.db.create_collection("notes", keyword_index=True, hub_cache_bytes=4096)
    writer.db.create_collection("more").add({"id": "seal", "text": "Seals nap on the ice."})
    notes.add(ANIMALS[:2])
    notes.compact()
    notes.add(ANIMALS[2:])
    report = notes.add_file(b"Comets have tails of bright dust.", name="comet.txt")
    assert (report.added_documents, report.version) == (1, notes.info().version)
    assert notes.update_metadata(filter="year < 2021", set={"old": True}) == 2

    def check(collection):
        assert ids(collection.search("otters asleep", k=1)) == ["otter"]
        assert ids(collection.search("animals", filter="year = 2010")) == ["whale"]
        assert ids(collection.search("XQ77", mode="keyword")) == ["tax"]
        assert ids(collection.search("mice", k=1, mode="hybrid")) == ["owl"]
        assert ids(collection.search("mice", k=1, strategy="two_level")) == ["owl"]
        assert "owl" not in ids(similar := collection.search(similar_to="owl", k=2)) and similar
        assert ids(collection.search("seals", k=1, other_collections=["more"])) == ["seal"]
        assert ids(list(collection.search_stream("comets", k=1))[-1]) == ["comet.txt"]
        assert collection.count("old = TRUE") == 2
        assert [it.text for it in collection.get(["owl", "nobody"])] == [ANIMALS[1]["text"]]
        assert ids(collection.digests("year > 2015")) == ["otter", "owl"]
        verified = collection.verify()
        assert (verified.problems, verified.documents) == ([], 5)

    copy = replica.db.collection("notes")
    check(notes)
    check(copy)
    assert notes.compact().stats.buffered_passages == 0
    check(copy)

    snapshot = io.BytesIO()
    copy.snapshot(snapshot)
    check(writer.db.restore("restored", io.BytesIO(snapshot.getvalue())))
    check(replica.db.collection("restored"))
    with pytest.raises(featherdex.AlreadyExistsError):
        writer.db.restore("more", io.BytesIO(snapshot.getvalue()))

    notes.configure(keyword_index=False)
    with pytest.raises(featherdex.FailedPreconditionError):
        copy.search("XQ77", mode="keyword")
    notes.configure(keyword_index=True)
    notes.reindex()
    wait_until(lambda: notes.info().reindex is None)
    assert notes.repair().lost_documents == 0
    check(copy)
    assert notes.delete(filter="old = TRUE") == 2
    assert copy.count() == 3
    assert [it.name for it in replica.db.collections()] == ["more", "notes", "restored"]


def test_a_name_that_is_dropped_and_created_again_is_a_new_collection(serve, bucket):
    first, replica = serve(NO_UPKEEP, ALWAYS_FRESH), serve("--read-only", ALWAYS_FRESH)
    # It looks only when it writes, so it knows nothing of the drops.
    second = serve(NO_UPKEEP, "--refresh-seconds=3600")
    first.db.create_collection("notes").add(ANIMALS)
    with pytest.raises(featherdex.AlreadyExistsError):
        second.db.create_collection("notes")
    unaware, copy = second.db.collection("notes"), replica.db.collection("notes")
    assert unaware.count() == copy.count() == 4

    first.db.drop_collection("notes")
    assert bucket.sizes("lake/collections/") == {}
    with pytest.raises(featherdex.NotFoundError):
        copy.count()
    assert replica.db.collections() == first.db.collections() == []

    first.db.create_collection("notes").add(numbered([1]))
    expected = as_contents(numbered([1, 2]))
    try:
        unaware.add(numbered([2]))
    except (featherdex.NotFoundError, featherdex.AbortedError):
        assert contents(copy) == as_contents(numbered([1]))
        unaware.add(numbered([2]))
    assert contents(copy) == contents(unaware) == expected

    # This time the replica misses the gap between the two.
    first.db.drop_collection("notes")
    first.db.create_collection("notes").add(numbered([3]))
    assert ids(copy.search(sentence(1))) == ["d3"]

    first.db.drop_collection("notes")
    with pytest.raises(featherdex.NotFoundError):
        unaware.add(numbered([4]))
    assert replica.db.collections() == []


def test_a_lost_index_is_reported_and_repaired_from_the_text(serve, bucket):
    server = serve(NO_UPKEEP)
    notes = server.db.create_collection("notes")
    notes.add(ANIMALS)
    notes.compact()
    (index,) = [key for key in bucket.sizes("lake/collections/") if "/index-" in key]
    bucket.put(index, bytes(len(bucket.get(index))))
    # Its cache has the sound file, but it is the store that Verify is asked about.
    assert any(index.rpartition("/")[2] in it for it in notes.verify().problems)

    server.replace()
    notes = server.db.collection("notes")
    with pytest.raises(featherdex.DataLossError):
        notes.search("otters asleep")
    assert notes.repair().lost_documents == 0
    server.replace()
    notes = server.db.collection("notes")
    assert ids(notes.search("otters asleep", k=1)) == ["otter"]
    assert notes.verify().problems == []
