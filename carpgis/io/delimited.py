"""CSV and its relatives."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from carpgis.base import limits
from carpgis.base.errors import InputError, first_few
from carpgis.io.cells import rows_of
from carpgis.io.headers import TITLE_ROWS, Headers, RawTable, header_row
from carpgis.settings.text import find_encoding

_DELIMITERS = (",", ";", "\t", "|")
_BATCH_ROWS = 2_000
_RECORDS = pa.large_list(pa.large_string())
# One cell may hold a lake's whole outline, as WKT.
csv.field_size_limit(max(csv.field_size_limit(), limits.TABLE_BYTES.most))


def file_bytes(path: Path, where: str) -> bytes:
    """The content of a file, unpacked if it is gzipped, within the limit on text."""
    limits.TABLE_BYTES.check(path.stat().st_size, where)
    if path.suffix.lower() != ".gz":
        return path.read_bytes()
    try:
        with gzip.open(path) as file:
            size = 0
            while block := file.read(2**22):  # its size is only known once it is unpacked
                limits.TABLE_BYTES.check(size := size + len(block), where)
            file.seek(0)
            return file.read()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{where}: cannot be unpacked ({error}). Download it again.") from None


def read_delimited(
    data: bytes, encoding: str | None, wanted: Sequence[str], where: str
) -> RawTable:
    """Read every cell as text, finding the encoding, the delimiter and the header."""
    limits.ROWS.check(max(data.count(b"\n"), data.count(b"\r")) - 1, where)
    data = data.rstrip(b"\x1a")  # the end-of-file mark of DOS programs
    encoding = find_encoding(data, where, encoding)
    lines = list(io.TextIOWrapper(io.BytesIO(data), encoding=encoding, newline=""))
    delimiter, top, names = _layout(lines[:TITLE_ROWS], wanted, where)
    limits.COLUMNS.check(len(names), where)
    body = _Body(lines, delimiter, len(names), top + 1, where)
    cells = _cells(body.records(), names, top + 2, where)
    strays = (
        f"a quotation mark that closes no cell is read as text, in row {first_few(body.strays)}"
    )
    headers = Headers(names, wanted, may_be_cut=False)
    return RawTable(headers, cells, delimiter, top, assumptions=(strays,) if body.strays else ())


def _layout(lines: list[str], wanted: Sequence[str], where: str) -> tuple[str, int, list[str]]:
    """The delimiter that gives the best header, the header's position, and its names."""
    if not "".join(lines).strip():
        raise InputError(f"{where}: the file is empty; it needs at least a row of headers.")
    options = []
    for delimiter in _DELIMITERS:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        top, fit = header_row(rows, wanted)
        options.append((fit, delimiter, top, [cell.strip() for cell in rows[top]]))
    return max(options, key=lambda option: option[0])[1:]


class _Body:
    """The rows under a header. `strays` gathers those in which a quotation mark is only text.

    Portals write tab-separated files without any quoting, so a note that starts with a quotation
    mark would swallow every row up to the next one.
    """

    def __init__(self, lines: list[str], delimiter: str, width: int, skip: int, where: str) -> None:
        self._lines, self._delimiter, self._width = lines, delimiter, width
        self._skip, self._where = skip, where
        self.strays: list[int] = []
        mark = re.escape(delimiter)
        quoted = '(?:[^"\t]|"")*' if delimiter == "\t" else '(?:[^"]|"")*'
        self._cell = re.compile(f' *"({quoted})" *{mark}|([^{mark}]*){mark}')

    def records(self) -> pa.Array:
        """Each row's untrimmed cells, in Arrow's memory, which takes a fraction of Python's."""
        titles = csv.reader(self._lines, delimiter=self._delimiter, skipinitialspace=True)
        row = len(list(islice(titles, self._skip)))
        start = titles.line_num
        batches = [pa.array([], _RECORDS)]
        while start < len(self._lines):
            stop = min(start + _BATCH_ROWS, len(self._lines))
            if len(batch := self._one_a_line(start, stop)):
                start = stop
            while start < stop:
                record, start = self._record(start, row + len(batch) + 1)
                batch.append(record)
            batches.append(pa.array(batch, _RECORDS))
            row += len(batch)
        return pa.concat_arrays(batches)

    def _reader(self, lines: Iterable[str]) -> Any:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)

    def _one_a_line(self, start: int, stop: int) -> pa.Array | list[list[str]]:
        """The records of some lines if, as in most files, each is a whole row; else none."""
        lines = pa.array(self._lines[start:stop], pa.large_string())
        if not pc.any(pc.match_substring(lines, '"')).as_py():  # then Arrow is far quicker
            split = pc.split_pattern(lines, self._delimiter)
            if (np.diff(split.offsets) == self._width).all():
                return split.cast(_RECORDS)
        with suppress(csv.Error):
            batch = list(self._reader(self._lines[start:stop]))
            if len(batch) == stop - start and set(map(len, batch)) <= {0, self._width}:
                return batch
        return []

    def _record(self, start: int, row: int) -> tuple[list[str], int]:
        """The record that starts on a line, and the line after it."""
        reader = self._reader(self._lines[i] for i in range(start, len(self._lines)))
        with suppress(csv.Error):
            record, end = next(reader), start + reader.line_num
            is_plain = end == start + 1 and not 0 < len(record) < self._width
            if is_plain or not self._swallows(start, end):
                return record, end
        record = self._alone(self._lines[start])
        if len(record) != self._width:
            raise InputError(
                f"{self._where}: row {row} has a quotation mark that does not close its cell. "
                "Close it, or delete it."
            )
        self.strays.append(row)
        return record, start + 1

    def _swallows(self, start: int, end: int) -> bool:
        """Whether quotation marks have joined what are whole rows, or cells, without them."""
        first, *others = map(self._alone, self._lines[start:end])
        if len(first) != self._width:
            return False
        # The later lines of a true note have neither a row's width nor its numbers.
        numbers = _with_digits(first)
        return not others or any(
            len(other) == self._width and (not numbers or numbers & _with_digits(other))
            for other in others
        )

    def _alone(self, line: str) -> list[str]:
        """The cells of one line, in which only a pair of quotation marks quotes a cell."""
        found = self._cell.findall(line.rstrip("\r\n") + self._delimiter)
        return [quoted.replace('""', '"') or bare.lstrip(' "') or bare for quoted, bare in found]


def _with_digits(cells: list[str]) -> set[int]:
    return {position for position, cell in enumerate(cells) if re.search("[0-9]", cell)}


def _cells(records: pa.Array, names: list[str], first_row: int, where: str) -> pd.DataFrame:
    values = pc.utf8_trim_whitespace(records.flatten())
    offsets = records.offsets.to_numpy()
    filled = np.concatenate([[0], np.cumsum(pc.not_equal(values, "").to_numpy(False))])
    used = np.flatnonzero(np.diff(filled[offsets]))
    starts, ends = offsets[used], offsets[used + 1]
    rows = pd.Index(used + first_row)
    named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    # A cell too many or too few shifts its neighbours into the wrong columns. Delimiters at the
    # ends of lines are harmless only if every line has them.
    widths = ends - starts
    ragged = (widths < named) | (filled[ends] > filled[np.minimum(starts + named, ends)])
    ragged &= widths != len(names)
    if len(np.unique(widths)) > 1:
        ragged |= widths != len(names)
    if ragged.any():
        raise InputError(
            f"{where}: the header has {len(names)} cells, unlike {rows_of(pd.Series(ragged, rows))}"
            f" (the first has {widths[ragged][0]}). Quote any value that holds the delimiter, "
            "fill in short rows, and delete notes under the table."
        )
    columns = {i: pd.array(values.take(starts + i), dtype="str") for i in range(named)}
    return pd.DataFrame(columns, index=rows)
