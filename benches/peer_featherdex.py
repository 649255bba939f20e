"""Featherdex among its peers: the real server and its real encoder, also for the sweep."""

import argparse
import hashlib
import json
from collections.abc import Sequence
from statistics import fmean

from collection import Collection
from dataset import Dataset, digest
from peer import GOAL, K, Task, cheapest, summarise
from report import Json, log, read_json, write_json
from server import serve

NAME = "Featherdex"


def measure(args: argparse.Namespace, data: Dataset, task: Task, rivals: Sequence[Json]) -> Json:
    """Also times, for each rival, the cheapest target with at least that rival's recall."""
    rows = {document: row for row, document in enumerate(data.ids)}
    with serve(args.binary, args.data_dir, args.workers) as server:
        collection = Collection(server, data, "truncate", args.index_budget)
        collection.warm_up()

        def run(target: float, queries: Sequence[str]) -> Json:
            log(f"{NAME}: {len(queries)} queries at target_recall {target}")
            answers = [collection.search(query, k=K, target_recall=target) for query in queries]
            return summarise(
                [answer.milliseconds for answer in answers],
                task.exact.recall([[rows[hit.id] for hit in a.hits] for a in answers], K),
                fmean(answer.embeddings for answer in answers),
            )

        # Counts hold for as long as the binary, the import and the queries are the same.
        build = hashlib.sha256(server.binary.read_bytes()).hexdigest()
        imported = json.dumps([collection.record["source"], collection.record["seconds"]])
        key = digest([build, imported, str(args.workers), str(K), *task.queries])
        cache_file = task.cache_dir / f"featherdex-sweep-{key}.json"
        counts = read_json(cache_file)
        for target in args.targets:
            if str(target) not in counts:
                result = run(target, task.queries)
                counts[str(target)] = {name: result[name] for name in ("recall", "recomputes")}
                write_json(cache_file, counts)
        points = [{"setting": target} | counts[str(target)] for target in sorted(args.targets)]

        timings: dict[float, Json] = {}

        def timed(recall: float) -> Json:
            point = cheapest(points, max(GOAL, recall))
            target = point["setting"]
            if args.timed_queries and target not in timings:
                timings[target] = run(target, task.queries[: args.timed_queries])
            return point | {"timing": timings.get(target)}

        budget = f"index_budget {args.index_budget}" if args.index_budget else "default budget"
        return {
            "name": NAME,
            "release": f"binary {build[:12]}",
            "recipe": f"{budget}, long texts truncated, after Compact, cache off",
            "knob": "target_recall",
            "bytes_per_passage": collection.stats().index_bytes / len(task.texts),
            "sweep": points,
            "chosen": timed(GOAL),
            "matched": {rival["name"]: timed(rival["chosen"]["recall"]) for rival in rivals},
        }
