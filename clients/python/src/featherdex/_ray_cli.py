"""`python -m featherdex.ray`."""

import argparse
import contextlib
import dataclasses
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence

import ray.data
import ray.exceptions

from . import _ray_job
from ._errors import FeatherdexError, InvalidArgumentError
from ._ray_files import FORMATS, Files
from ._ray_rows import Wanted

MOST_READING_TASKS = 10_000


def _setting(text: str) -> tuple[str, str]:
    name, has_value, value = text.partition("=")
    if not (name and has_value):
        raise argparse.ArgumentTypeError("write it as NAME=VALUE")
    return name.replace("-", "_").replace(".", "__"), value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m featherdex.ray",
        description="Build a collection in object storage, on the Ray cluster that RAY_ADDRESS "
        "names or that runs here, or else on a Ray of its own.",
    )
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a file, folder or bucket prefix")
    add("--store", required=True, metavar="URL", help="such as s3://bucket/prefix")
    add("--collection", required=True, metavar="NAME", help="it is created if needed")
    add("--json", action="store_true", help="print the report as JSON")

    add = parser.add_argument_group("reading").add_argument
    add("--format", choices=sorted(set(FORMATS.values())), help="default: by each extension")
    add("--id-column", metavar="NAME", help="default: id, _id, doc_id and the like")
    add("--text-column", metavar="NAME", action="append", help="repeat it to join several")

    add = parser.add_argument_group("a new collection").add_argument
    add("--model", metavar="NAME")
    add("--long-text", choices=["split", "truncate"])
    add("--index-budget", type=float, metavar="SHARE")
    add("--keyword-index", action="store_true")

    add = parser.add_argument_group("tasks").add_argument
    add("--shares", type=int, metavar="N", help="default: by the input's and the cluster's size")
    add("--cpus-per-share", type=int, metavar="N", help="default: 4, or what the nodes have")
    add("--gpus-per-share", type=float, metavar="N", default=0, help="default: 0")
    add("--retries", type=int, metavar="N", default=_ray_job.RETRIES, help="default: %(default)s")
    add("--setting", type=_setting, metavar="NAME=VALUE", action="append", help="one of serve's")
    add("--pass-env", metavar="NAME", action="append", help="send this variable to the tasks")
    add("--binary", metavar="PATH", help="the featherdex command on the workers")
    return parser


def _passed(names: Sequence[str]) -> dict[str, str]:
    for name in names:
        if name not in os.environ:
            shown = name.partition("=")[0]
            raise InvalidArgumentError(f"--pass-env takes the name of a set variable, not {shown}")
    return {name: os.environ[name] for name in names}


def _build(given: argparse.Namespace) -> _ray_job.BuildReport:
    given.settings, given.environment = dict(given.setting or ()), _passed(given.pass_env or ())
    names = [field.name for field in dataclasses.fields(_ray_job.Options)]
    options = _ray_job.Options(**{name: getattr(given, name) for name in names})
    wanted = Wanted(given.id_column, tuple(given.text_column or ()))
    files = Files(given.format, wanted, options.environment)
    urls = files.find(given.inputs)
    _ray_job.connect()
    # Ray's own handler would exit at once, and leave the build's files for a week.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    dataset = ray.data.from_items(urls, override_num_blocks=min(len(urls), MOST_READING_TASKS))
    return _ray_job.run(dataset, files.read_batch, options)


def main() -> int:
    given = _parser().parse_args()
    _ray_job.LOG.addHandler(logging.StreamHandler())
    _ray_job.LOG.setLevel(logging.INFO)
    try:
        # Ray prints its own messages to standard output.
        with contextlib.redirect_stdout(sys.stderr):
            report = _build(given)
            ray.shutdown()
    except (FeatherdexError, OSError, ray.exceptions.RayError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    for problem in report.problems:
        print(problem, file=sys.stderr)
    summary = (
        f"{given.collection} has {report.documents:,} documents at version {report.version}: "
        f"{report.replaced:,} replaced, {report.problem_count:,} rows left out."
    )
    print(json.dumps(dataclasses.asdict(report)) if given.json else summary)
    return 1 if report.problem_count > report.blank_count else 0
