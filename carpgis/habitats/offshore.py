"""The offshore part of lakes, estuaries and storages."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from carpgis.base.errors import first_few
from carpgis.base.ledger import Ledger
from carpgis.base.parallel import Executor
from carpgis.habitats.geometry import (
    NEGLIGIBLE,
    meeting_pairs,
    polygon_parts,
    shapes_of,
    with_partners,
)
from carpgis.habitats.waterbodies import circle_radius_m
from carpgis.io.rasters import Tiles, wet_summary
from carpgis.settings.habitats import HabitatSettings

#: A storage's offshore share is read from the raster when that shows this much of it.
_ENOUGH_COVER = 0.5

#: Buffering a ragged outline whole gets slow past this many vertices, so it is done in stretches.
_RAGGED_VERTICES = 5_000
_STRETCH_VERTICES = 32

_BLOCK = 100
_LABEL = "Finding offshore water"


def find_offshore(
    bodies: GeoDataFrame,
    tiles: Tiles | None,
    settings: HabitatSettings,
    executor: Executor,
    ledger: Ledger,
) -> pd.DataFrame:
    """By key, kept waterbodies' `offshore_ha`, `offshore_source` and `core` (a polygon or None)."""
    bodies = bodies.reset_index(drop=True)
    open_water, outlined = bodies["habitat"] != "wetland", bodies["drawn_ha"] > 0
    is_storage = bodies["habitat"] == "storage"
    by_raster = _raster_shares(bodies[is_storage & outlined], tiles, settings, executor)
    from_raster = bodies.index.isin(by_raster.index)

    cores = np.full(len(bodies), None, dtype=object)
    water = (open_water & outlined).to_numpy()
    cores[water] = _cores(shapes_of(bodies)[water], ~from_raster[water], settings, executor)
    share = (shapely.area(cores) / bodies.area).fillna(by_raster)
    circles = open_water & ~outlined
    inner = (1 - settings.littoral_m / circle_radius_m(bodies["area_ha"])).clip(lower=0)
    share = share.mask(circles, inner**2).fillna(0).clip(upper=1)

    if len(fallbacks := bodies["id"][is_storage & ~from_raster]):
        ledger.note(
            "skipped",
            f"{len(fallbacks):,} storages have no `water_frequency` cover, so their offshore zone "
            f"starts {settings.littoral_m:g} m from shore, as in lakes: {first_few(fallbacks)}.",
        )
    if circles.any():
        ledger.note(
            "assumption",
            f"{circles.sum():,} lakes, storages and estuaries are given as points. Each is taken "
            "to be a circle, which has the least littoral water that its area allows.",
        )
    source = np.select(
        [~open_water, from_raster, circles, is_storage],
        ["none", "water frequency", "circle of equal area", "shore distance (no raster cover)"],
        "shore distance",
    )
    found = {"offshore_ha": bodies["area_ha"] * share, "offshore_source": source, "core": cores}
    return pd.DataFrame(found).set_index(bodies["key"])


def _raster_shares(
    storages: GeoDataFrame, tiles: Tiles | None, settings: HabitatSettings, executor: Executor
) -> pd.Series:
    if tiles is None or storages.empty:
        return pd.Series(dtype=float)
    wetness = wet_summary(storages.geometry, tiles, settings.storage_offshore_frequency, executor)
    return wetness["share_over"][wetness["cover"] >= _ENOUGH_COVER]


def _cores(
    water: np.ndarray, wanted: np.ndarray, settings: HabitatSettings, executor: Executor
) -> np.ndarray:
    """The part of each wanted polygon that is far from any shore, or None."""
    # An edge shared with other open water is no shore. Cutting an overlap can leave a hairline
    # between the two, so neighbours are those within a hair's breadth.
    littoral_m = settings.littoral_m
    joined = np.union1d(*meeting_pairs(water, NEGLIGIBLE))
    pairs = shapely.STRtree(water[joined]).query(water[joined], "dwithin", littoral_m)
    body, partner = joined[pairs]
    joint_area_m2 = shapely.area(water)
    joint_area_m2[joined] = np.bincount(body, joint_area_m2[partner], len(water))[joined]
    possible = wanted & (joint_area_m2 > np.pi * littoral_m**2)

    cores = np.full(len(water), None, dtype=object)
    alone = np.setdiff1d(np.flatnonzero(possible), joined)
    blocks = [alone[start : start + _BLOCK] for start in range(0, len(alone), _BLOCK)]
    eroded = executor.map(
        _eroded, (water[block] for block in blocks), littoral_m, label=_LABEL, total=len(blocks)
    )
    for block, found in zip(blocks, eroded, strict=True):
        cores[block] = found
    body, partner = body[possible[body]], partner[possible[body]]
    called, found = with_partners(
        _joint_core, water, body, water[partner], executor, littoral_m, label=_LABEL
    )
    cores[called] = found
    parts, owners = polygon_parts(cores)
    gathered = np.full(len(water), None, dtype=object)
    return shapely.multipolygons(parts, indices=owners, out=gathered) if len(parts) else gathered


def _joint_core(
    polygon: shapely.Geometry, joined: np.ndarray, littoral_m: float
) -> shapely.Geometry:
    """The polygon's part of the core of all the water that is joined to it."""
    window = polygon.envelope.buffer(2 * littoral_m, join_style="mitre")
    nearby = shapely.buffer(shapely.intersection(joined, window), NEGLIGIBLE, quad_segs=1)
    (core,) = _eroded(np.array([shapely.union_all(nearby)]), littoral_m + NEGLIGIBLE)
    return core.intersection(polygon)


def _eroded(polygons: np.ndarray, distance_m: float) -> np.ndarray:
    """The part of each polygon that is over a distance from its outline; it may be empty."""
    cores = np.empty(len(polygons), dtype=object)
    ragged = shapely.get_num_coordinates(polygons) > _RAGGED_VERTICES
    cores[ragged] = [_eroded_in_stretches(polygon, distance_m) for polygon in polygons[ragged]]
    # Two half steps come to the same, but their outlines cross themselves less, so are quicker.
    halfway = shapely.buffer(polygons[~ragged], -distance_m / 2, quad_segs=16)
    cores[~ragged] = shapely.buffer(halfway, -distance_m / 2, quad_segs=16)
    return cores


def _eroded_in_stretches(polygon: shapely.Geometry, distance_m: float) -> shapely.Geometry:
    stretches = [
        shapely.LineString(shore[start : start + _STRETCH_VERTICES + 1])
        for shore in map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(polygon)))
        for start in range(0, len(shore) - 1, _STRETCH_VERTICES)
    ]
    return polygon.difference(shapely.union_all(shapely.buffer(stretches, distance_m)))
