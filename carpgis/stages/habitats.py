"""The habitats stage: layers in; the features that hold carp, and their zone shares, out."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import pandas as pd
from geopandas import GeoDataFrame

from carpgis.base.errors import InputError, Problems
from carpgis.base.ledger import Ledger
from carpgis.base.lookup import among
from carpgis.columns import INPUT_COLUMNS
from carpgis.habitats.classes import add_storages, classify, has_class
from carpgis.habitats.features import find_habitat
from carpgis.habitats.inputs import Layers, forced_actions, join_attributes
from carpgis.habitats.left_out import find_left_out, lenient, removed_rows
from carpgis.habitats.shares import share_table, zone_table
from carpgis.io.rasters import open_tiles
from carpgis.io.tables import read_table
from carpgis.io.vectors import Shape, read_vector, read_zones
from carpgis.stages.context import Context

_POLYGON_INPUTS = (
    *("river_polygons", "waterholes", "waterhole_country", "waterholes_mapped", "floodplain"),
    *("carp_range", "override_areas", "regions", "basins", "scenario_areas"),
)
_DTYPES = {"id": "str", "text": "str", "number": "float64", "boolean": "boolean"}


def run(context: Context) -> None:
    """Write features, offshore, zones, shares, left_out and left_out_shares, each as Parquet."""
    settings, ledger, problems = context.settings, context.ledger, Problems()
    layers = _read_layers(context, problems)
    removed = _read_removed(context, layers)
    layers, removed = _with_overrides(layers, removed, context, problems)
    levels = {}
    for level, source in settings.zones.items():
        with problems.caught():
            levels[level] = read_zones(source, f"zones.{level}", ledger, crs=settings.crs)
    problems.raise_any()

    executor = context.executor
    habitat = find_habitat(layers, settings.habitats, executor, ledger)
    if habitat.features.empty:
        raise _no_habitat(ledger)
    left_out = find_left_out(removed, layers, habitat.features, settings.habitats, executor)
    # Frees the outlines that failed the rules, before writing doubles the rest.
    del layers, removed
    zones = zone_table(levels, settings.crs, ledger)
    shares, _ = ledger.side_by_side(
        partial(share_table, habitat.features, habitat.offshore, zones, executor),
        lambda _: habitat.features.to_parquet(context.folder / "features.parquet", index=False),
    )
    tables = {
        "offshore": habitat.offshore,
        "zones": zones,
        "shares": shares,
        "left_out": left_out,
        "left_out_shares": share_table(left_out, habitat.offshore[:0], zones, executor, Ledger()),
    }
    for name, table in tables.items():
        table.to_parquet(context.folder / f"{name}.parquet", index=False)


def _no_habitat(ledger: Ledger) -> InputError:
    reasons = Counter(reason for _, _, reason in ledger.exclusions).most_common(3)
    return InputError(
        "No river segment or waterbody is left as habitat ("
        + "; ".join(f"{count:,}: {reason}" for reason, count in reasons)
        + "). Check each layer's `keep` and CRS, and that `carp_range` covers them."
    )


def _read_layers(context: Context, problems: Problems) -> Layers:
    """Read every input. One with a problem is treated as absent, so the rest are still checked."""
    inputs = context.settings.inputs
    optional: dict[str, Any] = {
        name: _read(context, problems, name, "polygon") for name in _POLYGON_INPUTS
    }
    if inputs.water_frequency is not None:
        with problems.caught():
            optional["water_frequency"] = open_tiles(inputs.water_frequency)
    rivers = _keyed(_read_rivers(context, problems), "river")
    waterbodies = _keyed(_read_waterbodies(context, problems), "waterbody")
    return Layers(rivers, waterbodies, **optional)


def _read(context: Context, problems: Problems, name: str, *geometry: Shape) -> GeoDataFrame | None:
    source, crs = getattr(context.settings.inputs, name), context.settings.crs
    if source is None:
        return None
    with problems.caught():
        layer = read_vector(
            source, INPUT_COLUMNS[name], name, context.ledger, crs=crs, geometry=geometry
        )
        order = layer["id"] if "id" in layer else layer.geometry.to_wkb()
        return layer.iloc[order.argsort()].reset_index(drop=True)
    return None


def _no_rows(name: str, crs: str) -> GeoDataFrame:
    empty = {column.name: pd.Series(dtype=_DTYPES[column.type]) for column in INPUT_COLUMNS[name]}
    return GeoDataFrame(empty | {"row": pd.Series(dtype="int64")}, geometry=[], crs=crs)


def _keyed(features: GeoDataFrame, kind: str) -> GeoDataFrame:
    return features.assign(kind=kind, key=f"{kind}:" + features["id"], forced="")


def _read_rivers(context: Context, problems: Problems) -> GeoDataFrame:
    inputs = context.settings.inputs
    rivers = _with_attributes(_read(context, problems, "rivers", "line"), context, problems)
    if inputs.rivers is None:
        for name in ("river_attributes", "river_polygons", "waterholes"):
            if getattr(inputs, name):
                problems.add(f"inputs.{name} describes river segments, so it needs inputs.rivers.")
    return _no_rows("rivers", context.settings.crs) if rivers is None else rivers


def _with_attributes(
    rivers: GeoDataFrame | None, context: Context, problems: Problems
) -> GeoDataFrame | None:
    name, ledger = "river_attributes", context.ledger
    for source in context.settings.inputs.river_attributes:
        with problems.caught():
            table = read_table(source, INPUT_COLUMNS[name], name, ledger)
            if rivers is not None:
                file = source.path.name + (f" ({source.layer})" if source.layer else "")
                rivers = join_attributes(rivers, table, file, ledger)
    return rivers


def _read_waterbodies(context: Context, problems: Problems) -> GeoDataFrame:
    settings, ledger = context.settings, context.ledger
    rules, inputs = settings.habitats.anae_rules, settings.inputs
    waterbodies = classify(_no_rows("waterbodies", settings.crs), rules, "", ledger)
    layer = _read(context, problems, "waterbodies", "polygon", "point")
    if layer is not None and inputs.waterbodies:
        with problems.caught():
            waterbodies = classify(layer, rules, inputs.waterbodies.path.name, ledger)
    storages = _read(context, problems, "storages", "polygon")
    if storages is not None and inputs.storages:
        with problems.caught():
            waterbodies = add_storages(waterbodies, storages, inputs.storages.path.name, ledger)
    return waterbodies


def _read_removed(context: Context, layers: Layers) -> Layers:
    """The rivers and waterbodies that `keep` removes. No fault in them stops a run."""
    rules = context.settings.habitats.anae_rules
    rivers = _removed_from("rivers", layers.rivers, (1,), context)
    if len(rivers):
        rivers = _with_attributes(rivers, replace(context, ledger=Ledger()), Problems())
    bodies = _removed_from("waterbodies", layers.waterbodies, (0, 2), context)
    if not (known := has_class(bodies, rules)).all():
        context.ledger.note(
            "skipped",
            f"{(~known).sum():,} waterbodies that `keep` removes have no known class or area, so "
            "they are not in `unmodelled_ha`.",
        )
    bodies = classify(bodies[known].reset_index(drop=True), rules, "", Ledger())
    return Layers(_keyed(rivers, "river"), _keyed(bodies, "waterbody"))


def _removed_from(
    name: str, kept: GeoDataFrame, dimensions: tuple[int, ...], context: Context
) -> GeoDataFrame:
    source, crs = getattr(context.settings.inputs, name), context.settings.crs
    if source is None or not source.keep or kept.empty:
        return _no_rows(name, crs)
    columns, any_shape = INPUT_COLUMNS[name], get_args(Shape)
    try:
        unfiltered = source.model_copy(update={"keep": {}})
        whole = read_vector(
            unfiltered, lenient(columns), name, Ledger(), crs=crs, geometry=any_shape
        )
    except InputError as error:
        context.ledger.note(
            "skipped",
            f"The {name} that `keep` removes are not in `unmodelled_ha`, as they cannot be read. "
            f"{error.problems[0]}",
        )
        return _no_rows(name, crs)
    return removed_rows(whole, kept, columns, dimensions)


def _with_overrides(
    layers: Layers, removed: Layers, context: Context, problems: Problems
) -> tuple[Layers, Layers]:
    """Both with `forced` filled. What `keep` removes can be ruled out as water, but not back in."""
    if (source := context.settings.inputs.overrides) is None:
        return layers, removed
    with problems.caught():
        overrides = read_table(source, INPUT_COLUMNS["overrides"], "overrides", context.ledger)
        features, others = _ids_of(layers), _ids_of(removed)
        is_of_others = among(overrides["id"], others["id"]) & ~among(
            overrides["id"], features["id"]
        )
        ruled_out = is_of_others & (overrides["action"] == "exclude")
        actions = forced_actions(overrides[~ruled_out], features, source.path.name, context.ledger)
        keys = others["key"][among(others["id"], overrides["id"][ruled_out])].unique()
        return _forced(layers, actions), _forced(removed, pd.Series("exclude", keys))
    return layers, removed


def _ids_of(layers: Layers) -> pd.DataFrame:
    return pd.concat([each[["key", "kind", "id"]] for each in (layers.rivers, layers.waterbodies)])


def _forced(layers: Layers, actions: pd.Series) -> Layers:
    rivers, waterbodies = (
        layer.assign(forced=actions.reindex(layer["key"], fill_value="").to_numpy())
        for layer in (layers.rivers, layers.waterbodies)
    )
    return replace(layers, rivers=rivers, waterbodies=waterbodies)
