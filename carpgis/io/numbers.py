"""Numbers, with either decimal mark and any usual thousands separator."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from carpgis.base.errors import InputError
from carpgis.io.cells import MISSING_WORDS, as_text, examples

_SPACERS = " '\u2019\xa0\u202f\u2009"
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}{_SPACERS}][0-9]{{3}})+"
    number = f"(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    return f"^[+-]?{number}(?:[eE][+-]?[0-9]+)?$"


class NumberCells:
    """A column that should hold numbers. Each distinct text in it is examined once.

    >>> column = NumberCells(pd.Series(["1.080,5", "", "7"]))
    >>> column.marks(), column.values(",").tolist()
    ({','}, [1080.5, nan, 7.0])
    """

    def __init__(self, cells: pd.Series) -> None:
        self._cells = cells
        self._stored, text = _split(cells)
        # Blanks get the code -1, so each array by code ends with an entry for them.
        self._codes, distinct = pd.factorize(text)
        words = pa.array(distinct.insert(len(distinct), MISSING_WORDS[0]).astype("str"))
        self._words = pc.replace_substring(words, "\u2212", "-")
        self._blank = pc.is_in(pc.utf8_lower(words), pa.array(MISSING_WORDS)).to_numpy(False)
        self._fits = {mark: self._matching(_pattern(mark)) for mark in _OTHER}

    def _matching(self, pattern: str) -> np.ndarray:
        return pc.match_substring_regex(self._words, pattern).to_numpy(False)

    def marks(self) -> set[str]:
        """The decimal marks that some cell proves: 2.5 proves the point, and 1,080 nothing."""
        fits = self._fits
        return {mark for mark, other in _OTHER.items() if (fits[mark] & ~fits[other]).any()}

    def undecided(self) -> pd.Series:
        """The cells whose value depends on which mark is the decimal one."""
        either = self._fits["."] & self._fits[","] & self._matching("[.,]")
        return self._cells[either[self._codes]]

    def mostly_words(self) -> bool:
        """Whether the column holds more distinct words than distinct numbers."""
        numeric = self._fits["."] | self._fits[","]
        numbers = numeric.sum() + np.isfinite(np.unique(self._stored)).sum()
        return bool((~numeric & ~self._blank).sum() > numbers)

    def values(self, mark: str) -> pd.Series:
        """Finite float64, or NaN where blank."""
        wrong = ~self._fits[mark] & ~self._blank
        if wrong.any():
            remedy = "Correct them, or list what means missing under `nodata`."
            if self._fits[_OTHER[mark]][wrong].all():
                remedy = (
                    f"The decimal mark is taken as '{mark}': use one, and name it in `decimal`."
                )
            found = examples(self._cells[wrong[self._codes]])
            raise InputError(f"must hold numbers, but holds {found}. {remedy}")
        digits = pc.replace_substring_regex(self._words, f"[{_OTHER[mark]}{_SPACERS}]", "")
        digits = pc.if_else(self._blank, "nan", pc.replace_substring(digits, ",", "."))
        parsed = digits.cast(pa.float64()).to_numpy()[self._codes]
        numbers = np.where(np.isnan(self._stored), parsed, self._stored)
        if (endless := np.isinf(numbers)).any():
            raise InputError(f"must be finite, but holds {examples(self._cells[endless])}.")
        return pd.Series(numbers, self._cells.index)


def _split(cells: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """The cells that the file stores as numbers, and the rest as text; each blank for the other."""
    if cells.dtype == "float32":  # 0.1 as it was typed, not 0.100000001
        cells = cells.astype("str").astype("float64")
    if cells.dtype.kind in "iuf":
        return cells.to_numpy("float64", na_value=np.nan), pd.Series(np.nan, cells.index)
    if cells.dtype != object:
        return np.full(len(cells), np.nan), as_text(cells)
    is_number = np.array(
        [isinstance(c, int | float) and not isinstance(c, bool) for c in cells], bool
    )
    return cells.where(is_number).to_numpy("float64"), as_text(cells.mask(is_number))
