"""What a collection costs while it is closed, at its first search, and in the cache."""

import json
import shutil
import urllib.request

from lake_support import (
    ALWAYS_FRESH,
    ANIMALS,
    LIBRARY_SIZE,
    NO_UPKEEP,
    as_contents,
    bulky,
    contents,
    ids,
    numbered,
    ranking,
    sentence,
    wait_until,
)

from lake_proxy import round_trips

BOOKS = bulky(LIBRARY_SIZE)


def open_names(server):
    return [it.name for it in server.db.collections() if not it.cold]


def cache_files(server):
    return [path for path in server.folder.glob("*cache*/**/*") if path.is_file()]


def search_by_http(server, query):
    """The client's handle would open the collection first."""
    body = json.dumps({"query": query, "k": 3}).encode()
    request = urllib.request.Request(
        f"{server.url}/v1/collections/books/search", body, {"content-type": "application/json"}
    )
    with urllib.request.urlopen(request) as reply:
        return json.load(reply)["hits"]


def test_a_cold_search_reads_ranges_and_a_repeat_only_looks_for_a_manifest(serve, proxy, library):
    server = serve("--read-only", ALWAYS_FRESH, store=library.url("lake"), via=proxy)
    assert not any("books" in it.key for it in proxy.requests)
    # Long enough for requests that are sent together to overlap on a busy machine.
    proxy.delay_seconds = 0.3
    with proxy.recording() as first:
        hits = search_by_http(server, sentence(500))
    assert (hits[0]["id"], hits[0]["text"]) == ("d500", BOOKS[500]["text"])

    text_reads = [it for it in first if "/text-" in it.key]
    (text_bytes,) = [size for key, size in library.sizes().items() if "/text-" in key]
    assert text_reads and all(it.range for it in text_reads)
    assert sum(it.reply_bytes for it in text_reads) < text_bytes / 2
    assert round_trips(first) <= 6, [(it.method, it.key, it.range) for it in first]

    with proxy.recording() as repeat:
        assert search_by_http(server, sentence(500)) == hits
    assert [(it.method, it.key) for it in repeat] == [("LIST", "lake/manifests/books/")]

    # The cache outlives the process.
    proxy.delay_seconds = 0
    server.stop()
    server.start()
    with proxy.recording() as restarted:
        assert search_by_http(server, sentence(500)) == hits
    assert sum(it.reply_bytes for it in restarted) < sum(it.reply_bytes for it in first) / 2


def test_the_cache_keeps_to_its_limit(serve, library):
    limit = 256 << 10
    assert sum(size for key, size in library.sizes().items() if "/text-" in key) > 3 * limit
    server = serve("--read-only", f"--store-cache={limit}", store=library.url("lake"))
    books, sizes = server.db.collection("books"), []
    for start in range(0, LIBRARY_SIZE, 100):
        some = BOOKS[start : start + 100]
        assert [it.text for it in books.get([it["id"] for it in some])] == [
            it["text"] for it in some
        ]
        sizes.append(sum(path.stat().st_size for path in cache_files(server)))
    assert limit / 4 < max(sizes) <= limit
    assert ids(books.search(sentence(3), k=1)) == ["d3"]


def test_a_spoilt_cache_gives_no_wrong_answer(serve, proxy, library):
    flags = ["--read-only", "--embedding-cache=0"]
    server = serve(*flags, store=library.url("lake"), via=proxy)

    def answers():
        books = server.db.collection("books")
        return ranking(books.search(sentence(9), k=3)), books.get(["d0", "d999"])

    def flip(files):
        for path in files:
            content = bytearray(path.read_bytes())
            content[::500] = bytes(it ^ 1 for it in content[::500])
            path.write_bytes(content)

    def truncate(files):
        for path in files:
            path.write_bytes(path.read_bytes()[:40])

    def swap(files):
        held = [path.read_bytes() for path in files]
        for path, content in zip(files, held[1:] + held[:1], strict=True):
            path.write_bytes(content)

    def remove(_):
        for folder in server.folder.glob("*cache*"):
            shutil.rmtree(folder)

    expected = answers()
    for spoil in (flip, truncate, swap, remove):
        spoil(cache_files(server))
        with proxy.recording() as seen:
            assert answers() == expected
        assert any(it.method == "GET" for it in seen), spoil

    # Opening reads other files than a search does.
    server.kill()
    flip(cache_files(server))
    server.start()
    assert answers() == expected


def test_an_idle_collection_is_closed_and_opens_again(serve):
    server = serve("--close-seconds=2")
    notes = server.db.create_collection("notes")
    notes.add(ANIMALS)
    assert server.metric("open_collections") == 1
    wait_until(lambda: server.metric("open_collections") == 0)
    [listed] = server.db.collections()
    assert (listed.name, listed.cold, listed.config, listed.stats) == ("notes", True, None, None)
    assert ids(notes.search("otters asleep", k=1)) == ["otter"]
    assert open_names(server) == ["notes"]


def test_collections_are_closed_over_the_memory_budget(serve):
    tight, roomy = serve(NO_UPKEEP, "--open-memory=1"), serve("--read-only")
    names = ["a", "b", "c"]
    for number, name in enumerate(names):
        tight.db.create_collection(name).add(numbered([number]))
    for server in (tight, roomy):
        for number, name in enumerate(names):
            assert ids(server.db.collection(name).search("anything")) == [f"d{number}"]
    wait_until(lambda: tight.metric("open_collections") <= 1)
    assert open_names(tight) == ["c"]
    assert open_names(roomy) == names
    hits = tight.db.collection("a").search("anything", other_collections=["b", "c"])
    assert sorted(ids(hits)) == ["d0", "d1", "d2"]


def test_listings_of_over_a_thousand_keys_are_read_to_the_end(serve, proxy, bucket):
    writer = serve(NO_UPKEEP)
    notes = writer.db.create_collection("notes")
    notes.add(numbered([0]))
    writer.kill()
    # The server has no use for these, and they put the newest manifest on the second page.
    newest = max(bucket.sizes("lake/manifests/notes/"))
    older = max(set(bucket.sizes("lake/manifests/notes/")) - {newest})
    for number in range(1001):
        bucket.put(f"{older}.copy{number}", b"")

    server = serve(NO_UPKEEP, via=proxy)
    notes = server.db.collection("notes")
    assert contents(notes) == as_contents(numbered([0]))
    assert any("continuation-token" in it.query for it in proxy.requests)
    notes.add(numbered([1]))
    assert notes.count() == 2


def test_over_a_thousand_collections_are_listed_and_none_is_opened(serve, proxy, bucket):
    # A listing looks no further than the folder.
    names = [f"c{number:04}" for number in range(1005)]
    for name in names:
        bucket.put(f"lake/collections/{name}/{0:016x}/created", b"")
    server = serve(via=proxy)
    # Only the probes of conditional writes.
    assert len(proxy.requests) <= 15 and {it.method for it in proxy.requests} == {"PUT", "DELETE"}
    assert [(it.name, it.cold) for it in server.db.collections()] == [(it, True) for it in names]
    assert not any("manifests" in it.key for it in proxy.requests)
