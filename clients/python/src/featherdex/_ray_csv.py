"""CSV and TSV, with cells typed as `featherdex import` does. Ray's reader would turn 007 into 7."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

from ._errors import InvalidArgumentError
from ._ray_rows import BadRowError, Columns, Wanted

HEAD_ROWS = 1000
MOST_CELL_CHARACTERS = 128 << 20
# What spreadsheets and data tools write for a missing number.
NO_NUMBER = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
# For a table of one column, whose cells may hold commas without quotes.
NO_DELIMITER = "\x1f"
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
# A short hash such as 12e45 is no number.
REAL = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+([eE][-+]?[0-9]+)?|(e-|E\+)[0-9]+)")

Parser = Callable[[str], Any]


def _flag(cell: str) -> bool | None:
    return {"true": True, "false": False}.get(cell.lower())


def _number(cell: str) -> int | float | None:
    if INTEGER.fullmatch(cell) and -(2**63) <= int(cell) < 2**63:
        return int(cell)
    return float(cell) if REAL.fullmatch(cell) else None


def _parser(cells: Iterable[str]) -> Parser | None:
    """A column has one type, so that postcodes are not numbers in some rows and text in others."""
    present = [cell for cell in cells if cell.lower() not in NO_NUMBER]
    for parse in (_flag, _number):
        if present and all(parse(cell) is not None for cell in present):
            return parse
    return None


def _value(cell: str, parse: Parser | None) -> Any:
    if parse is None:
        return cell or None
    if (typed := parse(cell)) is not None:
        return typed
    return None if cell.lower() in NO_NUMBER else cell


def _distinct(written: Sequence[str]) -> list[str]:
    names: list[str] = []
    for number, cell in enumerate(written, 1):
        name = cell or f"column_{number}"
        while name in names:
            name = f"{name}_{number}"
        names.append(name)
    return names


def _numbered(file: IO[str], usual_delimiter: str) -> Iterator[tuple[int, list[str]]]:
    csv.field_size_limit(MOST_CELL_CHARACTERS)
    header = file.readline()
    widths = {it: len(next(csv.reader([header], delimiter=it))) for it in f"{usual_delimiter},;\t|"}
    delimiter = max(widths, key=widths.__getitem__) if max(widths.values()) > 1 else NO_DELIMITER
    # Otherwise a quote that is never closed would swallow the rows after it.
    reader = csv.reader(itertools.chain([header], file), delimiter=delimiter, strict=True)
    line = 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InvalidArgumentError(f"check the quotes from line {line} on: {error}") from None


class Table:
    def __init__(self, file: IO[str], usual_delimiter: str, wanted: Wanted) -> None:
        rows = _numbered(file, usual_delimiter)
        _, header = next(rows, (0, []))
        # Files that were joined repeat their header.
        rows = (row for row in rows if row[1] != header)
        head = list(itertools.islice(rows, HEAD_ROWS))
        self.rows = itertools.chain(head, rows)
        self._names = _distinct(header)
        self._columns = wanted.find(self._names) if header else Columns(None, None, ())
        whole = [cells for _, cells in head if len(cells) == len(header)]
        self._parsers = [
            None if self._columns.is_text(name) else _parser(cells[at] for cells in whole)
            for at, name in enumerate(self._names)
        ]

    def document(self, cells: Sequence[str]) -> dict[str, Any]:
        if any(cells[len(self._names) :]):
            raise BadRowError(f"it has {len(cells)} cells and the header {len(self._names)}")
        values = zip(self._names, map(_value, cells, self._parsers), strict=False)
        return self._columns.document({name: it for name, it in values if it is not None})
