import datetime
import enum
import pickle
import sys
import uuid
from pathlib import PurePosixPath

import numpy as np
import pytest
from support import ADMIN_KEY, ids

import featherdex
from featherdex import Document, InvalidArgumentError


class Colour(enum.Enum):
    RED = "red"


class Table(list):
    columns = ("id", "text")


def nested_in_itself():
    loop = []
    loop.append(loop)
    return loop


def test_every_form_of_document(notes):
    given = [
        "a string",
        {"text": "no id", "id": None, "metadata": None},
        Document(id="d", text="a dataclass", metadata={"a": 1}),
        {"id": 0, "text": "zero"},
        {"id": np.int64(7), "text": "numpy"},
        {"id": uuid.UUID(int=1), "text": "uuid"},
    ]
    added = notes.add(given)
    assert added[2:] == ["d", "0", "7", str(uuid.UUID(int=1))]
    assert [it.text for it in notes.get(added[:2])] == ["a string", "no id"]
    assert notes.get(["d", 0, "unknown", "d"]) == [given[2], Document(id="0", text="zero")]
    assert given[1]["id"] is None


def test_a_single_document_is_not_taken_apart(notes):
    assert len(notes.add("otters")) == 1
    assert notes.add({"id": "a", "text": "owls"}) == ["a"]
    assert notes.add([]) == []
    assert sorted(it.text for it in notes.documents()) == ["otters", "owls"]


def test_metadata_keeps_its_types(notes):
    metadata = {
        "a": [True, 1, 1.0, "1", None, [], {}, False, 0, ""],
        "b": [2**63 - 1, -(2**63), 0.1],
        "c": {"ü\0": {"😀": [[1]]}},
    }
    notes.add({"id": "a", "text": "text", "metadata": metadata})
    assert repr(notes.get("a")[0].metadata) == repr(metadata)


def test_metadata_takes_what_has_one_json_form(notes):
    pairs = [
        (np.int32(3), 3),
        (np.float32(0.5), 0.5),
        (np.bool_(True), True),
        (np.str_("s"), "s"),
        (np.array([[1, 2]]), [[1, 2]]),
        (np.datetime64("2024-01-02T03:04:05", "ns"), "2024-01-02T03:04:05.000000000"),
        (np.datetime64("NaT", "s"), None),
        (datetime.date(2024, 1, 2), "2024-01-02"),
        (datetime.datetime(2024, 1, 2, tzinfo=datetime.timezone.utc), "2024-01-02T00:00:00+00:00"),
        ((1, 2), [1, 2]),
        ({10, 9}, [9, 10]),
        (Colour.RED, "red"),
        (PurePosixPath("/a/b"), "/a/b"),
    ]
    given, wanted = zip(*pairs, strict=True)
    notes.add({"id": "a", "text": "text", "metadata": {"all": given, "day": given[5]}})
    assert repr(notes.get("a")[0].metadata["all"]) == repr(list(wanted))
    assert notes.count("day > :day", parameters={"day": datetime.date(2024, 1, 2)}) == 1


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"txt": "a"}, r"documents\[1\] has the key 'txt' \(did you mean 'text'"),
        ({"text": "a", "year": 1}, "has the key 'year'"),
        ({"id": "a"}, "has no 'text'"),
        ({"text": b"a"}, "text must be a string, not bytes"),
        ({"text": "ab\ud800"}, "character 2 is a lone surrogate"),
        ({"text": "a", "id": True}, "id must be .* not bool"),
        ({"text": "a", "id": 1.0}, "id must be .* not float"),
        ({"text": "a", "metadata": []}, "metadata must be a dict"),
        ({"text": "a", "metadata": {1: 1}}, "each key .* must be a string"),
        ({"text": "a", "metadata": {"n": [2**63]}}, r"\['n'\]\[0\] does not fit"),
        ({"text": "a", "metadata": {"n": np.uint64(2**63)}}, "does not fit"),
        ({"text": "a", "metadata": {"n": float("nan")}}, "is nan"),
        ({"text": "a", "metadata": {"n": b"x"}}, "not bytes"),
        ({"text": "a", "metadata": {"n": np.timedelta64(1, "ns")}}, "is a duration"),
        ({"text": "a", "metadata": {"n": nested_in_itself()}}, "contains itself"),
        ({"text": "  "}, "text"),
        (None, "not NoneType"),
    ],
)
def test_a_bad_document_is_named_and_its_batch_stays_out(notes, document, message):
    with pytest.raises(InvalidArgumentError, match=message) as caught:
        notes.add(["good", document])
    assert (notes.count(), list(caught.value.stored_ids)) == (0, [])


@pytest.mark.parametrize("documents", [None, b"bytes", Table(["id", "text"])])
def test_what_is_not_documents_is_refused(animals, documents):
    with pytest.raises(InvalidArgumentError, match="iterable of dicts or strings"):
        animals.add(documents)


def test_a_generator_is_read_a_batch_at_a_time(notes):
    seen = []

    def documents():
        for number in range(5):
            seen.append(notes.count())
            yield f"note {number}"

    assert len(set(notes.add(documents(), batch_size=2))) == 5
    assert (seen, notes.count()) == ([0, 0, 2, 2, 4], 5)


def test_batches_are_bounded_by_bytes(notes, relay):
    with featherdex.connect(relay.url, api_key=ADMIN_KEY) as db:
        relayed = db.collection(notes.name)
        relay.requests.clear()
        relayed.add(["a" * 400, "b" * 400, "c" * 400, "d" * 2000, "e"], batch_bytes=1000)
    assert [len(request) // 400 for request in relay.requests] == [2, 1, 5, 0]


def test_a_batch_is_one_mebibyte_by_default(notes, relay):
    with featherdex.connect(relay.url, api_key=ADMIN_KEY) as db:
        relayed = db.collection(notes.name)
        relay.requests.clear()
        relayed.add([{"text": "a", "metadata": {"pad": "x" * 60_000}}] * 20)
    assert [len(request) // 60_000 for request in relay.requests] == [17, 3]


@pytest.mark.parametrize("bad", [" ", 5])
def test_a_failure_midway_says_what_was_stored(notes, bad):
    with pytest.raises(InvalidArgumentError, match=r"documents\[:2\] were stored") as caught:
        notes.add(["one", "two", "three", bad, "five"], batch_size=2)
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error).startswith("documents[3]") and "nothing" not in str(error)
    assert sorted(error.stored_ids) == ids(notes.documents())
    assert notes.count() == 2


def test_a_failing_generator_keeps_its_own_error(notes):
    def documents():
        yield "one"
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        notes.add(documents(), batch_size=1)
    if sys.version_info >= (3, 11):
        assert caught.value.__notes__ == ["featherdex: documents[:1] were stored."]


def test_the_bar_shows_only_when_asked_or_watched(notes, capsys, monkeypatch):
    monkeypatch.setattr("featherdex._adding.BAR_AFTER_SECONDS", 0)
    notes.add(["one"])
    assert capsys.readouterr().err == ""
    notes.add(["one", "two"], progress=True)
    assert "2/2" in capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    notes.add(["one"], progress=False)
    assert capsys.readouterr().err == ""
    notes.add(iter(["one"]))
    assert "1 documents" in capsys.readouterr().err


def test_the_largest_document_comes_back_whole(db, name):
    notes = db.create_collection(name, long_text="truncate")
    text = "Otters é. " * ((16 << 20) // 11)
    notes.add([{"id": "a", "text": "taxes"}, {"id": "b", "text": text}, {"id": "c", "text": "x"}])
    wanted = ["taxes", text, "x"]
    assert ([it.text for it in notes.get(["a", "b", "c"])] == wanted) is True
    assert ([it.text for it in notes.documents()] == wanted) is True
    hits = notes.search("otters", k=2)
    assert (hits[0].text == text) is True
    assert (list(notes.search_stream("otters", k=2))[-1] == hits) is True
    with pytest.raises(InvalidArgumentError, match="max_document_bytes"):
        notes.add(text + "too much")
