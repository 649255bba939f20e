"""One writer, and a store that fails."""

import pytest
from lake_support import (
    ALWAYS_FRESH,
    NO_UPKEEP,
    as_contents,
    bulky,
    contents,
    ids,
    numbered,
    sentence,
)

import featherdex
from lake_proxy import NETWORK_FAULTS, Fault, first


def is_commit(request):
    return request.is_commit


def test_one_fault_in_a_write_is_unseen_and_the_write_counts_once(serve, proxy):
    server = serve(NO_UPKEEP, via=proxy)
    notes = server.db.create_collection("notes")
    steps = {
        "the upload": lambda it: it.method == "PUT" and not it.is_commit,
        "the commit": is_commit,
        "the listing": lambda it: it.method == "LIST",
    }
    cases = [(step, fault) for step in steps for fault in NETWORK_FAULTS]
    version = notes.info().version
    for number, (step, fault) in enumerate(cases):
        proxy.rule = first(steps[step], fault)
        with proxy.recording() as seen:
            notes.add(numbered([number]))
        assert [it.fault for it in seen if it.fault] == [fault], step
        assert sum(it.is_commit and it.status == 200 for it in seen) == 1, (step, fault)
        assert notes.version == version + number + 1, (step, fault)

    # Applied twice, it would count nothing the second time.
    proxy.rule = first(is_commit, Fault.THEN_500)
    assert notes.delete(["d0", "d1"]) == 2
    server.replace()
    notes = server.db.collection("notes")
    assert contents(notes) == as_contents(numbered(range(2, len(cases))))
    assert notes.info().version == version + len(cases) + 1


@pytest.mark.parametrize("fault", [Fault.THEN_500, Fault.THEN_CUT])
def test_a_lost_acknowledgement_does_not_undo_a_later_write(serve, proxy, fault):
    unlucky, other = serve(NO_UPKEEP, via=proxy), serve(NO_UPKEEP, ALWAYS_FRESH)
    proxy.rule = first(is_commit, fault)
    notes = unlucky.db.create_collection("notes")
    theirs, version = other.db.collection("notes"), notes.info().version
    deleted = []

    def delete_meanwhile(request):
        if request.fault:
            deleted.append(theirs.delete("d1"))

    proxy.rule, proxy.on_reply = first(is_commit, fault), delete_meanwhile
    notes.add(numbered([1, 2]))
    assert deleted == [1]
    assert (notes.version, theirs.version) == (version + 1, version + 2)
    assert contents(theirs) == as_contents(numbered([2]))

    proxy.rule, proxy.on_reply = first(is_commit, fault), None
    unlucky.db.drop_collection("notes")
    assert other.db.collections() == []


def test_a_server_recovers_from_an_outage_by_itself(serve, proxy):
    server = serve(NO_UPKEEP, ALWAYS_FRESH, via=proxy)
    notes = server.db.create_collection("notes")
    notes.add(numbered([0]))
    version = notes.version

    # The store takes the write, and goes away before it can say so.
    proxy.on_reply = lambda request: request.is_commit and proxy.stop()
    with pytest.raises(featherdex.UnavailableError):
        notes.add(numbered([1]))
    # It cannot know that its answer would be fresh.
    with pytest.raises(featherdex.UnavailableError):
        notes.count()

    proxy.on_reply = None
    proxy.start()
    notes.add(numbered([2]))
    assert notes.version == version + 2
    assert ids(notes.search(sentence(1), k=1)) == ["d1"]
    notes.compact()
    server.replace()
    assert contents(server.db.collection("notes")) == as_contents(numbered(range(3)))


def test_a_write_that_changes_nothing_shuts_out_an_unanswered_one(serve, proxy, bucket):
    notes = serve(NO_UPKEEP, via=proxy).db.create_collection("notes")
    notes.add(numbered([0]))
    proxy.rule = lambda request: (proxy.stop() or Fault.CUT) if request.is_commit else None
    with pytest.raises(featherdex.UnavailableError):
        notes.delete("d0")
    on_its_way = next(it.key for it in proxy.requests if it.fault)
    assert on_its_way not in bucket.sizes()

    proxy.rule = None
    proxy.start()
    notes.add(numbered([0]))
    assert on_its_way in bucket.sizes()
    version = notes.version
    notes.add(numbered([0]))
    assert notes.version == version
    notes.compact()
    assert contents(notes) == as_contents(numbered([0]))


def test_one_fault_in_a_cold_search_is_unseen(serve, proxy, library):
    for fault in (Fault.ERROR_503, Fault.CUT, Fault.HALF_REPLY):
        spoilt = set()

        def once_a_key(request, fault=fault, spoilt=spoilt):
            if request.key not in spoilt:
                spoilt.add(request.key)
                return fault

        proxy.rule = once_a_key
        replica = serve("--read-only", store=library.url("lake"), via=proxy)
        hits = replica.db.collection("books").search(sentence(7), k=1)
        assert [(hit.id, hit.text) for hit in hits] == [("d7", bulky(8)[7]["text"])]
        assert any("/text-" in key for key in spoilt)
        replica.close()


def test_a_large_file_goes_in_parts_despite_faults(serve, proxy, bucket):
    server = serve(NO_UPKEEP, via=proxy)
    notes = server.db.create_collection("notes", long_text="truncate")
    documents = bulky(18, padding_bytes=1 << 20)
    parts = first(lambda it: "partNumber" in it.query, Fault.THEN_CUT, Fault.ERROR_500)
    endings = first(lambda it: it.method == "POST" and "uploadId" in it.query, Fault.THEN_CUT)
    proxy.rule = lambda request: parts(request) or endings(request)
    notes.add(documents, batch_bytes=32 << 20)
    notes.compact()

    texts = {key: size for key, size in bucket.sizes().items() if "/text-" in key}
    largest = max(texts, key=texts.get)
    assert texts[largest] > 8 << 20
    assert len({it.query.get("partNumber") for it in proxy.requests if it.key == largest}) > 2
    assert sum(it.fault is not None for it in proxy.requests) == 3
    server.replace()
    notes = server.db.collection("notes")
    assert [it.text for it in notes.get([it["id"] for it in documents])] == [
        it["text"] for it in documents
    ]
    assert notes.verify().problems == []
