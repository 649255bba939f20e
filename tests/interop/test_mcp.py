import json
import socket

import pytest
from harness import (
    ANIMALS,
    ANIMALS_KEY,
    KEYS,
    LONG_TEXT,
    assisting,
    create,
    http_client,
    ids,
    ok,
    serving,
)
from jsonschema import Draft202012Validator
from mcp import MCPError

READING = {"search", "get", "list_collections", "list_documents"}
WRITING = {"create_collection", "add", "delete"}


@pytest.fixture(scope="module")
def reader(url):
    """Its key would allow writes."""
    with assisting(url, key=KEYS["admin"]) as assistant:
        yield assistant


@pytest.fixture(scope="module")
def writer(url):
    with assisting(url, "--allow-writes", key=KEYS["admin"]) as assistant:
        yield assistant


def test_writing_tools_are_only_behind_the_flag(reader, writer, http, notes, name):
    assert set(reader.tools()) == READING
    assert set(writer.tools()) == READING | WRITING
    calls = {
        "create_collection": {"name": "unwanted"},
        "add": {"collection": name, "documents": ANIMALS[:1]},
        "delete": {"collection": name, "ids": ["otter"]},
    }
    for tool, arguments in calls.items():
        with pytest.raises(MCPError, match="not found"):
            reader.result(tool, arguments)
    assert ok(http.post(f"{notes}/count")) == {"documents": 0}


def test_tools_describe_themselves(writer):
    for name, tool in writer.tools().items():
        Draft202012Validator.check_schema(tool.input_schema)
        assert tool.description and tool.annotations.read_only_hint == (name in READING)


def test_a_client_with_the_older_handshake_is_served(url):
    with assisting(url, key=KEYS["read-only"], mode="legacy") as assistant:
        assert assistant.client.server_info.name == "featherdex"
        assert assistant.call("get", collection="animals", ids=["owl"])["missing_ids"] == []


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"query": "holding hands in bed", "k": 1}, ["otter"]),
        ({"query": "otters", "filter": "year < :y", "parameters": {"y": 2024}}, ["owl"]),
        ({"query": "xq77", "mode": "keyword"}, ["tax"]),
        ({"query": "xq77", "mode": "hybrid", "k": 1}, ["tax"]),
        ({"query": "xq77", "mode": "keyword", "filter": "year > 0"}, []),
    ],
)
def test_search(reader, arguments, expected):
    assert ids(reader.call("search", collection="animals", **arguments)["hits"]) == expected


def test_get_reads_on_from_a_hit(reader):
    [hit] = reader.call("search", collection="animals", query="violins", k=1)["hits"]
    found = reader.call(
        "get", collection="animals", ids=["x", "long"], start_byte=hit["start_byte"]
    )
    assert found["documents"][0]["text"] == LONG_TEXT[hit["start_byte"] :] != LONG_TEXT
    assert found["missing_ids"] == ["x"]


@pytest.mark.parametrize("max_bytes", [0, 4, 7, 2**64 - 1])
def test_the_parts_of_a_text_join_up(reader, max_bytes):
    text, start, arguments = "", 0, {"collection": "animals", "ids": ["搜索"]}
    while start is not None:
        [part] = reader.call("get", **arguments, start_byte=start, max_bytes=max_bytes)["documents"]
        assert 0 < len(part["text"].encode()) <= max_bytes + 3
        text, start = text + part["text"], part["next_byte"]
    assert text == "我们用Rust编写搜索引擎"
    [part] = reader.call("get", **arguments, start_byte=10**6, max_bytes=max_bytes)["documents"]
    assert (part["text"], part["next_byte"]) == ("", None)


def test_a_text_over_4_mib_comes_in_a_part_by_default(reader, http, name):
    create(http, name, [{"id": "a", "text": "Ants " * (1 << 20)}], long_text="truncate")
    [part] = reader.call("get", collection=name, ids=["a"])["documents"]
    assert len(part["text"]) == part["next_byte"] == 50_000


def test_lists(reader):
    animals = {"name": "animals", "documents": 6, "keyword_index": True}
    collections = reader.call("list_collections")["collections"]
    assert any(animals.items() <= it.items() for it in collections)
    page = {"collection": "animals", "page_size": 1}
    page |= {"filter": "year > :y", "parameters": {"y": 2000}}
    first = reader.call("list_documents", **page)
    second = reader.call("list_documents", **page, page_token=first["next_page_token"])
    assert first["documents"] == [{"id": "otter", "metadata": {"year": 2024}}]
    assert ids(second["documents"]) == ["owl"]


def test_writes(writer, name):
    writer.call("create_collection", name=name, keyword_index=True)
    assert writer.error("create_collection", name=name)["code"] == "already_exists"
    metadata = {"n": [7, 7.0, 2**63 - 1]}
    documents = [{"text": "Ants.", "metadata": metadata}, ANIMALS[0]]
    made_up, otter = writer.call("add", collection=name, documents=documents)["ids"]
    [hit] = writer.call("search", collection=name, query="ants", mode="keyword")["hits"]
    assert (hit["id"], json.dumps(hit["metadata"])) == (made_up, json.dumps(metadata))
    assert writer.error("delete", collection=name, ids=[])["code"] == "invalid_argument"
    assert writer.call("delete", collection=name, ids=[otter, "x"])["deleted"] == 1
    assert ids(writer.call("list_documents", collection=name)["documents"]) == [made_up]


@pytest.mark.parametrize("number", [2**63, 2**64 + 1, -(2**63) - 1])
def test_an_integer_that_would_be_rounded_is_refused(writer, notes, name, number):
    documents = [{"text": "Ants.", "metadata": {"n": number}}]
    assert writer.error("add", collection=name, documents=documents)["code"] == "invalid_argument"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"query": "a", "limit": 1}, "limit"), ({"query": "a", "k": -1}, "-1"), ({}, "query")],
)
def test_bad_arguments_are_an_error_like_any_other(reader, arguments, cause):
    error = reader.error("search", collection="animals", **arguments)
    assert error["code"] == "invalid_argument" and cause in error["message"]


def test_the_key_limits_the_tools(url, notes, name):
    with assisting(url, "--allow-writes", key=KEYS["read-only"]) as assistant:
        assert assistant.error("delete", collection=name, ids=["a"])["code"] == "permission_denied"
    with assisting(url, key=ANIMALS_KEY) as assistant:
        [only] = assistant.call("list_collections")["collections"]
        assert only["name"] == "animals"


def test_it_outlasts_a_server_that_comes_and_goes(tmp_path):
    with socket.socket() as holder:
        # Bound but not listening, so the port refuses calls and no other program gets it.
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        with assisting(f"http://127.0.0.1:{port}") as assistant:
            assert set(assistant.tools()) == READING
            error = assistant.error("list_collections")
            assert error["code"] == "unavailable" and "featherdex serve" in error["message"]
            for count in (1, 2):
                with serving(tmp_path, port=port) as url, http_client(url) as http:
                    create(http, f"notes-{count}")
                    assert len(assistant.call("list_collections")["collections"]) == count
                assert assistant.error("list_collections")["code"] == "unavailable"
