import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import pytest
from harness import (
    ANIMALS,
    ANIMALS_KEY,
    JSON,
    KEYS,
    ROUTES,
    bearer,
    create,
    http_client,
    ids,
    lines,
    ok,
    refused,
    send,
    wait_for,
)

ANIMALS_PATH = "/v1/collections/animals"


def test_a_collection_from_creation_to_drop(http, name):
    path, config = f"/v1/collections/{name}", {"long_text": "truncate", "index_budget": 0.5}
    made = ok(http.post("/v1/collections", json={"name": name, "config": config}))["collection"]
    assert config.items() <= made["config"].items()
    assert (made["name"], made["adding"], made["warnings"]) == (name, None, [])
    refused(http.post("/v1/collections", json={"name": name}), 409, "already_exists")

    added = ok(http.post(f"{path}/documents", json={"documents": [*ANIMALS[:2], {"text": "Ant"}]}))
    otter, owl, made_up = added["ids"]
    assert (otter, owl, added["version"]) == ("otter", "owl", made["version"] + 1)
    found = ok(http.post(f"{path}/get", json={"ids": [made_up, "nobody", owl]}))["documents"]
    assert found == [{"id": made_up, "text": "Ant", "metadata": {}}, ANIMALS[1]]

    change = {"filter": "year < 2024", "set": {"old": True}, "remove": ["tags"]}
    assert ok(http.post(f"{path}/update", json=change))["updated"] == 1
    [changed] = ok(http.post(f"{path}/list", json={"filter": "old = TRUE"}))["documents"]
    assert changed["metadata"] == {"year": 2020, "old": True}

    by_word = {"query": "mice", "mode": "keyword"}
    refused(http.post(f"{path}/search", json=by_word), 409, "failed_precondition")
    ok(http.patch(path, json={"keyword_index": True}))
    assert ids(ok(http.post(f"{path}/search", json=by_word))["hits"]) == ["owl"]

    assert ok(http.post(f"{path}/delete", json={"ids": [owl, "nobody"]}))["deleted"] == 1
    assert ok(http.post(f"{path}/count")) == {"documents": 2}
    stats = ok(http.post(f"{path}/compact"))["collection"]["stats"]
    assert (stats["passages"], stats["buffered_passages"], stats["deleted_passages"]) == (2, 0, 0)
    verified = ok(http.post(f"{path}/verify"))
    assert (verified["problems"], verified["documents"]) == ([], 2)
    assert ok(http.post(f"{path}/repair"))["lost_documents"] == 0
    [model] = ok(http.get("/v1/server"))["models"]
    reindexed = ok(http.post(f"{path}/reindex", json={"model": model["name"]}))["collection"]
    assert reindexed["model_fingerprint"] == model["fingerprint"]

    assert ok(http.delete(path)) == {}
    refused(http.get(path), 404, "not_found")


def test_listings_come_in_pages(http, notes, name):
    def every(path, key):
        found, token = [], ""
        while True:
            page = ok(http.get(path, params={"page_size": 1, "page_token": token}))
            assert len(page[key]) <= 1
            found += page[key]
            if not (token := page["next_page_token"]):
                return found

    assert every(f"{ANIMALS_PATH}/documents", "documents") == sorted(ANIMALS, key=lambda d: d["id"])
    assert {"animals", name} <= {it["name"] for it in every("/v1/collections", "collections")}


def test_a_listing_without_text_has_digests(http):
    query = {"filter": "year = 2024", "omit_text": "true"}
    page = ok(http.get(f"{ANIMALS_PATH}/documents", params=query))
    assert page["documents"] == [ANIMALS[0] | {"text": ""}]
    assert page["text_digests"] == [hashlib.sha256(ANIMALS[0]["text"].encode()).hexdigest()]


def test_the_table_of_routes_is_complete(http):
    paths = ok(http.get("/openapi.json"))["paths"]
    documented = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    tested = {route.format(name="/v1/collections/{name}") for _, route, _ in ROUTES}
    assert documented == tested | {"POST /v1/collections"}


@pytest.mark.parametrize("role", KEYS)
def test_a_role_has_its_routes_and_no_others(http, name, role):
    roles, headers = list(KEYS), bearer(KEYS[role])
    made = http.post("/v1/collections", json={"name": name}, headers=headers)
    assert made.status_code == (200 if role == "admin" else 403)
    if role != "admin":
        create(http, name)
    for least, route, request in ROUTES:
        reply = send(http, route, name, headers=headers, **request)
        if roles.index(role) >= roles.index(least):
            assert reply.status_code == 200, (route, reply.text)
        else:
            refused(reply, 403, "permission_denied")


@pytest.mark.parametrize("key", [None, "not-a-key-of-this-server"])
def test_every_route_needs_a_key(url, notes, name, key):
    with http_client(url, key) as stranger:
        for _, route, request in [*ROUTES, (None, "POST /v1/collections", {"json": {"name": "a"}})]:
            reply = send(stranger, route, name, **request)
            refused(reply, 401, "unauthenticated")
            assert reply.headers["www-authenticate"] == "Bearer"
        assert ok(stranger.get("/openapi.json"))["security"] == [{"key": []}]


def test_a_limited_key_reaches_no_other_collection(url, notes, name):
    with http_client(url, ANIMALS_KEY) as limited:
        for _, route, request in ROUTES:
            if "{name}" in route:
                refused(send(limited, route, name, **request), 403, "permission_denied")
        for search in ("search", "search/stream"):
            both = {"query": "ants", "other_collections": [name]}
            refused(limited.post(f"{ANIMALS_PATH}/{search}", json=both), 403, "permission_denied")
        refused(limited.post("/v1/collections", json={"name": "more"}), 403, "permission_denied")
        listed = ok(limited.get("/v1/collections"))["collections"]
        assert [it["name"] for it in listed] == ["animals"]


def test_a_missing_collection_is_not_found_on_every_route(http, name):
    for _, route, request in ROUTES:
        if "{name}" in route:
            assert name in refused(send(http, route, name, **request), 404, "not_found")


def test_unknown_paths_and_methods(http):
    refused(http.get("/v1/nothing"), 404, "not_found")
    reply = http.put(ANIMALS_PATH)
    refused(reply, 405, "unimplemented")
    assert set(reply.headers["allow"].split(",")) == {"GET", "HEAD", "PATCH", "DELETE"}


def test_a_request_keeps_its_id(http):
    for path in (ANIMALS_PATH, "/v1/collections/nothing"):
        assert http.get(path, headers={"x-request-id": "r-7"}).headers["x-request-id"] == "r-7"


def test_a_stream_has_provisional_hits_and_then_those_of_a_search(http, name):
    path, search = create(http, name, ANIMALS), {"query": "sleeping animals", "k": 3}
    ok(http.post(f"{path}/compact"))
    first, last = lines(http.post(f"{path}/search/stream", json=search))
    assert (first["provisional"], first["stats"], len(first["hits"])) == (True, None, 3)
    assert not last["provisional"] and last["stats"]["times"]["total_micros"] > 0
    assert last["hits"] == ok(http.post(f"{path}/search", json=search))["hits"]


def test_a_hit_of_3_mib_arrives_whole(http, name):
    # With characters of several bytes, so that some piece would end inside one.
    text = "Otters sleep. " + "".join(f"{number:07} 水獭 " for number in range(210_000)) + "End."
    assert len(text.encode()) > 3 << 20
    large = {"id": "large", "text": text, "metadata": {"year": 2024}}
    path = create(http, name, [large, ANIMALS[1]], long_text="truncate")
    *provisional, last = lines(http.post(f"{path}/search/stream", json={"query": "otters sleep"}))
    for hits in (last["hits"], [hit for line in provisional for hit in line["hits"]]):
        assert [{key: hit[key] for key in large} for hit in hits] == [large, ANIMALS[1]]


def numbered(count):
    return [{"id": str(n), "text": f"Note {n} is about {n * 7919} otters."} for n in range(count)]


def test_progress_shows_while_work_is_under_way(http, notes):
    def seen_during(field, path, body):
        seen = []
        with ThreadPoolExecutor(1) as pool:
            work = pool.submit(http.post, path, json=body)
            while not work.done():
                seen.append(ok(http.get(notes))["collection"][field])
        ok(work.result())
        assert ok(http.get(notes))["collection"][field] is None
        return [(it["done_passages"], it["total_passages"]) for it in seen if it]

    adding = seen_during("adding", f"{notes}/documents", {"documents": numbered(400)})
    assert any(0 < done < total for done, total in adding), adding
    assert adding == sorted(adding)
    compaction = seen_during("compaction", f"{notes}/compact", {})
    assert compaction and all(done <= total == 400 for done, total in compaction), compaction


def test_closing_the_connection_cancels_an_add(http, url, notes):
    body = json.dumps({"documents": numbered(50_000)})
    caller = HTTPConnection(url.removeprefix("http://"))
    caller.request("POST", f"{notes}/documents", body, JSON | bearer(KEYS["admin"]))
    wait_for(lambda: ok(http.get(notes))["collection"]["adding"])
    caller.close()
    wait_for(lambda: not ok(http.get(notes))["collection"]["adding"])
    assert ok(http.post(f"{notes}/count")) == {"documents": 0}
