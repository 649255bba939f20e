"""`copy` between data folders and stores, and `import` from a bucket."""

import gzip
import io
import json

import pyarrow
import pyarrow.parquet
from lake_support import NO_UPKEEP, contents, ids, numbered, ranking, run, sentence


def test_a_collection_goes_to_a_store_and_back_unchanged(serve, store, tmp_path):
    def look(server):
        notes = server.db.collection("notes")
        semantic = ranking(notes.search(sentence(42), k=10, skip_cache=True))
        keyword = ranking(notes.search("violin", mode="keyword"))
        info = notes.info()
        assert notes.verify().problems == []
        return contents(notes), semantic, keyword, info.config, info.version

    local = serve(NO_UPKEEP, store=None)
    notes = local.db.create_collection("notes", keyword_index=True)
    notes.add(numbered(range(40)))
    notes.compact()
    notes.add(numbered(range(40, 45)))
    notes.delete(["d3", "d41"])
    expected = look(local)

    in_use = run("copy", "notes", "--from", local.folder, "--to", store)
    assert in_use.returncode != 0 and "in use" in in_use.stderr
    local.stop()

    def copy(source, target):
        done = run("copy", "notes", "--from", source, "--to", target)
        assert done.returncode == 0, done.stderr

    copy(local.folder, store)
    copy(store, tmp_path / "back")
    for server in (serve(NO_UPKEEP), serve(NO_UPKEEP, store=None, folder=tmp_path / "back")):
        assert look(server) == expected
        assert server.db.collection("notes").info().stats.write_embeddings == 0

    taken = run("copy", "notes", "--from", local.folder, "--to", store)
    assert taken.returncode != 0 and "exists" in taken.stderr
    missing = run("copy", "nothing", "--from", store, "--to", tmp_path / "other")
    assert missing.returncode != 0 and "nothing" in missing.stderr


def test_import_reads_a_prefix_and_reports_a_bad_object(serve, bucket):
    parquet = io.BytesIO()
    rows = [{"id": f"p{it}", "text": sentence(it), "year": 2000 + it} for it in range(3)]
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), parquet, row_group_size=2)
    line = json.dumps({"id": "j", "text": sentence(3)}).encode()
    objects = {
        "in/year=2020/part 0.parquet": parquet.getvalue(),
        "in/rows.jsonl.gz": gzip.compress(line),
        "in/größe+100%.csv": f"id,text,size\nc,{sentence(4)},7\n".encode(),
        "in/broken.parquet": parquet.getvalue()[:100],
        "in/_SUCCESS": b"",
        "in/_temporary/rows.jsonl": b'{"id": "hidden", "text": "A draft."}',
        "inner/rows.jsonl": b'{"id": "beside", "text": "Under another prefix."}',
    }
    for key, content in objects.items():
        bucket.put(key, content)
    server = serve()

    done = run("--url", server.url, "import", "notes", bucket.url("in"))
    assert done.returncode == 1 and bucket.url("in/broken.parquet") in done.stderr
    notes = server.db.collection("notes")
    found = contents(notes)
    assert {name: text for name, (text, _) in found.items()} == {
        name: sentence(number) for number, name in enumerate(["p0", "p1", "p2", "j", "c"])
    }
    assert found["p2"][1]["year"] == 2002 and found["c"][1]["size"] == 7
    assert found["p2"][1]["path"] == bucket.url("in/year=2020/part 0.parquet")
    assert ids(notes.search(sentence(3), k=1)) == ["j"]

    embedded = notes.info().stats.write_embeddings
    bucket.delete("in/broken.parquet")
    assert run("--url", server.url, "import", "notes", bucket.url("in/")).returncode == 0
    assert (contents(notes), notes.info().stats.write_embeddings) == (found, embedded)

    assert run("--url", server.url, "import", "one", bucket.url("inner/rows.jsonl")).returncode == 0
    assert ids(server.db.collection("one").documents()) == ["beside"]
    empty = run("--url", server.url, "import", "none", bucket.url("absent"))
    assert empty.returncode != 0 and bucket.url("absent") in empty.stderr
