"""All the randomness of a run, regenerated from its seed.

Nothing here depends on the order of the inputs, or on which features are asked for: shared draws
are seeded by name, and a feature's own deviates are found from its place among the sorted keys.
"""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, starmap

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logit, ndtri

from carpgis.base.parallel import Threads
from carpgis.biomass.loops import Floats
from carpgis.calibration.factors import Calibration, offshore_class
from carpgis.models.links import standard_rows
from carpgis.models.means import roots_of
from carpgis.models.posterior import PERSISTENCE, RATE, Doubles, Posterior
from carpgis.settings.models import LogNormal
from carpgis.stats.root import Root, widened

#: A feature's deviates are a window on a bank of them, and reading one is far quicker than
#: generating it. No two windows start in one place, so in any draw all features have different
#: numbers. A bank has this many more starts than there are features.
_SPARE_STARTS = 2**17


@dataclass(frozen=True)
class Banks:
    """The deviates behind features' own errors. `starts` has each feature's, by its number."""

    starts: NDArray[np.int64]
    lasting: Floats
    #: By year: deviates that are correlated with other years', and ones that are not.
    persisting: Mapping[int, Floats]
    fresh: Mapping[int, Floats]
    #: For mass and juveniles.
    sizes: Floats
    #: Standard logistic deviates, for presence.
    thresholds: Floats
    #: By their log SD: lognormal errors of area, with a mean of one.
    areas: Mapping[float, Floats]


@dataclass(frozen=True)
class Deviations:
    """Draws (across) of all roots' coefficients (down). `rows` says which are whose."""

    values: Floats
    rows: Mapping[str, slice]

    @classmethod
    def of(cls, roots: Mapping[str, Root], draws: int, seed: int) -> "Deviations":
        """Draw each root from a stream of its own."""
        edges = [0, *accumulate(len(root.dense) for root in roots.values())]
        rows = dict(zip(roots, starmap(slice, pairwise(edges)), strict=True))
        values = np.empty((edges[-1], draws), np.float32)

        def draw(name: str) -> None:
            roots[name].deviations(generator(seed, name), draws, out=values[rows[name]])

        list(Threads().map(draw, roots))
        return cls(values, rows)

    def placed(self, name: str, design: sparse.csr_array) -> sparse.csr_array:
        """A design for one root's coefficients, as one for all."""
        cells = (design.data, design.indices + self.rows[name].start, design.indptr)
        return sparse.csr_array(cells, (design.shape[0], len(self.values)))


@dataclass(frozen=True)
class Pin:
    """One feature's records in each draw: as it would have been without them, and how far off."""

    expected: Doubles
    misses: Doubles
    variances: Doubles


@dataclass(frozen=True)
class Sampler:
    """Draws of everything that features share, and the banks behind their own deviates.

    A taught group's three coefficients follow those of its kind's rate. `taught_columns` has that
    root's name, and the place of the first.
    """

    draws: int
    seed: int
    posteriors: Mapping[str, Posterior]
    calibration: Calibration
    roots: Mapping[str, Root]
    deviations: Deviations
    taught_columns: Mapping[str, tuple[str, int]]
    banks: Banks
    pins: Mapping[str, Pin] = field(default_factory=dict)

    def taught_groups(self, name: str) -> list[str]:
        """The groups whose coefficients follow those of the root of this name, in their order."""
        return [group for group, (root, _) in self.taught_columns.items() if root == name]

    def factor(self, group: str) -> Doubles:
        """The draws of a group's conversion factor; 1 if it is in the group's links instead."""
        if group in self.calibration.groups:
            return np.ones(self.draws)
        return self._lognormal(f"factor {group}", self.calibration.factors[group])

    def mean_factor(self, group: str) -> float:
        """The mean of `factor`."""
        return 1.0 if group in self.calibration.groups else self.calibration.factors[group].mean

    def offshore_ratio(self, habitat: str) -> Doubles:
        """An offshore ratio's draws."""
        name = offshore_class(habitat)
        return self._lognormal(f"offshore {name}", self.calibration.offshore_ratios[name])

    def area_level(self, source: str, log_sd: float) -> Doubles:
        """Draws of the error that all areas from one source share, with a mean of one."""
        return self._lognormal(
            f"area {source}", LogNormal(log_mean=-(log_sd**2) / 2, log_sd=log_sd)
        )

    def normals(self, name: str) -> Doubles:
        """One standard normal for each draw, the same whenever `name` is."""
        return generator(self.seed, name).permutation(ndtri(even_chances(self.draws)))

    def _lognormal(self, name: str, value: LogNormal) -> Doubles:
        return np.exp(value.log_mean + value.log_sd * self.normals(name))


def make_sampler(
    posteriors: Mapping[str, Posterior],
    calibration: Calibration,
    teaching: pd.DataFrame,
    banks: Banks,
    *,
    draws: int,
    seed: int,
) -> Sampler:
    """`teaching` has the rows of the records that taught a conversion, in their order then."""
    roots, taught_columns = roots_of(*posteriors.values()), {}
    for group, taught in calibration.groups.items():
        rows = teaching[teaching["conversion_group"] == group]
        posterior = posteriors[rows["kind"].iloc[0]]
        rate = posterior.responses[RATE]
        design = rate.gamm.predictor(standard_rows(rows, posterior, rows["year"], rows["month"]))
        size = len(roots[rate.name].dense)
        taught_columns[group] = (rate.name, size)
        # The records fixed the sum of their waters' rates and the conversion, so if the rates are
        # higher in a draw, the conversion is lower.
        answer = widened(sparse.csr_array(np.array(taught.gains) @ design.design), size)
        roots[rate.name] = roots[rate.name].mapped(
            sparse.vstack([sparse.eye_array(size), answer], format="csr"),
            sparse.csr_array(np.vstack([np.zeros((size, 3)), taught.root])),
        )
    deviations = Deviations.of(roots, draws, seed)
    return Sampler(draws, seed, posteriors, calibration, roots, deviations, taught_columns, banks)


def make_banks(
    features: int, years: Sequence[int], area_log_sds: Iterable[float], *, draws: int, seed: int
) -> Banks:
    """Banks for so many features, in the given years, whose areas have the given own errors."""
    chances = even_chances(features + _SPARE_STARTS + draws)
    normals = ndtri(chances).astype(np.float32)

    def bank(name: str, values: Floats = normals) -> Floats:
        return generator(seed, name).permutation(values)

    fresh = {year: bank(f"year {year}") for year in years}
    persisting, last = {}, None
    for year in sorted(years):
        # Each step is reversed, so that it is not the same numbers as that year's fresh ones.
        persisting[year] = np.ascontiguousarray(fresh[year][::-1])
        if last is not None:
            kept = PERSISTENCE ** (year - last)
            persisting[year] = kept * persisting[last] + (1 - kept**2) ** 0.5 * persisting[year]
        last = year
    areas = bank("areas")
    return Banks(
        starts=generator(seed, "starts").permutation(features + _SPARE_STARTS)[:features],
        lasting=bank("features"),
        persisting=persisting,
        fresh=fresh,
        sizes=bank("sizes"),
        thresholds=bank("presence", logit(chances).astype(np.float32)),
        areas={sd: np.exp(sd * areas - sd**2 / 2) for sd in map(float, area_log_sds) if sd},
    )


def generator(seed: int, name: str) -> np.random.Generator:
    """A stream of random numbers of its own for each name. CRC-32 is the same everywhere."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def even_chances(count: int) -> Doubles:
    """Evenly spaced chances. Shuffled, their quantiles have no noise in their mean or spread."""
    return (np.arange(count) + 0.5) / count
