"""Every way in gives the same hits, scores and errors."""

import struct

from harness import ANIMALS, ANIMALS_KEY, KEYS, create, http_client, ids, ok, serving
from transports import TRANSPORTS

MODES = ["semantic", "keyword", "hybrid"]
FLAGS = [f"--api-key={KEYS['admin']}", f"--api-key={ANIMALS_KEY}:read-only:animals"]
# A search, and the ids of its hits or the code of its error.
TABLE = [
    ({"query": "holding hands in bed", "k": 1}, ["otter"]),
    ({"query": "a bird that eats mice", "k": 1, "target_recall": 1.0}, ["owl"]),
    ({"query": "xq77", "mode": "keyword"}, ["tax"]),
    ({"query": "xq77", "mode": "hybrid", "k": 1}, ["tax"]),
    ({"query": "搜索", "mode": "keyword"}, ["搜索"]),
    ({"query": "comets", "k": 1, "context": 1}, ["long"]),
    ({"query": "comets", "filter": "share = 0.1"}, ["long"] * 3),
    ({"query": "comets", "filter": "share = 0.1", "max_per_document": 1}, ["long"]),
    ({"filter": "year BETWEEN 2020 AND 2024"}, ["otter", "owl"]),
    ({"filter": "tags IN :tags", "parameters": {"tags": ["bird", "fish"]}}, ["owl"]),
    ({"filter": "`by`.name = :who", "parameters": {"who": "O'Neil"}}, ["搜索"]),
    ({"filter": "serial = :n", "parameters": {"n": 2**53 + 1}}, ["whale"]),
    *[({"mode": mode, "filter": "year = 1066"}, []) for mode in MODES],
    *[({"mode": mode, "filter": "year RESEMBLES 1066"}, "invalid_argument") for mode in MODES],
    ({"collection": "empty"}, []),
    ({"filter": "year = :missing"}, "invalid_argument"),
    ({"query": " "}, "invalid_argument"),
    ({"k": 0}, "invalid_argument"),
    ({"k": 2**32 - 1}, "invalid_argument"),
    ({"target_recall": 1.5}, "invalid_argument"),
    ({"collection": "no.name."}, "invalid_argument"),
    ({"collection": "nothing"}, "not_found"),
    ({"collection": "empty", "mode": "keyword"}, "failed_precondition"),
    ({"key": "not-a-key-of-this-server"}, "unauthenticated"),
    ({"key": ANIMALS_KEY, "collection": "empty"}, "permission_denied"),
    ({"query": "otters " * 5000}, "out_of_range"),
]
SEARCHES = [{"collection": "animals", "query": "otters"} | search for search, _ in TABLE]


def exact(outcome):
    """A score has 32 bits, which JSON and gRPC clients widen to different digits."""
    if isinstance(outcome, dict):
        return outcome
    return [hit | {"score": struct.pack("f", hit["score"])} for hit in outcome]


def agreed_outcomes(url):
    found = {it.__name__: map(exact, it(url, KEYS["admin"], SEARCHES)) for it in TRANSPORTS}
    agreed = list(found.pop("http"))
    for (search, expected), outcome in zip(TABLE, agreed, strict=True):
        assert (outcome["code"] if "code" in outcome else ids(outcome)) == expected, search
    for name, outcomes in found.items():
        for search, outcome, expected in zip(SEARCHES, outcomes, agreed, strict=True):
            if name == "command_line" and "code" in expected:
                expected = {"message": expected["message"]}
            assert outcome == expected, (name, search)
    return agreed


def test_all_transports_agree_before_and_after_a_restart(tmp_path):
    flags = [*FLAGS, "--max-request-bytes=32KiB"]
    with serving(tmp_path, *flags) as url, http_client(url, KEYS["admin"]) as http:
        create(http, "empty")
        ok(http.post(create(http, "animals", ANIMALS, keyword_index=True) + "/compact"))
        before = agreed_outcomes(url)
    with serving(tmp_path, *flags) as url:
        assert agreed_outcomes(url) == before
