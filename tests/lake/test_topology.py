"""The topology of deploy/ as processes: a store, a writer, two readers and two workers.

Each is killed in turn under load. moto keeps its objects in memory, so the store's death is that of
the proxy before it: every connection breaks, and new ones are refused until it is back.
"""

import collections
import contextlib
import itertools
import random
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from lake_support import Node, as_contents, contents, ids, numbered, sentence, wait_until

import featherdex
from lake_proxy import reserve_port

PAUSE_SECONDS = 0.05


class Load:
    """Each step adds two documents and deletes the odd one. A call that fails is made again."""

    def __init__(self):
        self.steps, self.successes = [], collections.Counter()
        self.done = threading.Event()

    def write(self, writer):
        for step in itertools.count():
            while True:
                if self.done.wait(PAUSE_SECONDS):
                    return
                with contextlib.suppress(featherdex.UnavailableError):
                    notes = writer.db.collection("notes")
                    notes.add(numbered([2 * step, 2 * step + 1]))
                    notes.delete(f"d{2 * step + 1}")
                    break
            self.steps.append(notes.version)
            self.successes[writer] += 1

    def search(self, reader, seed):
        dice = random.Random(seed)
        while not self.done.wait(PAUSE_SECONDS):
            if not (count := len(self.steps)):
                continue
            step = dice.choice([count - 1, dice.randrange(count)])
            options = {"k": 3, "min_version": self.steps[step], "skip_cache": True}
            with contextlib.suppress(featherdex.UnavailableError):
                notes = reader.db.collection("notes")
                kept = notes.search(sentence(2 * step), **options)
                assert (kept[0].id, kept[0].score) == (f"d{2 * step}", pytest.approx(1, abs=1e-3))
                assert all(hit.text == sentence(hit.metadata["n"]) for hit in kept)
                deleted = notes.search(sentence(2 * step + 1), **options)
                assert deleted and f"d{2 * step + 1}" not in ids(deleted)
                self.successes[reader] += 1


def test_each_part_can_be_killed_under_load(serve, proxy, cleanup):
    workers = []
    for _ in range(2):
        port = cleanup.enter_context(reserve_port()).getsockname()[1]
        workers.append(Node(["worker", "--cpu-workers=1"], port=port))
        cleanup.callback(workers[-1].close)
    remote = [f"--worker={worker.url}" for worker in workers]
    # The writer indexes and collects garbage while the load runs.
    writer = serve(*remote, "--buffer-passages=16", "--grace-seconds=5", via=proxy)
    readers = [serve(*remote, "--read-only", via=proxy) for _ in range(2)]
    servers = [writer, *readers]
    writer.db.create_collection("notes")
    load, jobs = Load(), []

    def see_progress(nodes):
        # The first may have begun before.
        wanted = {node: load.successes[node] + 2 for node in nodes}

        def has_progressed():
            for job in jobs:
                if job.done():
                    job.result()
            return all(load.successes[node] >= count for node, count in wanted.items())

        wait_until(has_progressed)

    with ThreadPoolExecutor(3) as pool:
        jobs.append(pool.submit(load.write, writer))
        jobs += [pool.submit(load.search, reader, seed) for seed, reader in enumerate(readers)]
        try:
            see_progress(servers)
            for victim in [*workers, *servers]:
                victim.kill()
                see_progress([server for server in servers if server is not victim])
                if victim.folder:
                    shutil.rmtree(victim.folder)
                victim.start()
                see_progress(servers)
            proxy.stop()
            time.sleep(2)
            proxy.start()
            see_progress(servers)
        finally:
            load.done.set()
        for job in jobs:
            job.result()

    # They are listed in the order in which their names resolved.
    assert sorted(it.name for it in writer.db.status().workers) == sorted(
        worker.url.removeprefix("http://") for worker in workers
    )
    assert any("/index-" in it.key for it in proxy.requests if it.method == "GET")
    writer.replace()
    steps = len(load.steps)
    for server in servers:
        notes = server.db.collection("notes")
        notes.search("anything", min_version=load.steps[-1])
        # The step that the end of the load cut short may be there or not.
        found = {name: it for name, it in contents(notes).items() if it[1]["n"] < 2 * steps}
        assert found == as_contents(numbered(range(0, 2 * steps, 2)))
        assert notes.verify().problems == []
