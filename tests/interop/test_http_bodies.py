import json
import select
from contextlib import closing
from http.client import HTTPConnection

import pytest
from harness import JSON, KEYS, PATIENCE, create, http_client, ids, invalid, ok, refused, serving

import featherdex

SEARCH = "/v1/collections/animals/search"


def add_raw(http, notes, metadata):
    body = f'{{"documents": [{{"id": "a", "text": "Ants.", "metadata": {metadata}}}]}}'
    return http.post(f"{notes}/documents", content=body, headers=JSON)


def test_metadata_comes_back_exactly(http, url, notes, name):
    metadata = {
        "": "an empty key",
        "extremes": [2**63 - 1, -(2**63), 2**53 + 1, 5e-324, 1.7976931348623157e308, -0.0],
        "nested": {"empty": [[], {}, ""], "falsy": [None, False, 0]},
        "sevens": [7, 7.0, "7", 0.1 + 0.2],
        "text": '\0"\\\n\u2028 🦦 </script>',
    }
    ok(add_raw(http, notes, json.dumps(metadata)))
    [got] = ok(http.post(f"{notes}/get", json={"ids": ["a"]}))["documents"]
    [hit] = ok(http.post(f"{notes}/search", json={"query": "ants"}))["hits"]
    with featherdex.connect(url, api_key=KEYS["admin"]) as db:
        [by_grpc] = db.collection(name).get(["a"])
    # As text, since 7 == 7.0.
    for found in (got["metadata"], hit["metadata"], by_grpc.metadata):
        assert json.dumps(found, sort_keys=True) == json.dumps(metadata, sort_keys=True)


@pytest.mark.parametrize("number", [2**63, -(2**63) - 1, 2**64, 10**40, "1e999"])
def test_a_number_that_would_be_rounded_is_refused(http, notes, number):
    assert "documents[0].metadata.n" in invalid(add_raw(http, notes, f'{{"n": {number}}}'))
    assert ok(http.post(f"{notes}/count")) == {"documents": 0}


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"a":', "}")])
def test_metadata_nests_as_deep_as_over_grpc(http, url, notes, name, opening, closing):
    def nested(depth):
        return '{"a":' + opening * (depth - 1) + "1" + closing * (depth - 1) + "}"

    with featherdex.connect(url, api_key=KEYS["admin"]) as db:
        collection = db.collection(name)
        ok(add_raw(http, notes, nested(16)))
        collection.add({"id": "b", "text": "Bees.", "metadata": json.loads(nested(16))})
        found = ok(http.get(f"{notes}/documents"))["documents"]
        assert [it["metadata"] for it in found] == [json.loads(nested(16))] * 2
        with pytest.raises(featherdex.InvalidArgumentError, match="max_metadata_depth"):
            collection.add({"text": "Bees.", "metadata": json.loads(nested(17))})
    for depth in (17, 18, 100_000):
        assert "max_metadata_depth limit of 16" in invalid(add_raw(http, notes, nested(depth)))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b'{"query": "a"', "not JSON"),
        (b'{"query": "a"} {}', "not JSON"),
        (b'{"query": "a", "min_score": NaN}', "not JSON"),
        (b'{"query": "caf\xe9"}', "not UTF-8"),
        (b'{"query": "\\ud800"}', "query"),
        (b"[]", "must be an object"),
        (b"null", "must be an object"),
        (b"", "query is blank"),
        (b'{"query": "a", "k": 1, "k": 2}', '"k" twice'),
        (b'{"query": 7}', "query must be a string"),
        (b'{"query": "a", "K": 1}', 'no field "K"'),
        (b'{"query": "a", "collection": "other"}', 'no field "collection"'),
        (b'{"query": "a", "k": "3"}', "k must be a whole number"),
        (b'{"query": "a", "k": 1.5}', "k must be a whole number"),
        (b'{"query": "a", "k": -1}', "k must be a whole number"),
        (b'{"query": "a", "k": 4294967297}', "k must be a whole number"),
        (b'{"query": "a", "mode": "SEARCH_MODE_HYBRID"}', '"hybrid"'),
        (b'{"query": "a", "similar_to": "owl"}', "only one of"),
        (b'{"query": "a", "filter": {"year": 2024}}', 'filter has no field "year"'),
        (b'{"query": "a", "other_collections": [null]}', "other_collections[0]"),
    ],
)
def test_a_bad_body_names_its_cause(http, body, cause):
    for path in (SEARCH, f"{SEARCH}/stream"):
        assert cause in invalid(http.post(path, content=body, headers=JSON))


def test_nulls_whole_floats_and_a_byte_order_mark_are_taken(http):
    body = '\ufeff{"query": "otters", "k": 1.0, "filter": null, "similar_to": null}'
    assert ids(ok(http.post(SEARCH, content=body, headers=JSON))["hits"]) == ["otter"]


def test_a_field_in_the_wrong_place_is_not_ignored(http, notes):
    assert "JSON body" in invalid(http.post(f"{notes}/count?filter=a=1"))
    assert "URL" in invalid(http.request("DELETE", notes, json={"ids": ["a"]}))
    assert '"id"' in invalid(http.delete(f"{notes}?id=a"))
    assert "twice" in invalid(http.get(f"{notes}/documents?page_size=1&page_size=2"))
    assert "omit_text" in invalid(http.get(f"{notes}/documents?omit_text=yes"))
    ok(http.get(notes))


@pytest.mark.parametrize("name", ["..%2Fanimals", "a%00", "%FF", "a%20b", "x" * 300])
def test_a_bad_name_in_the_path_is_refused(http, name):
    assert "name" in invalid(http.get(f"/v1/collections/{name}"))


def test_only_json_is_taken_as_json(http):
    def search(headers):
        return http.post(SEARCH, content=b'{"query": "otters"}', headers=headers)

    for kind in ("text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"):
        assert "application/json" in refused(
            search({"content-type": kind}), 415, "invalid_argument"
        )
    refused(search({}), 415, "invalid_argument")
    assert ok(search({"content-type": "Application/JSON; charset=utf-8"}))["hits"]


def test_an_early_refusal_does_not_break_the_next_request(url):
    with closing(HTTPConnection(url.removeprefix("http://"), timeout=PATIENCE)) as connection:
        for _ in range(2):
            connection.putrequest("POST", SEARCH)
            connection.putheader("content-type", "application/json")
            connection.putheader("content-length", "2")
            connection.endheaders()
            # The body is late, so that the server may refuse without it.
            select.select([connection.sock], [], [], 0.3)
            connection.send(b"{}")
            reply = connection.getresponse()
            assert (reply.status, json.load(reply)["error"]["code"]) == (401, "unauthenticated")


def test_limits_hold(tmp_path):
    flags = ["--max-request-bytes=4KiB", "--max-k=5", "--max-reply-bytes=1KiB"]
    with serving(tmp_path, *flags) as url, http_client(url) as http:
        notes = create(http, "notes", [{"id": "large", "text": "Ants. " * 400}])
        body = b'{"documents": [{"id": "a", "text": "Ants."}]}'
        for path in (f"{notes}/documents", f"{notes}/files?file_name=a.txt"):
            # The last has no content-length.
            for content in (body.ljust(4097), body.ljust(8 << 20), iter([body, b" " * 4096])):
                reply = http.post(path, content=content, headers=JSON)
                assert "max_request_bytes limit of 4096" in refused(reply, 413, "out_of_range")
        assert ok(http.post(f"{notes}/count")) == {"documents": 1}
        ok(http.post(f"{notes}/documents", content=body.ljust(4096), headers=JSON))

        assert "max_k" in invalid(http.post(f"{notes}/search", json={"query": "ants", "k": 6}))
        reply = http.post(f"{notes}/get", json={"ids": ["large"]})
        assert "max_reply_bytes" in refused(reply, 429, "resource_exhausted")
