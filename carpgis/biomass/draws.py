"""One batch's draws of fish and tonnes, summed by zone and, if asked, summarised by feature."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from carpgis.base.vocabulary import KG_PER_TONNE
from carpgis.biomass.batches import Batch, by_zone
from carpgis.biomass.features import CHANGE_SUMMARY, Describer, change_summary
from carpgis.biomass.kernel import Block, blocks, entries_of
from carpgis.biomass.loops import Entries, Floats, add_to_zones
from carpgis.biomass.merging import merged
from carpgis.biomass.sampler import Sampler
from carpgis.biomass.uncertainty import Sensitivity, batch_sensitivity
from carpgis.biomass.waters import UNITS, Stratum, densities
from carpgis.models.means import exact_means
from carpgis.models.posterior import Doubles

#: What each zone has besides its draws. `tonnes` is the mean, and weighs `extrapolated_t`.
TALLIES = ["area_ha", "harm_area_ha", "tonnes", "extrapolated_t", "surveys"]


@dataclass(frozen=True)
class Request:
    """What is wanted of each batch.

    With `features`, each is described too. With `quick`, small features are merged before they
    are drawn: the zones' means are kept exactly, and their intervals nearly.
    """

    harm_kg_ha: float
    features: bool = False
    quick: bool = False


@dataclass(frozen=True)
class Drawn:
    """For each zone of a batch: its draws of fish and of tonnes, and its `TALLIES`."""

    habitat: str
    zones: NDArray[np.int64]
    draws: Doubles
    tallies: Doubles
    features: pd.DataFrame | None = None
    changes: pd.DataFrame | None = None
    sensitivity: Sensitivity | None = None


# A model that runs away overflows here; the biomass stage then refuses it by name.
@np.errstate(over="ignore", invalid="ignore")
def draw_batch(batch: Batch, sampler: Sampler, request: Request) -> list[Drawn]:
    """Sum a batch into its zones on each of its dates. The last has the features' changes."""
    dated = [_OnDate(Stratum.of(rows, sampler), batch, request) for rows in batch.dated]
    first, rows = dated[0].stratum, batch.dated[0]
    # The published method floors its rates, so sums of them have no such simple form.
    if request.quick and first.links.juveniles_follow and not first.is_pinned:
        return [each.quickly() for each in dated]
    changes = np.empty((len(rows), len(CHANGE_SUMMARY)))
    is_compared = request.features and len(dated) == 2
    later = int(rows["date"].iloc[0] < batch.dated[-1]["date"].iloc[0])
    for found in densities([each.stratum for each in dated]):
        kg = [each.add(block) for each, block in zip(dated, found, strict=True)]
        later_kg, earlier_kg = kg[later], kg[later - 1]
        if is_compared and later_kg is not None and earlier_kg is not None:
            changes[found[0].rows] = change_summary(later_kg, earlier_kg)
    drawn = [each.drawn() for each in dated]
    if is_compared:
        table = rows[["key", "number"]].assign(**dict(zip(CHANGE_SUMMARY, changes.T, strict=True)))
        drawn[-1] = replace(drawn[-1], changes=table)
    return drawn


class _OnDate:
    """A batch on one of its dates."""

    def __init__(self, stratum: Stratum, batch: Batch, request: Request) -> None:
        self.stratum, self.zones, self.request = stratum, batch.zones, request
        self.means = exact_means(stratum.links, stratum.sampler.roots)
        self.hectares = batch.hectares(stratum.hectares)
        self.entries = entries_of(self.hectares)
        self.draws = np.zeros((len(self.zones), 2, stratum.sampler.draws))
        harm_kg_ha = request.harm_kg_ha if request.features else None
        self.describer = Describer(stratum, self.means, harm_kg_ha)

    def add(self, block: Block) -> Floats | None:
        """Take in a block of densities, and return what `Describer.see` does."""
        kg = self.describer.see(block)
        self.describer.count(block, self._add_to_zones(block, self.entries))
        return kg

    def drawn(self) -> Drawn:
        """The result of the blocks that were added."""
        drawn = self._tallied(self.describer.mean_totals[1])
        if not self.request.features:
            return drawn
        # Features are described in the pass whose first zone is the nation.
        sensitivity = batch_sensitivity(self.stratum, self.means, drawn.draws[0, 1])
        return replace(drawn, features=self.describer.table(), sensitivity=sensitivity)

    def quickly(self) -> Drawn:
        """The result of drawing small features as one."""
        stratum, merger = self.stratum, merged(self.stratum, self.means, self.hectares)
        sampler, starts = stratum.sampler, stratum.starts[merger.kept]
        kept_ha, merged_ha = entries_of(self.hectares[merger.kept]), entries_of(merger.hectares)
        for (block,) in blocks([stratum.links.take(merger.kept)], starts, sampler):
            self._add_to_zones(stratum.with_area_errors(block, starts), kept_ha)
        if merger.links:
            for (block,) in blocks([merger.links], stratum.starts[merger.leaders], sampler):
                self._add_to_zones(block, merged_ha)
        mean_kg = self.means.kg * (stratum.hectares @ stratum.multipliers.mean(axis=1))
        return self._tallied(mean_kg / KG_PER_TONNE)

    def _add_to_zones(self, block: Block, hectares: Entries) -> Doubles:
        multipliers, rows, draws = self.describer.multipliers, block.rows, block.draws
        return add_to_zones(
            self.draws, draws.start, block.values, multipliers, hectares, rows.start
        )

    def _tallied(self, mean_t: Doubles) -> Drawn:
        rows, flagged = self.stratum.rows, self.describer.extrapolation() != ""
        self.draws *= UNITS[:, 0]
        tallies = zone_tallies(self.hectares, rows, mean_t, flagged, self.request.harm_kg_ha)
        return Drawn(rows["habitat"].iloc[0], self.zones, self.draws, tallies)


def zone_tallies(
    hectares: sparse.csr_array,
    rows: pd.DataFrame,
    mean_t: Doubles,
    flagged: NDArray[np.bool_],
    harm: float,
) -> Doubles:
    """`TALLIES` for each zone, from each row's hectares in it. A survey counts in every zone that
    its feature reaches."""
    area_ha, whole_ha = by_zone(hectares).T, rows["area_ha"].to_numpy()
    t_ha = np.divide(mean_t, whole_ha, out=np.zeros(len(rows)), where=whole_ha > 0)
    by_area = np.column_stack(
        [np.ones(len(rows)), t_ha * KG_PER_TONNE > harm, t_ha, t_ha * flagged]
    )
    return np.column_stack([area_ha @ by_area, (area_ha > 0) @ rows["year_surveys"].to_numpy()])
