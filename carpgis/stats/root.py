"""A covariance, kept as a matrix that gives it when multiplied by its own transpose."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from carpgis.base.parallel import slices
from carpgis.stats.design import count_columns, dense_rows

#: Variances are found for this many rows at a time: few enough that most columns are zero.
_VARIANCE_ROWS = 512
#: Rows that use more columns than this between them are quicker left sparse.
_FEW_COLUMNS = 256
_DRAWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Root:
    """Coefficients' deviations are `dense @ z + thin @ w`, for independent standard normals.

    Thousands of effects that each touch only a few others are in `thin`, and cost little.
    """

    dense: np.ndarray
    thin: sparse.csr_array

    @classmethod
    def of(cls, dense: np.ndarray) -> "Root":
        """A root without a thin part."""
        return cls(dense, sparse.csr_array((len(dense), 0)))

    @property
    def width(self) -> int:
        """The number of normals behind one draw."""
        return self.dense.shape[1] + self.thin.shape[1]

    def times(self, normals: np.ndarray) -> np.ndarray:
        """The deviations that each column of normals gives."""
        split = self.dense.shape[1]
        product = self.dense @ normals[:split]
        return product + self.thin @ normals[split:] if self.thin.nnz else product

    def loadings(self, weights: np.ndarray) -> np.ndarray:
        """How a weighted sum of the coefficients answers to each normal."""
        rest = weights @ self.thin if self.thin.nnz else np.zeros(self.thin.shape[1])
        return np.concatenate([weights @ self.dense, rest])

    def mapped(self, matrix: sparse.csr_array, fresh: sparse.csr_array | None = None) -> "Root":
        """The root of `matrix` times the coefficients, plus `fresh` times new normals."""
        thin = matrix @ self.thin
        if fresh is not None:
            thin = sparse.hstack([thin, fresh], format="csr")
        return Root(matrix @ self.dense, thin)

    def covariance(self) -> np.ndarray:
        """The whole covariance matrix."""
        return self.dense @ self.dense.T + (self.thin @ self.thin.T).toarray()

    def variances(self) -> np.ndarray:
        """The covariance's diagonal."""
        return np.einsum("ij,ij->i", self.dense, self.dense) + _squared_lengths(self.thin)

    def row_variances(self, design: sparse.csr_array) -> np.ndarray:
        """The variance of each row of `design` times the coefficients."""
        variances, design = np.empty(design.shape[0]), widened(design, len(self.dense))
        for part in slices(len(variances), _VARIANCE_ROWS):
            if count_columns(design, part) < _FEW_COLUMNS:
                rows, used = dense_rows(design, part)
                own = self.dense[used]
                variances[part] = np.einsum("ij,ij->i", rows @ (own @ own.T), rows)
            else:
                variances[part] = np.square(design[part] @ self.dense).sum(axis=1)
        if self.thin.nnz:
            variances += _squared_lengths(design @ self.thin)
        return np.maximum(variances, 0)

    def deviations(
        self, rng: np.random.Generator, draws: int, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Float32 draws, one a column. Asking for more leaves the earlier ones as they were."""
        # Only the widest roots have a thin part, and only they are worth single precision.
        kind = np.float32 if self.thin.nnz else np.float64
        root = Root(self.dense.astype(kind), self.thin.astype(kind))
        drawn = np.empty((len(self.dense), draws), np.float32) if out is None else out
        for part in slices(draws, _DRAWS_AT_ONCE):
            normals = rng.standard_normal((part.stop - part.start, self.width), kind)
            drawn[:, part] = root.times(normals.T)
        return drawn


def widened(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    """The matrix with columns of zeros added, for coefficients that its rows do not use."""
    return sparse.csr_array(
        (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns)
    )


def block_diagonal(blocks: np.ndarray) -> sparse.csr_array:
    """A sparse matrix with a stack of equal blocks down its diagonal."""
    count, rows, columns = blocks.shape
    indices = np.arange(count)[:, None, None] * columns + np.arange(columns)
    return sparse.csr_array(
        (
            blocks.ravel(),
            np.broadcast_to(indices, blocks.shape).ravel(),
            np.arange(count * rows + 1) * columns,
        ),
        shape=(count * rows, count * columns),
    )


def _squared_lengths(matrix: sparse.csr_array) -> np.ndarray:
    rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    return np.bincount(rows, matrix.data**2, matrix.shape[0])
