import hashlib
import io

import numpy as np
import pytest
from support import ANIMALS, LONG_TEXT, ids, wait_until

import featherdex
from featherdex import FailedPreconditionError, InvalidArgumentError, NotFoundError


def test_collections_are_made_listed_and_dropped(db, name):
    with pytest.raises(NotFoundError, match=name):
        db.collection(name)
    options = {"long_text": "truncate", "index_budget": 0.5, "hub_cache_bytes": 4096}
    config = db.collection(name, create=True, **options).info().config
    assert {key: getattr(config, key) for key in options} == options
    assert db.collection(name, create=True, **options).name == name
    with pytest.raises(FailedPreconditionError, match=r"keyword_index=False, not True; configure"):
        db.collection(name, create=True, keyword_index=True)
    with pytest.raises(featherdex.AlreadyExistsError):
        db.create_collection(name)
    assert name in [it.name for it in db.collections()]
    db.drop_collection(name)
    with pytest.raises(NotFoundError):
        db.drop_collection(name)


def test_search(animals):
    hits = animals.search("sleeping otters", k=np.int64(2))
    best = hits[0]
    assert (len(hits), hits.provisional) == (2, False)
    assert {"id": best.id, "text": best.text, "metadata": best.metadata} == ANIMALS[0]
    assert (best.collection, best.end_byte, best.estimated) == ("animals", 35, False)
    assert best.score > hits[1].score
    assert hits.stats.times.total_micros > 0


def test_search_options(animals, notes):
    query = "sleeping animals"
    older = animals.search(query, filter="year < :year", parameters={"year": 2024})
    assert sorted(ids(older)) == ["owl", "whale"]
    assert ids(animals.search("xq77", mode="keyword")) == ["tax"]
    assert animals.search("sleeping animals xq77", mode="hybrid", keyword_weight=0)[0].id != "tax"
    assert sorted(ids(animals.search(similar_to="owl"))) == ["otter", "tax", "whale"]
    assert animals.search(query, min_score=0.99) == []
    assert len(animals.search(query, strategy="two_level", ef=8, alpha=1, mode=None)) == 4
    notes.add({"id": "long", "text": LONG_TEXT})
    assert notes.search(query, other_collections="animals")[0].collection == "animals"
    [hit] = notes.search("comets", max_per_document=1, context=1)
    assert hit.before and hit.before + hit.text + hit.after in LONG_TEXT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": -1}, "k cannot be under 0"),
        ({"k": 0}, "k"),
        ({"k": 2**40}, "k is too large"),
        ({"k": "3"}, "k must be an integer"),
        ({"mode": "fuzzy"}, "'semantic', 'keyword', 'hybrid'"),
        ({"filter": {"year": 1}}, "filter must be SQL text"),
        ({"filter": "year >"}, "filter"),
        ({"parameters": {"year": 1}}, "no filter"),
        ({"similar_to": "owl"}, "either a query or similar_to"),
        ({"rerank_candidates": 5}, "needs a model"),
        ({"rerank": "no-such-model", "rerank_candidates": 20}, "no-such-model"),
        ({"target_recall": 2}, "target_recall"),
        ({"timeout": -1}, "timeout"),
    ],
)
def test_bad_search_options(animals, options, message):
    with pytest.raises((InvalidArgumentError, FailedPreconditionError), match=message):
        animals.search("otters", **options)


def test_a_misspelt_keyword_is_not_ignored(db, animals):
    with pytest.raises(TypeError, match="did you mean 'filter'"):
        animals.search("otters", filters="year = 1")
    with pytest.raises(TypeError, match="did you mean 'keyword_index'"):
        db.collection("animals", keywords_index=True)


def test_provisional_hits_come_first(notes):
    notes.add(ANIMALS)
    notes.compact()
    first, last = notes.search_stream("sleeping animals", k=2, skip_cache=True)
    assert (first.provisional, len(first), last.provisional) == (True, 2, False)
    assert last == notes.search("sleeping animals", k=2)


def test_listing_goes_through_all_pages(animals):
    assert ids(animals.documents(page_size=1)) == ["otter", "owl", "tax", "whale"]
    digests = list(animals.digests("year > :y", parameters={"y": 2010}, page_size=1))
    assert ids(digests) == ["otter", "owl"]
    assert digests[0].sha256 == hashlib.sha256(ANIMALS[0]["text"].encode()).hexdigest()


def test_delete_takes_only_what_is_named(notes):
    notes.add(
        {"id": id, "text": "text", "metadata": {"id": id}} for id in ("a", "b", "ab", "id", 97)
    )
    assert notes.delete([]) == notes.delete(iter(())) == 0
    for wrong in (
        {},
        {"filter": " "},
        {"ids": [], "filter": "TRUE"},
        {"ids": {"id": "a"}},
        {"ids": b"a"},
    ):
        with pytest.raises(InvalidArgumentError):
            notes.delete(**wrong)
    assert notes.delete("ab") == 1
    assert ids(notes.documents()) == ["97", "a", "b", "id"]
    assert notes.delete(97) == notes.delete(filter="id = :id", parameters={"id": "a"}) == 1
    assert notes.delete(filter="TRUE") == 2


def test_update_metadata(notes):
    notes.add(ANIMALS)
    assert notes.update_metadata("otter", {"seen": True}, remove="tags") == 1
    assert notes.get("otter")[0].metadata == {"seen": True, "title": "100% Otter", "year": 2024}
    assert notes.update_metadata(filter="year < 2024", set={"old": 1}, replace=True) == 2
    assert notes.update_metadata([], {"old": 2}) == 0
    assert notes.get("owl")[0].metadata == {"old": 1}


def test_a_handle_remembers_the_version_of_its_writes(notes):
    versions = [notes.version]
    for write in (
        lambda: notes.add(ANIMALS),
        lambda: notes.update_metadata("owl", {"a": 1}),
        lambda: notes.add_file(b"text", name="a.txt"),
        lambda: notes.delete("otter"),
    ):
        write()
        assert notes.version > versions[-1]
        versions.append(notes.version)
    assert "otter" not in ids(notes.search("otters", min_version=notes.version))


def test_upkeep(db, notes):
    notes.add(ANIMALS)
    notes.delete("tax")
    assert notes.configure(keyword_index=True).config.keyword_index
    info = notes.compact()
    assert (info.stats.documents, info.stats.buffered_passages, info.reindex) == (3, 0, None)
    assert (info.config.long_text, info.config.index_budget) == ("split", None)
    assert info.stats.disk_usage.text_bytes > 0
    assert (notes.verify().problems, notes.verify().documents) == ([], 3)
    assert notes.repair().collection.stats.documents == 3
    [model] = [it for it in db.status().models if it.is_default]
    assert (model.name, model.dimension) == (info.config.model, 384)
    with pytest.raises(featherdex.FeatherdexError, match="no-such-model"):
        notes.reindex("no-such-model")
    assert notes.reindex().config.model == model.name
    wait_until(lambda: notes.info().reindex is None)


def test_snapshot_and_restore(db, animals, name, tmp_path):
    animals.snapshot(tmp_path / "a.tar")
    assert list(db.restore(name, tmp_path / "a.tar").documents()) == list(animals.documents())
    db.drop_collection(name)
    buffer = io.BytesIO()
    animals.snapshot(buffer)
    with pytest.raises(featherdex.FeatherdexError):
        db.restore(name, io.BytesIO(buffer.getvalue()[:700]))
    assert db.restore(name, io.BytesIO(buffer.getvalue())).count() == 4


def test_a_failed_snapshot_leaves_the_earlier_file(db, notes, tmp_path):
    (tmp_path / "a.tar").write_text("earlier")
    db.drop_collection(notes.name)
    with pytest.raises(NotFoundError):
        notes.snapshot(tmp_path / "a.tar")
    assert [it.read_text() for it in tmp_path.iterdir()] == ["earlier"]


def test_a_failed_read_of_a_snapshot_is_the_error(db, animals, name):
    class Failing(io.BytesIO):
        def read(self, size):
            if self.tell():
                raise OSError("the drive is gone")
            return super().read(700)

    file = Failing()
    animals.snapshot(file)
    file.seek(0)
    with pytest.raises(OSError, match="the drive is gone"):
        db.restore(name, file)
