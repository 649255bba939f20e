"""Two servers write to one collection at once through faulty proxies, against a model."""

import contextlib
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest
from lake_support import (
    ALWAYS_FRESH,
    NO_UPKEEP,
    as_contents,
    contents,
    ids,
    numbered,
    sentence,
    wait_until,
)

import featherdex
from lake_proxy import Fault, by_chance, first

SEED = int(os.environ.get("TEST_SEED", 0))
THREADS, WRITES_A_THREAD, FAULT_SHARE = 4, 20, 0.1
SHARED_IDS = ["shared-a", "shared-b", "shared-c"]


@dataclass
class Write:
    """Each leaves a trace of its own, so the end state tells whether it was applied."""

    number: int
    kind: str
    shared_id: str
    outcome: str = "unknown"
    version: int = 0

    def send(self, notes):
        if self.kind == "add":
            names = [f"first-{self.number}", self.shared_id, f"last-{self.number}"]
            notes.add([{"id": name, "text": sentence(self.number)} for name in names])
        elif self.kind == "delete":
            notes.delete([f"d{self.number}", self.shared_id])
        else:
            notes.update_metadata(["ledger-a", "ledger-b"], {f"w{self.number}": True})

    def is_in(self, state):
        if self.kind == "add":
            traces = {f"{end}-{self.number}" in state for end in ("first", "last")}
        elif self.kind == "delete":
            traces = {f"d{self.number}" not in state}
        else:
            traces = {f"w{self.number}" in state[name][1] for name in ("ledger-a", "ledger-b")}
        assert len(traces) == 1, f"half of {self} was applied"
        return traces.pop()

    def shared_value(self):
        return (sentence(self.number), {}) if self.kind == "add" else None


def perform(notes, writes):
    for write in writes:
        try:
            write.send(notes)
            write.outcome, write.version = "acknowledged", notes.version
        except featherdex.AbortedError:
            write.outcome = "refused"
        except featherdex.UnavailableError:
            pass


def keep_compacting(notes, done):
    while not done.wait(0.5):
        with contextlib.suppress(featherdex.AbortedError, featherdex.UnavailableError):
            notes.compact()


def test_nothing_is_lost_or_applied_twice(serve, new_proxy):
    dice = random.Random(SEED)
    writes = [
        Write(number, dice.choice(["add", "delete", "update"]), dice.choice(SHARED_IDS))
        for number in range(THREADS * WRITES_A_THREAD)
    ]
    proxies = [new_proxy(), new_proxy()]
    servers = [serve("--grace-seconds=2", via=proxy) for proxy in proxies]
    notes = servers[0].db.create_collection("notes", keyword_index=True)
    notes.add(numbered(it.number for it in writes if it.kind == "delete"))
    notes.add([{"id": name, "text": name} for name in ("ledger-a", "ledger-b")])
    start = notes.version
    handles = [servers[it % 2].db.collection("notes") for it in range(THREADS + 2)]

    for number, proxy in enumerate(proxies):
        proxy.rule = by_chance(FAULT_SHARE, 2 * SEED + number)
    done = threading.Event()
    with ThreadPoolExecutor(len(handles)) as pool:
        upkeep = [pool.submit(keep_compacting, it, done) for it in handles[THREADS:]]
        try:
            list(pool.map(perform, handles, [writes[it::THREADS] for it in range(THREADS)]))
        finally:
            done.set()
        for job in upkeep:
            job.result()
    for proxy in proxies:
        proxy.rule = None
        assert any(it.is_commit and it.fault for it in proxy.requests)
        assert any(it.is_commit and it.status == 412 for it in proxy.requests)

    fresh = serve("--read-only", ALWAYS_FRESH).db.collection("notes")
    state = contents(fresh)
    applied = [it for it in writes if it.is_in(state)]
    acknowledged = [it for it in writes if it.outcome == "acknowledged"]
    assert len(acknowledged) > len(writes) / 2
    assert [it for it in acknowledged if it not in applied] == []
    assert [it for it in applied if it.outcome == "refused"] == []

    end, versions = fresh.info().version, {it.version for it in acknowledged}
    assert end == start + len(applied)
    assert len(versions) == len(acknowledged) and versions <= set(range(start + 1, end + 1))

    for name in SHARED_IDS:
        touching = [it for it in applied if it.shared_id == name and it.kind != "update"]
        last = max(touching, key=lambda it: it.version)
        # An unknown write may have come at any time.
        possible = [last, *(it for it in touching if it.outcome == "unknown")]
        assert state.get(name) in [it.shared_value() for it in possible]

    for collection in (fresh, *handles[:2]):
        hits = collection.search("anything", k=1000, strategy="exhaustive", min_version=end)
        assert sorted(ids(hits)) == sorted(state)
        assert contents(collection) == state
    assert fresh.verify().problems == []


def test_a_writer_that_always_loses_is_refused_and_writes_nothing(serve, proxy):
    loser, winner = serve(NO_UPKEEP, via=proxy), serve(NO_UPKEEP, ALWAYS_FRESH)
    theirs = winner.db.create_collection("notes")
    theirs.add(numbered([0]))
    notes, wins = loser.db.collection("notes"), []

    def get_in_first(request):
        if request.is_commit and len(wins) < 100:
            wins.append(theirs.update_metadata("d0", {"wins": len(wins)}))

    proxy.rule = get_in_first
    with pytest.raises(featherdex.AbortedError):
        notes.add(numbered([1]))
    assert len(wins) > 1
    assert ids(theirs.documents()) == ids(notes.documents()) == ["d0"]

    proxy.rule = None
    notes.add(numbered([1]))
    assert notes.version == theirs.version + 1


def test_a_write_that_loses_is_decided_again_on_the_winners_state(serve, proxy):
    loser = serve(NO_UPKEEP, "--refresh-seconds=3600", via=proxy)
    theirs = serve(NO_UPKEEP, ALWAYS_FRESH).db.create_collection("notes")
    theirs.add(numbered(range(4)))
    notes = loser.db.collection("notes")
    assert notes.count() == 4

    # By what the loser last saw, each of these would do nothing, or the wrong thing.
    theirs.delete("d0")
    notes.add(numbered([0]))
    theirs.add(numbered([4]))
    assert notes.delete("d4") == 1
    theirs.delete("d1")
    assert notes.update_metadata("d1", {"n": 9}) == 0
    theirs.update_metadata("d2", {"n": 100})
    theirs.compact()
    proxy.rule = first(lambda it: it.is_commit, Fault.ERROR_500)
    assert notes.delete(filter="n = 100") == 1
    assert contents(theirs) == as_contents(numbered([0, 3]))


def test_a_compaction_that_loses_brings_back_no_deleted_document(serve, proxy):
    slow, other = serve(NO_UPKEEP, via=proxy), serve(NO_UPKEEP, ALWAYS_FRESH)
    notes = slow.db.create_collection("notes")
    notes.add(numbered(range(6)))
    theirs = other.db.collection("notes")
    meanwhile = [
        lambda: (theirs.delete("d0"), theirs.add(numbered([6]))),
        lambda: (theirs.delete("d1"), theirs.compact()),
    ]

    def write_first(request):
        if request.is_commit and meanwhile:
            meanwhile.pop(0)()

    proxy.rule = write_first
    with contextlib.suppress(featherdex.AbortedError):
        notes.compact()
    assert not meanwhile
    slow.replace()
    for collection in (theirs, slow.db.collection("notes")):
        assert contents(collection) == as_contents(numbered(range(2, 7)))
        assert collection.verify().problems == []


@pytest.mark.parametrize("is_stored", [True, False])
def test_a_write_that_many_others_overtake_is_not_misreported(serve, proxy, bucket, is_stored):
    slow = serve(NO_UPKEEP, via=proxy)
    theirs = serve(NO_UPKEEP, "--grace-seconds=2").db.create_collection("notes")
    theirs.add(numbered([0]))
    notes, version = slow.db.collection("notes"), theirs.version
    # The slow one's further requests wait too, such as its retry of one that stalls.
    held, done = threading.Lock(), []

    def overtake(request):
        with held:
            if request.is_commit and not done:
                done.append(request)
                # More than a manifest remembers, and then the contested one is collected.
                for value in range(100, 170):
                    theirs.update_metadata("d0", {"n": value})
                theirs.compact()
                wait_until(lambda: not bucket.sizes(request.key))

    proxy.rule, proxy.on_reply = (None, overtake) if is_stored else (overtake, None)
    possible = {int(is_stored)}
    with contextlib.suppress(featherdex.UnavailableError):
        notes.add(numbered([1]))
        possible = {1}
    notes.add(numbered([2]))
    assert notes.count("n = 1") in possible
    assert notes.version == version + 71 + notes.count("n = 1")
    assert notes.verify().problems == []


@pytest.mark.parametrize("held", ["/log-", "/manifest-"])
def test_a_write_that_a_drop_overtakes_leaves_nothing(serve, proxy, bucket, held):
    slow, other = serve(NO_UPKEEP, via=proxy), serve(NO_UPKEEP)
    notes = slow.db.create_collection("notes")

    def drop_first(request):
        if request.method == "PUT" and held in request.key:
            other.db.drop_collection("notes", missing_ok=True)

    proxy.rule = drop_first
    with pytest.raises(featherdex.NotFoundError):
        notes.add(numbered([1]))
    assert bucket.sizes("lake/collections/") == {}
    assert slow.db.collections() == other.db.collections() == []
