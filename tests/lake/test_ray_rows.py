"""How a Ray build reads rows. It needs no running Ray."""

import datetime
import decimal
import gzip
import json
import uuid

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from lake_support import as_contents, contents, run

from featherdex import InvalidArgumentError, NotFoundError, _ray_arrow
from featherdex._ray_files import Files
from featherdex._ray_rows import Wanted

USUAL = Wanted(None, ())
MOMENT = datetime.datetime(2024, 2, 29, 12, 30, 10, 250_000)
TYPES = pa.table(
    {
        "Doc ID": [1, 2**60 + 1, 3],
        "title": ["Otters", None, None],
        "body": ["They hold hands.", "Owls hunt.", None],
        "score": pa.array([0.1, float("nan"), 1], pa.float32()),
        "scores": pa.array([[0.1, None, float("inf")], [], None], pa.list_(pa.float32())),
        "big": pa.array([2**64 - 1, 5, 0], pa.uint64()),
        "naive": [MOMENT, MOMENT.replace(microsecond=0), None],
        "zoned": pa.array([1_700_000_000_000_000_120, 0, 0], pa.timestamp("ns", "Asia/Tokyo")),
        "day": [MOMENT.date(), None, None],
        "clock": [MOMENT.time(), None, None],
        "took": pa.array([1500, None, None], pa.duration("ms")),
        "price": [decimal.Decimal("1.50"), decimal.Decimal("12345678901234567.89"), None],
        "key": pa.array([uuid.UUID(int=7).bytes, None, None], pa.uuid()),
        "kind": pa.array(["a", "b", "a"]).dictionary_encode(),
        "nested": [{"at": MOMENT, "n": None}, {"at": None, "n": 1}, None],
        "pairs": pa.array([[("a", 1)], [], None], pa.map_(pa.string(), pa.int64())),
        "raw": [b"plain", b"\xff\x00", None],
        "Embedding": [[0.5, 0.25]] * 3,
        "path": ["own", None, None],
    }
)
CSV = (
    "\ufeffid;text;zip;n;ok;hash;;n\r\n"
    '007;"Two\r\nlines; ""quoted""";01234;1;TRUE;12e45;x;a\r\n'
    "\r\n"
    "1.10; Padded ;98765;NA;false;3;;b\r\n"
    "8;Short\r\n"
    "9;Long;1;2.5;true;1;1;1;extra\r\n"
    "10;;1;-2.5;true;1;1;1\r\n"
)
JSON_LINES = """\
{"id": 2.10, "content": "A float id.", "tags": ["a", null], "none": null, "line": "own"}
{"_id": 123456789012345678901234567890, "text": "A long id, é."}

{"id": "e", "text": "Exported.", "metadata": {"a": 1}}
{"text": "Twice.", "n": 1}
{"text": "Twice.", "n": 2}
{"id": "big", "text": "Too big.", "n": [9223372036854775808]}
{"id": "nan", "text": "Not JSON.", "n": NaN}
{"id": "half", "text": "A lone \\ud800."}
{"id": true, "text": "A flag."}
{"id": "none"}
[1]
"""


def split(tables):
    rows = [row for table in tables for row in table.to_pylist()]
    return [json.loads(row["line"]) for row in rows if row["line"]], rows


def read(*inputs, wanted=USUAL):
    files = Files(None, wanted, {})
    return split(files.read_batch(pa.table({"item": files.find(list(map(str, inputs)))})))


def test_files_give_what_import_does(serve, tmp_path):
    folder = tmp_path.resolve() / "in"
    folder.mkdir()
    pyarrow.parquet.write_table(TYPES, folder / "a.parquet")
    (folder / "b.csv").write_bytes(CSV.encode() + b"11;Caf\xe9;1;1;true;1;1;1\r\n")
    (folder / "c.jsonl.gz").write_bytes(gzip.compress(JSON_LINES.encode()))
    (folder / "d.tsv").write_text("text\tn\nNo id, here.\t1\n", encoding="utf-16")
    (folder / "e.csv").write_text("text\nOne column, with a comma\n")
    server = serve(store=None)
    run("import", "imported", folder, f"--url={server.url}")

    documents, rows = read(folder)
    assert len(documents) == 12
    imported = contents(server.db.collection("imported"))
    assert as_contents(documents) == imported
    assert [row["place"].removeprefix(f"{folder}/") for row in rows if row["problem"]] == [
        "a.parquet, row 3",
        *(f"b.csv, line {line}" for line in (7, 8, 9)),
        *(f"c.jsonl.gz, line {line}" for line in range(7, 13)),
    ]
    assert rows[0]["notice"].endswith("'raw', 'Embedding'")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", 'id,text\n1,"Open\n2,Swallowed\n', r"a\.csv: check the quotes from line 2"),
        ("a.csv", "id,words\n1,Some\n", r"a\.csv: there is no text column.*'id', 'words'"),
        ("a.parquet", "Not Parquet.", r"cannot read .*a\.parquet"),
        ("a.jsonl.gz", "Not gzip.", r"cannot read .*a\.jsonl\.gz"),
        ("a.txt", "Prose.", "pass --format"),
    ],
)
def test_a_file_that_cannot_be_read_is_an_error(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InvalidArgumentError, match=message):
        read(tmp_path / name)


def test_missing_input_is_an_error(tmp_path):
    with pytest.raises(NotFoundError, match="there is no file"):
        read(tmp_path / "missing")
    with pytest.raises(NotFoundError, match="has no Parquet"):
        read(tmp_path)


def test_a_data_set_with_named_columns_and_tensors():
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((2, 2), np.float32))
    table = pa.table(
        {"sku": [7, 8], "q": ["Why?", None], "a": ["So.", "Yes."], "id": [0.5, np.nan]}
    ).append_column("vector", tensors)
    documents, _ = split(_ray_arrow.read_batch(table, Wanted("sku", ("q", "a"))))
    assert as_contents(documents) == {"7": ("Why?\nSo.", {"id": 0.5}), "8": ("Yes.", {})}
    with pytest.raises(InvalidArgumentError, match="no id column 'key'"):
        split(_ray_arrow.read_batch(table, Wanted("key", ("q",))))


def test_rows_without_ids_get_the_same_ones_each_time():
    table = pa.table({"text": ["Same."] * 3, "n": [1, 2, 1]})
    first, other, again = (it["id"] for it in split(_ray_arrow.read_batch(table, USUAL))[0])
    assert first == again != other
