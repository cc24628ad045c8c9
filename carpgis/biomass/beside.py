"""Amounts that are reported beside the modelled total, and records to check it against."""

from collections.abc import Mapping, Sequence

import pandas as pd

from carpgis.base.errors import first_few
from carpgis.base.ledger import Ledger
from carpgis.base.lookup import positions
from carpgis.base.vocabulary import KG_PER_TONNE
from carpgis.biomass.quantiles import quantiles
from carpgis.biomass.zones import Drawable
from carpgis.settings.models import BiomassSettings


def beside_total(
    scenario_ha: Mapping[str, float], channel_ha: float | None, settings: BiomassSettings
) -> pd.DataFrame:
    """Channels and unsurveyed water at each scenario's density, and the fixed amounts."""
    waters = [(name, "scenario", area_ha) for name, area_ha in scenario_ha.items()]
    if channel_ha is not None:
        waters.insert(0, ("Irrigation channels", "channels", channel_ha))
    rows: list[tuple[object, ...]] = [
        (name, kind, scenario, area_ha, kg_ha, area_ha * kg_ha / KG_PER_TONNE)
        for name, kind, area_ha in waters
        for scenario, kg_ha in settings.scenarios_kg_ha.items()
    ]
    rows += [(name, "fixed", "", None, None, tonnes) for name, tonnes in settings.fixed_t.items()]
    numbers = ["area_ha", "density_kg_ha", "tonnes"]
    table = pd.DataFrame(rows, columns=["name", "kind", "scenario", *numbers])
    return table.astype(dict.fromkeys(numbers, float))


def dated_records(
    records: pd.DataFrame, first_date: str, known: Sequence[str] | None, ledger: Ledger
) -> pd.DataFrame:
    """The records with the month to check each in: its own, if `known` is None or has it."""
    months = records["date"].dt.strftime("%Y-%m").astype("str").fillna(first_date)
    if known is not None and (unknown := ~months.isin(known)).any():
        ledger.note(
            "warning",
            f"`method: published` estimates only `dates`, so recorded_biomass of "
            f"{first_few(sorted(months[unknown].unique()))} is checked against {first_date}. Add "
            "those months to `dates` to check each at its own.",
        )
        months = months.mask(unknown, first_date)
    return records.assign(date=months)


def against_records(records: pd.DataFrame, run: Drawable, ledger: Ledger) -> pd.DataFrame:
    """Whether each waterbody's recorded density lies in its 95% interval for that date.

    Several records of one waterbody and date are averaged, as the report did for Moira Lake.
    """
    records = records.assign(key="waterbody:" + records["feature_id"].astype("str"))
    means = (
        records.sort_values("name")
        .groupby(["key", "feature_id", "date"], as_index=False)
        .agg(name=("name", "first"), recorded_kg_ha=("density_kg_ha", "mean"))
    )
    means["number"] = positions(means["key"], run.water["key"])
    found = []
    for date, own in means[means["number"] >= 0].groupby("date"):
        for rows, (_, tonnes) in run.feature_draws(str(date), own["number"]):
            is_wet = rows["area_ha"].to_numpy() > 0
            kg_ha = tonnes[is_wet] * KG_PER_TONNE / rows[["area_ha"]].to_numpy()[is_wet]
            ends = zip(kg_ha.mean(axis=1), *quantiles(kg_ha, ("lower", "upper")).T, strict=True)
            found += [(k, date, *e) for k, e in zip(rows["key"][is_wet], ends, strict=True)]
    numbers = ["density_kg_ha", "lower_kg_ha", "upper_kg_ha"]
    estimates = pd.DataFrame(found, columns=["key", "date", *numbers])
    table = means.merge(
        estimates.astype({"key": "str", "date": "str"} | dict.fromkeys(numbers, float)), "left"
    )
    unknown = table["density_kg_ha"].isna()
    reason = "no modelled waterbody with water then has this id"
    ledger.exclude("recorded_biomass", table.loc[unknown, "feature_id"], reason)
    table["inside"] = table["recorded_kg_ha"].between(table["lower_kg_ha"], table["upper_kg_ha"])
    return table.loc[~unknown, ["feature_id", "name", "recorded_kg_ha", *numbers, "inside", "date"]]
