"""A fitted GAMM: its Gaussian posterior, predictions from it, and its file."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from carpgis.stats.bases import Basis, LevelBasis
from carpgis.stats.design import dense_rows, design_matrix
from carpgis.stats.families import Family

_BLOCK_ROWS = 8192
#: Variances are found for this many rows at a time: few enough that most columns are zero.
_VARIANCE_ROWS = 512


@dataclass(frozen=True)
class Predictor:
    """One draw of the link, without offset, is `mean + design @ deviation + site_sd * z`.

    `deviation` is a column of `Gamm.deviations`, and `z` is standard normal, one for each site.
    """

    mean: np.ndarray
    design: np.ndarray
    site_sd: np.ndarray


@dataclass(frozen=True)
class Moments:
    """The mean of each row's drawn link, without offset, and the two parts of its variance."""

    mean: np.ndarray
    #: From the coefficients, which rows share.
    shared_variance: np.ndarray
    site_variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Gamm:
    """A fitted GAMM. All is on the link scale, and the first coefficient is the intercept."""

    family: Family
    #: Each term's basis by its label, in the order of the coefficients.
    bases: dict[str, Basis]
    coefficients: np.ndarray
    prior_sds: np.ndarray
    #: Times its transpose, the coefficients' covariance.
    root: np.ndarray
    sites: LevelBasis | None
    #: The SD between sites; 0 without a site term.
    site_sd: float
    site_modes: np.ndarray
    #: Each site's SD given the coefficients.
    site_errors: np.ndarray
    #: How far each site's effect falls for a unit rise in each coefficient.
    coupling: sparse.csr_array
    #: The negative binomial's size; infinite in other families.
    theta: float
    #: What multiplies the variance function, at a weight of 1.
    scale: float
    edf: float
    converged: bool
    #: The link of each training row, with its offset and site.
    fitted: np.ndarray

    def sd(self, label: str) -> float:
        """The estimated SD of a `Random` or `Field` term; 0 if it has no levels."""
        sds = self.prior_sds[self._columns(label)]
        return float(sds[-1]) if len(sds) else 0.0

    def coefficient(self, label: str) -> float:
        """A `Linear` term's slope."""
        return self.coefficients[self._columns(label)].item()

    def term_effect(self, label: str, frame: pd.DataFrame) -> np.ndarray:
        """What one term adds to each row's link."""
        basis, own = self.bases[label], np.append(0, self.coefficients[self._columns(label)])
        return np.concatenate([design_matrix([basis], part) @ own for part in _blocks(frame)])

    def mean(self, frame: pd.DataFrame, sites: bool = True) -> np.ndarray:
        """The link without offset; with the effects of seen sites unless `sites` is false."""
        link = np.concatenate([self._design(part) @ self.coefficients for part in _blocks(frame)])
        return link + self.site_effects(frame)[0] if sites else link

    def site_effects(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each row's site effect, and its SD given the coefficients. An unseen site's is 0."""
        codes = self._site_codes(frame)
        modes, sds = np.append(self.site_modes, 0), np.append(self.site_errors, self.site_sd)
        return modes[codes], sds[codes]

    def moments(self, frame: pd.DataFrame) -> Moments:
        """The moments of `predictor`'s draws. Quickest where neighbouring rows share levels."""
        covariance, blocks = self.root @ self.root.T, []
        for part in _blocks(frame):
            design = self._design(part)
            variance = row_variances(self._given_sites(design, part), covariance)
            modes, sds = self.site_effects(part)
            blocks.append([design @ self.coefficients + modes, variance, sds**2])
        return Moments(*np.concatenate(blocks, axis=1))

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """What turns deviations into draws for these rows; an unseen or missing site is new."""
        plain, (modes, sds) = self._design(frame), self.site_effects(frame)
        design = self._given_sites(plain, frame).toarray()
        return Predictor(plain @ self.coefficients + modes, design, sds)

    def sparse_design(self, frame: pd.DataFrame) -> sparse.csr_array:
        """`predictor`'s design alone, for many rows."""
        return self._given_sites(self._design(frame), frame)

    def deviations(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """Posterior draws of the coefficients less their mode, one a column.

        Asking for more draws leaves the earlier ones as they were.
        """
        return self.root @ rng.standard_normal((draws, len(self.root))).T

    def save(self, path: Path | str) -> None:
        """Write one `.npz` file, without pickles; the same fit gives the same bytes."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        coupling = parts.pop("coupling")
        arrays = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
        arrays |= {"data": coupling.data, "indices": coupling.indices, "indptr": coupling.indptr}
        rest = {name: part for name, part in parts.items() if name not in arrays}
        text = json.dumps(rest, default=lambda basis: [type(basis).__name__, asdict(basis)])
        with Path(path).open("wb") as file:
            np.savez(
                file, allow_pickle=False, rest=np.frombuffer(text.encode(), np.uint8), **arrays
            )

    @classmethod
    def load(cls, path: Path | str) -> "Gamm":
        """Read what `save` wrote."""
        with np.load(path, allow_pickle=False) as file:
            parts = dict(file)
        parts |= json.loads(parts.pop("rest").tobytes())
        parts["bases"] = {label: _basis(*saved) for label, saved in parts["bases"].items()}
        parts["sites"] = parts["sites"] and _basis(*parts["sites"])
        parts["coupling"] = sparse.csr_array(
            (parts.pop("data"), parts.pop("indices"), parts.pop("indptr")),
            shape=(len(parts["site_modes"]), len(parts["coefficients"])),
        )
        return cls(**parts)

    def _columns(self, label: str) -> slice:
        earlier = list(self.bases.values())[: list(self.bases).index(label)]
        start = 1 + sum(basis.size for basis in earlier)
        return slice(start, start + self.bases[label].size)

    def _design(self, frame: pd.DataFrame) -> sparse.csr_array:
        return design_matrix(self.bases.values(), frame)

    def _given_sites(self, design: sparse.csr_array, frame: pd.DataFrame) -> sparse.csr_array:
        """A seen site's effect makes up for part of any deviation of the coefficients."""
        codes = self._site_codes(frame)
        if not len(seen := np.flatnonzero(codes >= 0)):
            return design
        sites = (np.ones(len(seen)), (seen, codes[seen]))
        return design - sparse.csr_array(sites, (len(frame), len(self.site_modes))) @ self.coupling

    def _site_codes(self, frame: pd.DataFrame) -> np.ndarray:
        if self.sites is None or self.sites.column not in frame:
            return np.full(len(frame), -1)
        return self.sites.codes(frame)


def row_variances(design: sparse.csr_array, covariance: np.ndarray) -> np.ndarray:
    """The diagonal of X V X'."""
    variances = np.empty(design.shape[0])
    for at in range(0, len(variances), _VARIANCE_ROWS):
        part = slice(at, at + _VARIANCE_ROWS)
        rows, used = dense_rows(design, part)
        variances[part] = np.einsum("ij,ij->i", rows @ covariance[np.ix_(used, used)], rows)
    return np.maximum(variances, 0)


def _blocks(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Pieces of bounded size; one even of an empty frame."""
    return (frame.iloc[at : at + _BLOCK_ROWS] for at in range(0, len(frame) or 1, _BLOCK_ROWS))


def _basis(kind: str, parts: dict[str, Any]) -> Basis:
    return {basis.__name__: basis for basis in get_args(Basis)}[kind](**parts)
