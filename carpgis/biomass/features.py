"""Each feature's means, quantiles and chances, gathered as a batch's blocks go by."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carpgis.biomass.kernel import Block
from carpgis.biomass.loops import Floats, raised, shares_over
from carpgis.biomass.quantiles import QUANTILES, quantiles
from carpgis.biomass.waters import UNITS, Stratum
from carpgis.models.extrapolation import BEYOND_CATCHES, BEYOND_YEARS
from carpgis.models.means import Means, exact_means
from carpgis.models.posterior import Doubles

CHANGE_SUMMARY = ["lower_t", "upper_t", "p_fall"]


class Describer:
    """Watches a stratum's blocks. It always finds means; given a threshold, all the rest too."""

    def __init__(self, stratum: Stratum, means: Means, harm_kg_ha: float | None) -> None:
        self.stratum, self.means, self.harm_kg_ha = stratum, means, harm_kg_ha
        count, self.starts = len(stratum.rows), stratum.starts
        offshore = np.nan_to_num(stratum.hectares[:, 1] / stratum.hectares.sum(axis=1))
        shares = np.column_stack([1 - offshore, offshore])
        self.multipliers, self.factors, self.hectares, self.shares = (
            each.astype(np.float32, order="C")
            for each in (stratum.multipliers, stratum.factors, stratum.hectares, shares)
        )
        self._sums = np.zeros((2, count, 2))
        self.p_harm = np.empty(count)
        self.ends = np.empty((2, count, len(QUANTILES)))

    def see(self, block: Block) -> Floats | None:
        """Give the block its features' own errors of area, which no density has.

        Returns their kilograms, if these are the draws that describe them.
        """
        is_described = self.harm_kg_ha is not None and block.draws.start == 0
        if is_described:
            self._see_density(block, self.harm_kg_ha or 0.0)
        self.stratum.with_area_errors(block, self.starts)
        if not is_described:
            return None
        totals = raised(block.values, self.hectares[block.rows], self.multipliers)
        self.ends[:, block.rows] = quantiles(totals) * UNITS
        return totals[1]

    def _see_density(self, block: Block, harm_kg_ha: float) -> None:
        (kg_ha,) = raised(block.values[1:], self.shares[block.rows], self.factors)
        self.p_harm[block.rows] = shares_over(kg_ha, np.float32(harm_kg_ha))

    def count(self, block: Block, sums: Doubles) -> None:
        """Take in a block's sums over its draws, which `add_to_zones` finds on its way."""
        self._sums[:, block.rows] += sums

    @property
    def mean_totals(self) -> Doubles:
        """Each row's mean fish, and then its mean tonnes."""
        totals = (self._sums * self.stratum.hectares).sum(axis=2) * UNITS[:, 0]
        return totals / self.stratum.sampler.draws

    @cached_property
    def rates(self) -> Means:
        """The means an hour. An own factor leaves them alone, but a taught slope does not."""
        stratum = self.stratum
        if stratum.rows["conversion_group"].iloc[0] not in stratum.sampler.calibration.groups:
            return self.means
        return exact_means(stratum.rates, stratum.sampler.roots)

    def extrapolation(self) -> NDArray[np.object_]:
        """Each row's first reason for being extrapolated, or "". Its own records outweigh any."""
        rows, reasons = self.stratum.rows, self.stratum.rows["extrapolation"].to_numpy(object)
        years = self.stratum.sampler.posteriors[rows["kind"].iloc[0]].years
        if not years[0] <= rows["year"].iloc[0] <= years[-1]:
            return np.full(len(rows), BEYOND_YEARS, object)
        if self.stratum.is_pinned:
            return np.full(len(rows), "", object)
        unfounded = (reasons == "") & (self.rates.fish > rows["highest_cpue"].to_numpy())
        return np.where(unfounded, BEYOND_CATCHES, reasons)

    def table(self) -> pd.DataFrame:
        """A row for each feature."""
        stratum, rates, rows = self.stratum, self.rates, self.stratum.rows
        factor = stratum.sampler.mean_factor(rows["conversion_group"].iloc[0])
        littoral = factor * np.array([self.means.fish, self.means.kg])
        if stratum.is_pinned:
            littoral = self._sums[..., 0] / stratum.sampler.draws
        ends = {
            f"{name}_{unit}": values
            for unit, each in zip(("fish", "t"), self.ends, strict=True)
            for name, values in zip(QUANTILES, each.T, strict=True)
        }
        return rows[["key", "number", "area_ha", "offshore_ha", "size_class"]].assign(
            **dict(zip(("mean_fish", "mean_t"), self.mean_totals, strict=True)),
            **ends,
            p_harm=self.p_harm,
            p_present=self.means.p_present,
            cpue=rates.fish,
            mass_kg=np.where(rates.fish > 0, rates.mass_kg, np.nan),
            juvenile_kg_h=rates.juvenile_kg,
            conversion_factor=np.where(rates.fish > 0, littoral[0] / rates.fish, factor),
            littoral_kg_ha=littoral[1],
            extrapolation=pd.array(self.extrapolation(), "str"),
        )


def change_summary(later_kg: Floats, earlier_kg: Floats) -> Doubles:
    """`CHANGE_SUMMARY` for each row, of its draws on one date less those on an earlier one."""
    change = later_kg - earlier_kg
    p_fall = shares_over(-change, np.float32(0))
    return np.column_stack([quantiles(change, ("lower", "upper")) * UNITS[1], p_fall])
