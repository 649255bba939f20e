"""Each runs searches, and gives a list of hits or {"code", "message"} for each."""

import asyncio
import contextlib
import functools
import json
import subprocess
from dataclasses import asdict
from pathlib import Path

from harness import PATIENCE, ROOT, assisting, bearer, http_client, lines, run

import featherdex
import featherdex.aio


def one_by_one(search):
    @functools.wraps(search)
    def transport(url, key, searches):
        return [search(url, **{"key": key} | it) for it in searches]

    return transport


@one_by_one
def python(url, key, collection, query, **options):
    try:
        with featherdex.connect(url, api_key=key, timeout=PATIENCE) as db:
            return [asdict(hit) for hit in db.collection(collection).search(query, **options)]
    except featherdex.FeatherdexError as error:
        return {"code": error.code, "message": str(error)}


@one_by_one
def python_async(url, key, collection, query, **options):
    async def search():
        async with featherdex.aio.connect(url, api_key=key, timeout=PATIENCE) as db:
            return await (await db.collection(collection)).search(query, **options)

    try:
        return [asdict(hit) for hit in asyncio.run(search())]
    except featherdex.FeatherdexError as error:
        return {"code": error.code, "message": str(error)}


def post(url, path, key, collection, parameters=None, **body):
    if parameters:
        body["filter"] = {"expression": body["filter"], "parameters": parameters}
    with http_client(url) as client:
        return client.post(f"/v1/collections/{collection}/{path}", json=body, headers=bearer(key))


@one_by_one
def http(url, **search):
    reply = post(url, "search", **search)
    return reply.json()["hits" if reply.is_success else "error"]


@one_by_one
def http_stream(url, **search):
    reply = post(url, "search/stream", **search)
    return lines(reply)[-1]["hits"] if reply.is_success else reply.json()["error"]


@one_by_one
def command_line(url, key, collection, query, parameters=None, **options):
    """It names no code, so only its message can be compared."""
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    flags += [f"--param={name}={json.dumps(value)}" for name, value in (parameters or {}).items()]
    done = run("search", f"--url={url}", f"--api-key={key}", "--json", *flags, collection, query)
    if done.returncode == 0:
        return json.loads(done.stdout)["hits"]
    return {"message": done.stderr.strip().removeprefix("error: ")}


def mcp(url, key, searches):
    outcomes = []
    with contextlib.ExitStack() as stack:
        keys = {search.get("key", key) for search in searches}
        assistants = {it: stack.enter_context(assisting(url, key=it)) for it in keys}
        for search in map(dict, searches):
            result = assistants[search.pop("key", key)].result("search", search)
            outcomes.append(result.structured_content["error" if result.is_error else "hits"])
    return outcomes


def typescript(url, key, searches):
    built = ROOT / "clients/typescript/dist/index.js"
    assert built.is_file(), "run `npm ci && npm run build` in clients/typescript"

    def marked(digits):
        return int(digits) if abs(int(digits)) < 2**53 else {"$int": digits}

    job = json.loads(json.dumps({"url": url, "key": key, "searches": searches}), parse_int=marked)
    command = ["node", Path(__file__).with_name("search.mjs")]
    output = subprocess.check_output(command, input=json.dumps(job).encode(), timeout=PATIENCE)
    return json.loads(output, object_hook=lambda it: int(it["$int"]) if "$int" in it else it)


TRANSPORTS = [python, python_async, http, http_stream, command_line, mcp, typescript]
