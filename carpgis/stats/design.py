"""Design matrices, with their mostly zero columns kept sparse."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from carpgis.stats.bases import Basis

#: Columns with fewer non-zeros than this share are quicker sparse, in all but small matrices.
_SPARSE_SHARE = 0.15
_SMALL_PRODUCTS = 2e7


@dataclass(frozen=True)
class Design:
    """Dense columns, followed by sparse ones if there are any."""

    dense: np.ndarray
    thin: sparse.csr_array | None = None

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """X b."""
        split = self.dense.shape[1]
        product = self.dense @ coefficients[:split]
        return product if self.thin is None else product + self.thin @ coefficients[split:]

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        """X' v."""
        product = values @ self.dense
        return product if self.thin is None else np.concatenate([product, values @ self.thin])

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X' W X."""
        roots = np.sqrt(weights)[:, None]
        dense = self.dense * roots
        if self.thin is None:
            return dense.T @ dense
        thin = self.thin.copy()
        thin.data *= roots[:, 0].repeat(np.diff(thin.indptr))
        cross = thin.T @ dense
        return np.block([[dense.T @ dense, cross.T], [cross, (thin.T @ thin).toarray()]])

    def combined(self, mixture: sparse.csr_array) -> "Design":
        """M X: each new row is a weighted sum of rows."""
        return Design(mixture @ self.dense, None if self.thin is None else mixture @ self.thin)

    def as_sparse(self) -> sparse.csr_array:
        """All columns in one matrix."""
        dense = sparse.csr_array(self.dense)
        return dense if self.thin is None else sparse.hstack([dense, self.thin], format="csr")


def design_matrix(bases: Iterable[Basis], frame: pd.DataFrame) -> sparse.csr_array:
    """A column of ones, then each basis's columns."""
    columns, values, width = [np.zeros((len(frame), 1), np.int32)], [np.ones((len(frame), 1))], 1
    for basis in bases:
        own_columns, own_values = basis.cells(frame)
        columns.append(np.add(own_columns, width, dtype=np.int32))
        values.append(own_values)
        width += basis.size
    cells = np.hstack(values)
    starts = cells.shape[1] * np.arange(len(frame) + 1, dtype=np.int32)
    matrix = sparse.csr_array(
        (cells.ravel(), np.hstack(columns).ravel(), starts), shape=(len(frame), width)
    )
    matrix.eliminate_zeros()
    return matrix


def dense_rows(matrix: sparse.csr_array, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Some rows, with just the columns in which they have cells; and which columns those are."""
    starts = matrix.indptr[rows.start : rows.stop + 1]
    cells = slice(starts[0], starts[-1])
    used = np.bincount(matrix.indices[cells]) > 0
    columns = (used.cumsum(dtype=starts.dtype) - 1)[matrix.indices[cells]]
    shape = (len(starts) - 1, used.sum())
    narrow = sparse.csr_array((matrix.data[cells], columns, starts - starts[0]), shape)
    return narrow.toarray(), np.flatnonzero(used)


def split_design(matrix: sparse.csr_array) -> tuple[Design, np.ndarray]:
    """The design, and which columns of `matrix` it holds, in its order: none that is all zero."""
    shares = np.bincount(matrix.indices) / matrix.shape[0]
    used = np.flatnonzero(shares)
    is_thin = shares[used] < _SPARSE_SHARE
    if matrix.shape[0] * len(used) ** 2 < _SMALL_PRODUCTS or not is_thin.any():
        return Design(matrix.toarray().take(used, axis=1)), used
    dense, thin = used[~is_thin], used[is_thin]
    return Design(matrix[:, dense].toarray(), matrix[:, thin]), np.concatenate([dense, thin])
