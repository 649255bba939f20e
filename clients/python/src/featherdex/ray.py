"""Builds a collection in object storage on a Ray cluster. It needs `featherdex[ray]`.

    featherdex.ray.build(ray.data.read_parquet("s3://lake/wiki"), "s3://lake/index", "wiki")

`python -m featherdex.ray` does the same for files.
"""

import functools
import importlib.util
import sys
from collections.abc import Mapping, Sequence
from typing import Any

if not all(map(importlib.util.find_spec, ("ray", "pyarrow", "pandas"))):
    _MISSING = "featherdex.ray needs Ray Data: install featherdex[ray], or ray[data]"
    if __name__ == "__main__":
        sys.exit(f"error: {_MISSING}")
    raise ModuleNotFoundError(_MISSING, name="ray")

import ray.data

from . import _ray_arrow, _ray_job, _values
from ._ray_job import BuildReport
from ._ray_rows import Wanted
from ._types import LongText, StrPath

__all__ = ["BuildReport", "build"]


def build(
    dataset: ray.data.Dataset,
    store: str,
    collection: str,
    *,
    id_column: str | None = None,
    text_column: str | Sequence[str] | None = None,
    shares: int | None = None,
    cpus_per_share: int | None = None,
    gpus_per_share: float = 0,
    retries: int = _ray_job.RETRIES,
    model: str | None = None,
    long_text: LongText | None = None,
    index_budget: float | None = None,
    keyword_index: bool | None = None,
    settings: Mapping[str, Any] | None = None,
    environment: Mapping[str, str] | None = None,
    binary: StrPath | None = None,
) -> BuildReport:
    """Adds every row to a collection in one commit, or adds none. Of equal ids, the last counts.

    The id and text columns are found as by `featherdex import` unless named, and the others become
    metadata. Each of the `shares` is one task, which Ray repeats up to `retries` times. `model`,
    `long_text`, `index_budget` and `keyword_index` are for a collection that is not there yet.

    The builders run on the workers, where `binary` is looked for. They get the `settings` of
    `featherdex serve`, and the workers' variables with `environment` added, as for credentials.
    """
    if not isinstance(dataset, ray.data.Dataset):
        raise _values.wrong_type("dataset", "a ray.data.Dataset", dataset)
    wanted = Wanted(id_column, tuple(_values.texts(text_column or (), "text_column")))
    options = _ray_job.Options(
        store=store,
        collection=collection,
        shares=shares,
        cpus_per_share=cpus_per_share,
        gpus_per_share=gpus_per_share,
        retries=retries,
        model=model,
        long_text=long_text,
        index_budget=index_budget,
        keyword_index=keyword_index,
        settings=settings or {},
        environment=environment or {},
        binary=binary,
    )
    _ray_job.connect()
    return _ray_job.run(dataset, functools.partial(_ray_arrow.read_batch, wanted=wanted), options)


if __name__ == "__main__":
    from ._ray_cli import main

    sys.exit(main())
