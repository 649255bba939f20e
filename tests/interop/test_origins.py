"""What a browser would send for another site's page, to servers that have no key."""

import pytest
from harness import ANIMALS, ROUTES, create, http_client, ok, refused, run, send, serving

FRIEND = "https://app.example:8443"
DROP = "/featherdex.v1.SearchService/DropCollection"
PREFLIGHT = {
    "access-control-request-method": "DELETE",
    "access-control-request-headers": "authorization,content-type",
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("plain")) as url, http_client(url) as http:
        create(http, "notes", ANIMALS[:1])
        yield http


@pytest.fixture(scope="module")
def friendly(tmp_path_factory):
    flags = [f"--allow-origin={FRIEND}/", "--allow-host=Search.example"]
    flags.append("--allow-origin=https://usual.example:443")
    with serving(tmp_path_factory.mktemp("friendly"), *flags) as url, http_client(url) as http:
        yield http


def assert_denied(reply, flag):
    assert flag in refused(reply, 403, "permission_denied")
    assert not [name for name in reply.headers if name.startswith("access-control-")]


def assert_nothing_is_reached(http, headers, flag):
    before = ok(http.get("/v1/collections/notes/documents"))
    for _, route, request in ROUTES:
        assert_denied(send(http, route, "notes", headers=headers, **request), flag)
    for path in ("/", "/openapi.json", "/metrics"):
        assert_denied(http.get(path, headers=headers), flag)
    assert_denied(http.post("/v1/collections", json={"name": "more"}, headers=headers), flag)
    assert_denied(http.options("/v1/collections/notes", headers=headers | PREFLIGHT), flag)
    assert_denied(drop_as_plain_text(http, "notes", headers), flag)
    assert ok(http.get("/v1/collections/notes/documents")) == before


def drop_as_plain_text(http, name, headers):
    message = bytes([0x0A, len(name)]) + name.encode()
    body = b"\0" + len(message).to_bytes(4, "big") + message
    return http.post(DROP, content=body, headers=headers | {"content-type": "text/plain"})


@pytest.mark.parametrize(
    "origin",
    [
        "https://other.example",
        "null",
        "",
        "http://127.0.0.1",
        "http://127.0.0.1:1",
        "http://localhost:1",
        "http://127.0.0.1.other.example:{port}",
    ],
)
def test_another_origin_reaches_nothing(plain, origin):
    headers = {"origin": origin.format(port=plain.base_url.port)}
    assert_nothing_is_reached(plain, headers, "--allow-origin")


@pytest.mark.parametrize(
    "host", ["other.example", "localhost.other.example", "127.0.0.1.other.example", "intranet"]
)
def test_a_name_that_was_pointed_here_reaches_nothing(plain, host):
    host = f"{host}:{plain.base_url.port}"
    for headers in ({"host": host}, {"host": host, "origin": f"http://{host}"}):
        assert_nothing_is_reached(plain, headers, "--allow-host")


def test_a_grpc_path_takes_no_plain_text_even_without_an_origin(plain):
    path = create(plain, "kept")
    assert "gRPC" in refused(drop_as_plain_text(plain, "kept", {}), 400, "invalid_argument")
    ok(plain.get(path))


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "app.localhost", "[::1]"])
def test_the_servers_own_pages_get_in_without_cors(plain, host):
    host = f"{host}:{plain.base_url.port}"
    reply = plain.post(
        "/v1/collections/notes/count", headers={"host": host, "origin": f"http://{host}"}
    )
    assert ok(reply) == {"documents": 1}
    assert "access-control-allow-origin" not in reply.headers
    # A page can load a URL as a script or an image, with no Origin.
    assert reply.headers["cross-origin-resource-policy"] == "same-origin"
    assert reply.headers["x-content-type-options"] == "nosniff"


def test_an_allowed_origin_gets_cors(friendly):
    asked = friendly.options("/v1/collections/notes", headers={"origin": FRIEND} | PREFLIGHT)
    assert asked.is_success and asked.headers["access-control-allow-origin"] == FRIEND
    assert "DELETE" in asked.headers["access-control-allow-methods"]
    for header in ("authorization", "content-type"):
        assert header in asked.headers["access-control-allow-headers"]
    for path, status in (("/v1/server", 200), ("/v1/collections/nothing", 404)):
        reply = friendly.get(path, headers={"origin": FRIEND})
        assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (status, FRIEND)
        assert "origin" in reply.headers["vary"]


@pytest.mark.parametrize(
    "origin",
    ["https://app.example", "http://app.example:8443", "https://a.app.example:8443", "null"],
)
def test_only_that_origin_is_allowed(friendly, origin):
    for method in ("GET", "OPTIONS"):
        reply = friendly.request(method, "/v1/server", headers={"origin": origin} | PREFLIGHT)
        assert_denied(reply, "--allow-origin")


def test_an_origin_is_allowed_without_its_usual_port(friendly):
    ok(friendly.get("/v1/server", headers={"origin": "https://usual.example"}))


def test_an_allowed_host_works_behind_a_proxy(friendly):
    proxied = {"host": "search.example", "origin": "https://search.example"}
    ok(friendly.get("/v1/server", headers=proxied))
    for host in ("a.search.example", "app.example:8443"):
        assert_denied(friendly.get("/v1/server", headers={"host": host}), "--allow-host")


@pytest.mark.parametrize(
    "flag",
    [
        "--allow-origin=*",
        "--allow-origin=null",
        "--allow-origin=app.example",
        "--allow-origin=https://app.example/page",
        "--allow-host=*.example",
    ],
)
def test_a_setting_that_is_not_one_origin_or_name_stops_the_start(tmp_path, flag):
    done = run("serve", "--attached", "--listen=127.0.0.1:0", f"--data-dir={tmp_path}", flag)
    assert done.returncode != 0 and "is not one" in done.stderr
