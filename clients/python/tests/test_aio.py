import asyncio
import inspect
import io

import pytest
from support import ADMIN_KEY, ANIMALS, ids

import featherdex
from featherdex import aio


async def documents():
    for document in ANIMALS:
        await asyncio.sleep(0)
        yield document


async def test_a_private_server(tmp_path):
    (tmp_path / "files").mkdir()
    (tmp_path / "files/a.txt").write_text("Comets have tails.")
    async with aio.open(tmp_path / "data") as db:
        notes = await db.collection("notes", create=True)
        assert len(await notes.add(documents(), batch_size=3)) == 4
        assert (await notes.sync(tmp_path / "files")).added == 1
        found = await asyncio.gather(*(notes.search(it["text"], k=1) for it in ANIMALS))
        assert [hits[0].id for hits in found] == [it["id"] for it in ANIMALS]
        assert [hits async for hits in notes.search_stream("owls", k=1)][-1][0].id == "owl"
        assert ids(await notes.get("owl")) == ["owl"]
        assert len([it async for it in notes.documents(page_size=2)]) == 5
        buffer = io.BytesIO()
        await notes.snapshot(buffer)
        copy = await db.restore("copy", io.BytesIO(buffer.getvalue()))
        assert await copy.count() == 5
        with pytest.raises(featherdex.NotFoundError):
            await db.collection("missing")
        with pytest.raises(featherdex.CommandError, match="cannot open"):
            await aio.open(tmp_path / "data")


@pytest.mark.parametrize("method", ["search", "get"])
async def test_a_waiting_call_frees_the_loop_and_can_be_cancelled(relay, animals, method):
    async with aio.connect(relay.url, api_key=ADMIN_KEY) as db:
        relayed = await db.collection("animals")
        relay.faults = ["hang"]
        task = asyncio.create_task(getattr(relayed, method)("otter"))
        while relay.faults and not task.done():
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.1)
        assert task.cancel()
        assert await asyncio.to_thread(relay.left.wait, 60)


def test_one_client_serves_several_loops(url, animals):
    db = aio.connect(url, api_key=ADMIN_KEY)
    handle = asyncio.run(db.collection("animals"))
    assert asyncio.run(handle.count()) == 4
    asyncio.run(db.close())


async def test_the_blocking_client_works_inside_a_loop_as_in_a_notebook(animals):
    assert next(animals.documents()).id == animals.search("otters")[0].id == "otter"
    with pytest.raises(featherdex.InvalidArgumentError, match=r"featherdex\.aio"):
        animals.add(documents())


def test_both_clients_have_the_same_methods():
    def methods(kind):
        members = inspect.getmembers(kind, inspect.isfunction)
        return {name: inspect.signature(it) for name, it in members if not name.startswith("_")}

    assert methods(featherdex.Client) == methods(aio.AsyncClient)
    assert methods(featherdex.Collection) == methods(aio.AsyncCollection)
    for name in ("open", "connect"):
        blocking, asynchronous = getattr(featherdex, name), getattr(aio, name)
        assert inspect.signature(blocking).parameters == inspect.signature(asynchronous).parameters
