"""One column's cells as values of its type, by an input's settings and what its file proves."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from carpgis.base.errors import InputError, first_few
from carpgis.base.ledger import NoteKind
from carpgis.columns.column import Column
from carpgis.io.cells import (
    as_booleans,
    as_choices,
    as_ids,
    as_text,
    blanked,
    examples,
    matches,
    without_missing_words,
)
from carpgis.io.dates import DateReader
from carpgis.io.headers import RawTable, plain
from carpgis.io.numbers import NumberCells
from carpgis.io.quantities import without_units
from carpgis.settings.source import Source, Value

_USUAL_NODATA = (-99, -999, -9998, -9999, -99999, 9999, 99999, 999999)
_LONGITUDE = Column("lon", "number", "")


@dataclass(frozen=True)
class Parser:
    """Parses the columns of one table. `numeric` gives the position of each column of numbers."""

    raw: RawTable
    source: Source
    numeric: Mapping[str, int]
    note: Callable[[NoteKind, str], None]

    def cells(self, position: int) -> pd.Series:
        """A whole column, with `nodata` blanked."""
        cells = self.raw.cells[position]
        for value in self.source.nodata:
            cells = blanked(cells, matches(cells, value))
        return cells

    def values(self, cells: pd.Series, column: Column, evidence: pd.Series) -> pd.Series:
        """The file's cells as the column's type; numbers stay in the unit that `units` gives.

        `evidence` is the whole column, with the rows that `keep` leaves out.
        """
        if column.type == "number":
            return self._numbers(cells, column, self.source.nodata)
        if column.type == "date":
            return self._date_reader(column).read(cells, evidence)
        if column.type == "boolean":
            return as_booleans(cells, column)
        if column.choices:
            return as_choices(cells, column)
        return self._names(cells, column.name) if column.type == "id" else as_text(cells)

    def setting(self, value: Value, column: Column) -> object:
        """A value from the settings as the column's type. `nodata` does not apply to it."""
        cell = pd.Series([value], ["of the settings"], dtype=object)
        if column.type == "number":
            return self._numbers(cell, column, nodata=[]).iloc[0]
        return self.values(cell, column, cell).iloc[0]

    def covariate(self, cells: pd.Series, name: str) -> pd.Series:
        """Numbers, or classes where most values are words or `categorical` says so."""
        is_categorical = name in getattr(self.source, "categorical", [])
        if is_categorical or (numbers := NumberCells(cells)).mostly_words():
            return self._names(cells, name)
        try:
            return self._bare_numbers(numbers, name, self.source.nodata)
        except InputError as error:
            raise InputError(f"{error} If it holds classes, list it under `categorical`.") from None

    def _names(self, cells: pd.Series, name: str) -> pd.Series:
        names = as_ids(cells)
        # R writes a blank as NA, which would make one site or basin of all the rows without one.
        doubtful = names[without_missing_words(names).isna()].dropna()
        if doubtful.duplicated().any():
            self.note(
                "warning",
                f"`{name}` holds {first_few(sorted(set(doubtful)))} in {len(doubtful):,} rows, "
                "read as a name; if that means missing, list it under `nodata`",
            )
        return names

    def _date_reader(self, column: Column) -> DateReader:
        headers = set(map(plain, self.raw.headers.names))
        tracks_edits = bool(headers & {"creationdate", "creationda", "createddate", "editdate"})
        return DateReader(
            self.source,
            lambda kind, text: self.note(kind, f"`{column.name}` {text}"),
            column.month_suffices,
            self._longitudes,
            from_arcgis="globalid" in headers and tracks_edits,
        )

    def _longitudes(self) -> tuple[float, float] | None:
        """The west and east ends of the rows' positions, if those are in degrees."""
        with suppress(InputError, KeyError):  # a fault of that column is reported with it
            degrees = self._numbers(self.cells(self.numeric["lon"]), _LONGITUDE, self.source.nodata)
            if degrees.abs().max() <= 180:
                return degrees.min(), degrees.max()
        return None

    def _numbers(self, cells: pd.Series, column: Column, nodata: Sequence[Value]) -> pd.Series:
        amounts, factors = without_units(cells, column, self.source.units.get(column.name))
        values = self._bare_numbers(NumberCells(amounts), column.name, nodata)
        return values if amounts is cells else scaled(values, factors)

    def _bare_numbers(self, numbers: NumberCells, name: str, nodata: Sequence[Value]) -> pd.Series:
        values = numbers.values(self._mark(numbers, name))
        # Only now is "-9,999" or "-99,000000" known to be the number that `nodata` lists.
        values = values.mask(values.isin(nodata))
        for end in () if name in ("lon", "lat") else (values.min(), values.max()):
            if end in _USUAL_NODATA or abs(end) > 1e30:
                shown = str(float(end)).removesuffix(".0")
                self.note(
                    "warning",
                    f"`{name}` holds {shown}; if that means missing, list it under `nodata`",
                )
        return values

    @cached_property
    def _file_marks(self) -> set[str]:
        """The decimal marks that the file's numeric columns prove."""
        positions = list(self.numeric.values())
        for name in getattr(self.source, "covariates", []):
            positions += self.raw.headers.candidates(name)
        return set().union(*(NumberCells(self.cells(i)).marks() for i in positions))

    def _mark(self, cells: NumberCells, name: str) -> str:
        if self.source.decimal:
            return self.source.decimal
        if marks := cells.marks():
            return max(marks)
        if (open_cells := cells.undecided()).empty:
            return "."
        if len(self._file_marks) == 1:
            return max(self._file_marks)
        has_commas = open_cells.str.contains(",").any()
        # Where commas part the cells they are not the decimal mark; semicolons hint that they are.
        if not self._file_marks and self.raw.delimiter == "," and has_commas:
            self.note(
                "assumption", f"commas in `{name}` part thousands; if not, set `decimal: ','`"
            )
            return "."
        if not self._file_marks and self.raw.delimiter != ";" and not has_commas:
            return "."
        raise InputError(
            f"holds {examples(open_cells)}, where the mark could part thousands or decimals. Set "
            "`decimal` to '.' or ','."
        )


def scaled(values: pd.Series, factors: pd.Series | float) -> pd.Series:
    """Values in another unit. 13 1/3 minutes must not fall a rounding error short of 800 s."""
    product = values * factors
    if (endless := np.isinf(product)).any():
        raise InputError(f"must be finite, but holds {examples(values[endless])}.")
    return product.mask(np.isclose(product, product.round(), 1e-12, 0), product.round())
