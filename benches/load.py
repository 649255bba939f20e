"""How the workers serve many clients at once, and searches during a bulk import."""

import statistics
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dataset
import options
from collection import Collection
from dataset import Dataset
from report import Json, log, table, write_json
from server import Server, serve

CLIENTS = 16
K = 3
# Searches alone and during the import take turns, so that the machine's drift hits both.
TURNS = 3


def percentile(values: list[float], share: float) -> float:
    return sorted(values)[min(int(len(values) * share), len(values) - 1)]


def worker_totals(server: Server) -> tuple[float, int, int]:
    """Seconds of work, slots and texts."""
    workers = server.stub.GetServer(server.messages.GetServerRequest()).workers
    seconds = sum(worker.busy_micros for worker in workers) / 1e6
    return seconds, sum(worker.slots for worker in workers), sum(worker.texts for worker in workers)


def many_clients(server: Server, collection: Collection, data: Dataset) -> Json:
    queries, lock = [query.text for query in data.queries], threading.Lock()

    def client(_: int) -> list[float]:
        waits: list[float] = []
        while True:
            with lock:
                if not queries:
                    return waits
                query = queries.pop()
            waits.append(collection.search(query, k=K).milliseconds)

    (before, slots, _), start = worker_totals(server), time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as threads:
        by_client = list(threads.map(client, range(CLIENTS)))
    seconds = time.perf_counter() - start
    waits = [wait for client_waits in by_client for wait in client_waits]
    return {
        "searches a second": len(waits) / seconds,
        "workers busy, %": 100 * (worker_totals(server)[0] - before) / (slots * seconds),
        "median, ms": statistics.median(waits),
        "longest wait over the median": max(waits) / statistics.median(waits),
    }


def during_import(server: Server, collection: Collection, data: Dataset) -> Json:
    idle: list[float] = []
    busy: list[float] = []
    imported_texts, import_seconds = 0, 0.0
    command = [str(server.binary), "import", "bulk", str(data.corpus_file), "--url", server.url]
    for turn in range(TURNS):
        queries = [query.text for query in data.queries[turn::TURNS]]
        idle += [collection.search(query, k=K).milliseconds for query in queries]
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, stdout=quiet, stderr=quiet) as importer:
            time.sleep(1)
            (_, _, before), start = worker_totals(server), time.perf_counter()
            answers = [collection.search(query, k=K) for query in queries]
            import_seconds += time.perf_counter() - start
            searched = sum(answer.embeddings + 1 for answer in answers)
            imported_texts += worker_totals(server)[2] - before - searched
            busy += [answer.milliseconds for answer in answers]
            has_ended = importer.poll() is not None
            importer.terminate()
        server.stub.DropCollection(server.messages.DropCollectionRequest(name="bulk"))
        if has_ended:
            raise SystemExit("the import ended before the searches did; lower --limit-queries")
    return {
        "p95 when idle, ms": percentile(idle, 0.95),
        "p95 during an import, ms": percentile(busy, 0.95),
        "their ratio": percentile(busy, 0.95) / percentile(idle, 0.95),
        "passages imported a second meanwhile": imported_texts / import_seconds,
    }


def main() -> None:
    flags = options.parser(__doc__).parse_args()
    data = dataset.load(flags.folder, flags.queries, flags.limit_queries)
    with serve(flags.binary, flags.data_dir, flags.workers) as server:
        collection = Collection(server, data, "truncate", flags.index_budget)
        collection.warm_up()
        log(f"searching from {CLIENTS} clients")
        results = many_clients(server, collection, data)
        log("searching during an import")
        results |= during_import(server, collection, data)
    print(table(["", data.name], ([name, f"{value:.2f}"] for name, value in results.items())))
    if flags.out:
        write_json(flags.out, results)


if __name__ == "__main__":
    main()
