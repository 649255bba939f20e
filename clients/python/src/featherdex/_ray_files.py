"""Lists and reads the inputs of `python -m featherdex.ray`.

Ray's readers give a JSON Lines or CSV file one schema, and fail it for one bad row.
"""

import collections
import functools
import hashlib
import io
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet

from . import _ray_arrow, _ray_csv
from ._errors import InvalidArgumentError, NotFoundError
from ._ray_rows import (
    ROWS_AT_ONCE,
    BadRowError,
    HugeInteger,
    Row,
    Wanted,
    tables,
    to_line,
    unwrap_exported,
)

FORMATS = {
    **{name: name for name in ("parquet", "jsonl", "csv", "tsv")},
    **{"pq": "parquet", "ndjson": "jsonl", "tab": "tsv"},
}
COMPRESSIONS = {".gz": "gzip", ".zst": "zstd", ".zstd": "zstd"}

# A row's number, what makes its document and says whether to take that as it is, and a notice.
Found = tuple[int, Callable[[], tuple[dict[str, Any], bool]], str | None]


def _compression(url: str) -> str | None:
    return COMPRESSIONS.get(Path(url).suffix.lower())


def _format(url: str) -> str | None:
    inner = Path(url).with_suffix("") if _compression(url) else Path(url)
    return FORMATS.get(inner.suffix.lower()[1:])


def _integer(digits: str) -> int | HugeInteger:
    fits = len(digits) < 21 and -(2**63) <= int(digits) < 2**63
    return int(digits) if fits else HugeInteger(digits)


def _json_lines(file: IO[str], wanted: Wanted) -> Iterator[Found]:
    find = functools.lru_cache(maxsize=64)(wanted.find)

    def parse(line: str) -> tuple[dict[str, Any], bool]:
        try:
            record = json.loads(line, parse_int=_integer)
        except (ValueError, RecursionError) as error:
            raise BadRowError(f"it is not valid JSON: {getattr(error, 'msg', error)}") from None
        if not isinstance(record, dict):
            raise BadRowError("it is not a JSON object")
        try:
            columns = find(tuple(sorted(record)))
        except InvalidArgumentError as error:
            raise BadRowError(str(error)) from None
        if isinstance(record.get(columns.id), float):
            # An id keeps its own spelling.
            record[columns.id] = json.loads(line, parse_float=str, parse_int=str)[columns.id]
        document = columns.document(record)
        return document, unwrap_exported(record, document) and bool(document["id"])

    for number, line in enumerate(file, 1):
        if line.strip():
            yield number, functools.partial(parse, line), None


def _to_complete(make: Callable[[Any], dict[str, Any]], row: Any) -> tuple[dict[str, Any], bool]:
    return make(row), False


def _table(file: IO[str], delimiter: str, wanted: Wanted) -> Iterator[Found]:
    table = _ray_csv.Table(file, delimiter, wanted)
    for number, cells in table.rows:
        yield number, functools.partial(_to_complete, table.document, cells), None


def _parquet(file: Any, wanted: Wanted) -> Iterator[Found]:
    parquet = pyarrow.parquet.ParquetFile(file)
    columns = wanted.find(parquet.schema_arrow.names)
    batches = parquet.iter_batches(ROWS_AT_ONCE)
    records = (record for batch in batches for record in _ray_arrow.records(batch, columns))
    for number, (record, notice) in enumerate(records, 1):
        yield number, functools.partial(_to_complete, columns.document, record), notice


def _rows(url: str, unit: str, found: Iterator[Found]) -> Iterator[Row]:
    """Gives each document the id and the place that `import` would."""
    occurrences: collections.Counter[str] = collections.Counter()
    for number, make, notice in found:
        place = f"{url}, {unit} {number}"
        try:
            document, is_complete = make()
            if not document["id"]:
                digest = hashlib.sha256(document["text"].encode(errors="replace")).hexdigest()[:16]
                occurrences[digest] += 1
                repeat = f"-{occurrences[digest]}" if occurrences[digest] > 1 else ""
                document["id"] = f"{url}#{digest}{repeat}"
            metadata = document["metadata"]
            for key, value in () if is_complete else (("path", url), (unit, number)):
                metadata.setdefault(f"source_{key}" if key in metadata else key, value)
            yield Row(place, line=to_line(document), notice=notice)
        except BadRowError as error:
            yield Row(place, problem=str(error), notice=notice)


@dataclass(frozen=True)
class Files:
    format: str | None
    wanted: Wanted
    variables: Mapping[str, str] = field(repr=False)

    def _locate(self, url: str) -> tuple[Any, str]:
        """The path is taken as it is, and not decoded as a URL's would be."""
        scheme, has_scheme, path = url.partition("://")
        if not has_scheme:
            return pyarrow.fs.LocalFileSystem(), url
        bucket, _, key = path.partition("/")
        if scheme != "s3":
            system, root = pyarrow.fs.FileSystem.from_uri(f"{scheme}://{bucket}")
            return system, f"{root}/{key}".rstrip("/")
        known = {**os.environ, **self.variables}
        endpoint = known.get("AWS_ENDPOINT_URL") or known.get("AWS_ENDPOINT")
        region = known.get("AWS_REGION") or known.get("AWS_DEFAULT_REGION")
        return pyarrow.fs.S3FileSystem(
            access_key=known.get("AWS_ACCESS_KEY_ID"),
            secret_key=known.get("AWS_SECRET_ACCESS_KEY"),
            session_token=known.get("AWS_SESSION_TOKEN"),
            endpoint_override=endpoint,
            region=region or ("us-east-1" if endpoint else pyarrow.fs.resolve_s3_region(bucket)),
        ), path.rstrip("/")

    def _under(self, given: str) -> list[str]:
        url = given.removeprefix("file://")
        url = url.rstrip("/") if "://" in url else str(Path(url).expanduser().resolve())
        system, path = self._locate(url)
        kind = system.get_file_info(path).type
        if kind == pyarrow.fs.FileType.NotFound or not given:
            raise NotFoundError(f"there is no file or folder {given!r}")
        if kind == pyarrow.fs.FileType.File:
            if not (self.format or _format(url)):
                raise InvalidArgumentError(f"the name {given!r} shows no format; pass --format")
            return [url]
        entries = system.get_file_info(pyarrow.fs.FileSelector(path, recursive=True))
        tails = sorted(entry.path.removeprefix(path) for entry in entries if entry.is_file)
        # Spark and others keep markers and unfinished files under such names.
        shown = [tail for tail in tails if "/." not in tail and "/_" not in tail]
        if found := [url + tail for tail in shown if self.format or _format(tail)]:
            return found
        raise NotFoundError(f"{given!r} has no Parquet, JSON Lines, CSV or TSV file")

    def find(self, inputs: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(url for given in inputs for url in self._under(given)))

    def _read(self, url: str) -> Iterator[Row]:
        system, path = self._locate(url)
        kind = self.format or _format(url)
        if kind == "parquet":
            with system.open_input_file(path) as file:
                yield from _rows(url, "row", _parquet(file, self.wanted))
            return
        stream = io.BufferedReader(system.open_input_stream(path, _compression(url)), 1 << 20)
        encoding = "utf-16" if stream.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        # Bad bytes get through to `to_line`, where they cost only their row.
        with io.TextIOWrapper(stream, encoding, "surrogateescape") as text:
            if kind == "jsonl":
                yield from _rows(url, "line", _json_lines(text, self.wanted))
            else:
                delimiter = "\t" if kind == "tsv" else ","
                yield from _rows(url, "line", _table(text, delimiter, self.wanted))

    def read_batch(self, urls: pa.Table) -> Iterator[pa.Table]:
        for url in urls["item"].to_pylist():
            try:
                yield from tables(self._read(url))
            except (OSError, ValueError, pa.ArrowException) as error:
                raise InvalidArgumentError(f"cannot read {url}: {error}") from None
