"""Tables of totals: draws are summed first and summarised last."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from carpgis.base.vocabulary import HABITATS, KG_PER_TONNE, RIVER_HABITATS, WATERBODY_HABITATS
from carpgis.biomass.quantiles import QUANTILES, quantiles
from carpgis.biomass.sums import Sums
from carpgis.models.posterior import Doubles

ALL = "all"
HABITAT_GROUPS = {
    ALL: HABITATS,
    "river": RIVER_HABITATS,
    "waterbody": WATERBODY_HABITATS,
    **{habitat: (habitat,) for habitat in HABITATS},
}
FISH_COLUMNS = ["mean_fish", "median_fish", "lower_fish", "upper_fish"]
#: The columns that every release has begun its totals with.
FIRST_COLUMNS = [
    *("date", "level", "zone", "habitat", "area_ha", "mean_t", "median_t", "lower_t", "upper_t"),
    *("density_kg_ha", "extrapolated_share", "harm_area_ha", "unmodelled_ha"),
]
TOTALS_COLUMNS = [*FIRST_COLUMNS, *FISH_COLUMNS, "surveys"]
CHANGES_COLUMNS = [
    *("date", "baseline", "level", "zone", "habitat"),
    *("mean_t", "lower_t", "upper_t", "p_increase", "p_fall"),
]


def unmodelled_areas(members: pd.DataFrame, water: pd.DataFrame) -> dict[tuple[int, str], float]:
    """By zone and habitat, the hectares of the members that are not `modelled`."""
    members = members[~water["modelled"].to_numpy()[members["number"]]]
    own = water.iloc[members["number"]].set_axis(members.index)
    littoral_ha = (own["area_ha"] - own["offshore_ha"]) * members["littoral_share"]
    area_ha = littoral_ha + own["offshore_ha"] * members["offshore_share"]
    return area_ha.groupby([members["zone"], own["habitat"]]).sum().to_dict()


def total_rows(
    names: Mapping[int, tuple[str, str]], sums: Sums, unmodelled: Mapping[tuple[int, str], float]
) -> Iterator[dict[str, object]]:
    """A row for each zone (its number: level and name), and each habitat that it has."""
    known: dict[tuple[object, ...], dict[str, float]] = {}
    for zone, labels, habitats in _groups(names, sums):
        tally, held = sums.tally(zone, habitats), [h for h in habitats if (zone, h) in sums.cells]
        if (zone, *held) not in known:
            fish, tonnes = sums.of(zone, held)
            known[zone, *held] = _summary(tonnes, "t") | _summary(fish, "fish")
        summary, area_ha = known[zone, *held], tally["area_ha"]
        yield (
            labels
            | summary
            | {
                "area_ha": area_ha,
                "density_kg_ha": summary["mean_t"] * KG_PER_TONNE / area_ha if area_ha else np.nan,
                "extrapolated_share": tally["tonnes"] and tally["extrapolated_t"] / tally["tonnes"],
                "harm_area_ha": tally["harm_area_ha"],
                "unmodelled_ha": sum((unmodelled.get((zone, each), 0.0) for each in habitats), 0.0),
                "surveys": round(tally["surveys"]),
            }
        )


def change_rows(
    names: Mapping[int, tuple[str, str]], later: Sums, earlier: Sums
) -> Iterator[dict[str, object]]:
    """Differences draw by draw, so that the errors that both dates share do not hide a change."""
    for zone, labels, habitats in _groups(names, later):
        change = later.of(zone, habitats)[1] - earlier.of(zone, habitats)[1]
        chances = {"p_increase": np.mean(change > 0), "p_fall": np.mean(change < 0)}
        yield labels | chances | _summary(change, "t")


def _groups(
    names: Mapping[int, tuple[str, str]], sums: Sums
) -> Iterator[tuple[int, dict[str, object], tuple[str, ...]]]:
    for zone, (level, name) in names.items():
        for group, habitats in HABITAT_GROUPS.items():
            if group == ALL or any((zone, habitat) in sums.cells for habitat in habitats):
                yield zone, {"level": level, "zone": name, "habitat": group}, habitats


def _summary(draws: Doubles, unit: str) -> dict[str, float]:
    values = [draws.mean(), *quantiles(draws)]
    return {
        f"{name}_{unit}": float(v) for name, v in zip(["mean", *QUANTILES], values, strict=True)
    }
