import contextlib
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import httpx
from anyio.from_thread import start_blocking_portal
from mcp import Client, StdioServerParameters

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("TEST_FEATHERDEX_BIN", ROOT / "target/debug/featherdex")).resolve()
PATIENCE = 180
KEYS = {
    "read-only": "the-reader-key-of-the-tests",
    "read-write": "the-writer-key-of-the-tests",
    "admin": "the-admin-key-of-the-tests",
}
ANIMALS_KEY = "the-key-for-the-animals-only"
JSON = {"content-type": "application/json"}
LONG_TEXT = "\n\n".join(
    f"{sentence} " * 25
    for sentence in (
        "Bread rises in a warm oven.",
        "Comets have tails of bright dust.",
        "Violins are carved from maple wood.",
    )
)
ANIMALS = [
    {"id": "otter", "text": "Otters hold hands while they sleep.", "metadata": {"year": 2024}},
    {"id": "owl", "text": "Owls hunt mice at night.", "metadata": {"year": 2020, "tags": ["bird"]}},
    {"id": "whale", "text": "Whales sing across the ocean.", "metadata": {"serial": 2**53 + 1}},
    {"id": "tax", "text": "Form XQ77 is due in April.", "metadata": {"serial": 2**53}},
    {"id": "搜索", "text": "我们用Rust编写搜索引擎", "metadata": {"by": {"name": "O'Neil"}}},
    {"id": "long", "text": LONG_TEXT, "metadata": {"share": 0.1, "seen": None}},
]
# Each route's least role, and a request that a new collection accepts. The drop comes last.
ROUTES = [
    ("read-only", "GET /v1/server", {}),
    ("read-only", "GET /v1/collections", {}),
    ("read-only", "GET {name}", {}),
    ("admin", "PATCH {name}", {"json": {"keyword_index": True}}),
    ("read-write", "POST {name}/documents", {"json": {"documents": ANIMALS[:2]}}),
    ("read-only", "GET {name}/documents", {}),
    ("read-write", "POST {name}/files", {"params": {"file_name": "a.txt"}, "content": b"Ants."}),
    ("read-only", "POST {name}/get", {"json": {"ids": ["owl"]}}),
    ("read-only", "POST {name}/list", {"json": {"omit_text": True}}),
    ("read-write", "POST {name}/delete", {"json": {"ids": ["owl"]}}),
    ("read-write", "POST {name}/update", {"json": {"ids": ["otter"], "set": {"a": 1}}}),
    ("read-only", "POST {name}/count", {}),
    ("read-only", "POST {name}/search", {"json": {"query": "ants"}}),
    ("read-only", "POST {name}/search/stream", {"json": {"query": "ants"}}),
    ("read-write", "POST {name}/compact", {}),
    ("admin", "POST {name}/reindex", {}),
    ("admin", "POST {name}/verify", {}),
    ("admin", "POST {name}/repair", {}),
    ("admin", "DELETE {name}", {}),
]


def serve_command(folder, *flags, port=0):
    place = [f"--listen=127.0.0.1:{port}", f"--data-dir={folder}"]
    return [BINARY, "serve", "--attached", "--cpu-workers=1", *place, *flags]


@contextlib.contextmanager
def serving(folder, *flags, port=0):
    command = serve_command(folder, *flags, port=port)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stderr=log, text=True, **pipes) as server,
    ):
        url = server.stdout.readline().strip()
        if not url:
            log.seek(0)
            raise RuntimeError(f"the server did not start:\n{log.read()}")
        yield url


def run(*arguments):
    options = {"capture_output": True, "text": True, "input": "", "timeout": PATIENCE}
    return subprocess.run([BINARY, *arguments], **options)


def bearer(key):
    return {"authorization": f"Bearer {key}"} if key else {}


def http_client(url, key=None):
    # These servers have no TLS, and loading the system's certificates is slow.
    return httpx.Client(
        base_url=url, headers=bearer(key), timeout=PATIENCE, trust_env=False, verify=False
    )


def send(http, route, name, **request):
    method, path = route.split()
    return http.request(method, path.format(name=f"/v1/collections/{name}"), **request)


def create(http, name, documents=(), **config):
    """Returns the collection's path."""
    ok(http.post("/v1/collections", json={"name": name, "config": config}))
    ok(http.post(f"/v1/collections/{name}/documents", json={"documents": documents}))
    return f"/v1/collections/{name}"


def ok(reply):
    assert (reply.status_code, reply.headers["content-type"]) == (200, "application/json"), (
        reply.text
    )
    return reply.json()


def lines(reply):
    assert reply.status_code == 200, reply.text
    assert reply.headers["content-type"] == "application/x-ndjson"
    return [json.loads(line) for line in reply.content.splitlines()]


def refused(reply, status, code):
    """Returns the message."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/json"
    error = reply.json()["error"]
    assert error["code"] == code
    return error["message"]


def invalid(reply):
    return refused(reply, 400, "invalid_argument")


def ids(found):
    return [it["id"] for it in found]


def wait_for(probe):
    deadline = time.monotonic() + PATIENCE
    while not (value := probe()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.01)
    return value


class Assistant:
    """The official MCP client, with blocking methods."""

    def __init__(self, portal, client):
        self._portal, self.client = portal, client

    def tools(self):
        return {tool.name: tool for tool in self._portal.call(self.client.list_tools).tools}

    def result(self, tool, arguments):
        return self._portal.call(self.client.call_tool, tool, arguments)

    def call(self, tool, **arguments):
        result = self.result(tool, arguments)
        assert not result.is_error, result.content
        # Many assistants read only the text.
        assert json.loads(result.content[0].text) == result.structured_content
        return result.structured_content

    def error(self, tool, **arguments):
        result = self.result(tool, arguments)
        assert result.is_error and result.structured_content, result.content
        return result.structured_content["error"]


@contextlib.contextmanager
def assisting(url, *flags, key=None, mode="auto"):
    variables = {"FEATHERDEX_URL": url} | ({"FEATHERDEX_API_KEY": key} if key else {})
    server = StdioServerParameters(command=str(BINARY), args=["mcp", *flags], env=variables)
    client = Client(server, mode=mode, read_timeout_seconds=PATIENCE)
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(client):
        yield Assistant(portal, client)
