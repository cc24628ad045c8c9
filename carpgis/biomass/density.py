"""From links of efCPUE to links of littoral density, by the conversion of the rows' group.

Where a group has no abundance records, its factor multiplies every row alike. It then waits until
after the sums, and the links stay on the scale of efCPUE.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from carpgis.biomass.sampler import Sampler
from carpgis.calibration.factors import DRIFT_SD, OWN_SD, Taught
from carpgis.models.links import links_on
from carpgis.models.posterior import JUVENILES, MASS, RATE, Link, Links
from carpgis.stats.root import widened


def rate_links(rows: pd.DataFrame, sampler: Sampler) -> Links:
    """The links of efCPUE, for prepared rows of one stratum and date."""
    first = rows.iloc[0]
    return links_on(rows, sampler.posteriors[first["kind"]], first["year"], first["month"])


def density_links(links: Links, rows: pd.DataFrame, sampler: Sampler) -> Links:
    """The same rows' links, with each feature's own factor and whatever records have taught."""
    kind, group = rows[["kind", "conversion_group"]].iloc[0]
    if sampler.posteriors[kind].method == "published":
        return links
    rate, taught = links.responses[RATE], sampler.calibration.groups.get(group)
    # A calibration site is measured once, so the sites' scatter is own factors and drift together.
    added = np.square([OWN_SD, DRIFT_SD, 0])
    added *= sampler.calibration.residual_sd**2 / added.sum()
    converted, shift = rate, np.zeros(len(rows))
    if taught:
        added = np.square([taught.own_sd, taught.drift_sd, 0])
        converted, shift = _taught(rate, rows, taught, sampler)
    shift -= added.sum() / 2
    own_sds = np.sqrt(converted.own_sds**2 + added)
    mass = links.responses[MASS]
    # Where a water holds more fish than its catch rate says, they are smaller too. But a surveyed
    # water's fish have been seen, and their mean mass stays what it was found to be.
    kept_mean = (
        mass.mean - ((1 + links.coupling) ** 2 - 1) * added.sum() / 2 * rows["surveyed"].to_numpy()
    )
    responses = {
        **links.responses,
        RATE: replace(converted, mean=rate.mean + shift, own_sds=own_sds),
        MASS: replace(mass, mean=kept_mean),
    }
    if juveniles := links.responses.get(JUVENILES):
        responses[JUVENILES] = replace(juveniles, mean=juveniles.mean + shift)
    return replace(links, responses=responses)


def _taught(
    rate: Link, rows: pd.DataFrame, taught: Taught, sampler: Sampler
) -> tuple[Link, np.ndarray]:
    """The rate's errors as errors of density, and the log of fish a hectare over fish an hour."""
    group = rows["conversion_group"].iloc[0]
    terms = np.column_stack(
        [
            np.ones(len(rows)),
            np.clip(rate.mean - taught.log_rate, *taught.rate_reach),
            np.clip(rows["log_area"] - taught.log_area, *taught.area_reach),
        ]
    )
    shift = terms @ [sampler.calibration.factors[group].log_mean, taught.slope - 1, taught.size]
    name, first = sampler.taught_columns[group]
    columns = np.tile(first + np.arange(3), len(rows))
    shape = (len(rows), len(sampler.roots[name].dense))
    own = sparse.csr_array((terms.ravel(), columns, 3 * np.arange(len(rows) + 1)), shape)
    designs = {**rate.designs, name: taught.slope * widened(rate.designs[name], shape[1]) + own}
    return replace(rate, designs=designs, own_sds=abs(taught.slope) * rate.own_sds), shift
