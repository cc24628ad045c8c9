"""How wet each polygon is, from a raster of wet frequency."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from carpgis.base import limits
from carpgis.base.errors import InputError, Problems
from carpgis.base.parallel import Executor, slices
from carpgis.io.files import existing
from carpgis.io.mosaics import ListedTile, find_tiles
from carpgis.io.projection import reprojected
from carpgis.io.tiles import NAME, Reader, Tiles, check_proj, describe_tile, on_one_grid
from carpgis.settings.source import RasterSource

#: The side of the largest window that is read, in cells. It bounds the memory of one task.
BLOCK_CELLS = 512
#: A task's blocks come from a band of this many rows of them, and so lie in few tiles.
_BLOCKS_IN_A_TASK, _ROWS_IN_A_BAND = 32, 4


@dataclass(frozen=True)
class _Block:
    """A window as left, top, right and bottom, and the shapes that may reach it, in cells."""

    window: tuple[int, int, int, int]
    members: np.ndarray
    shapes: np.ndarray


@dataclass(frozen=True)
class _Tally:
    """For a block's members: counts of all cells, those with data and those over the threshold."""

    members: np.ndarray
    counts: np.ndarray
    wettest: np.ndarray
    under_point: np.ndarray
    wettest_in_window: float


def open_tiles(source: RasterSource) -> Tiles:
    """Find and check a raster's tiles. No file stays open, so the result can go to a cluster."""
    check_proj()
    listing: dict[Path, ListedTile] = {}
    for path in source.path:
        found = find_tiles(existing(path, NAME))
        if not found:
            raise InputError(f"{NAME} ({path}): the folder holds no .tif files. Check its `path`.")
        listing |= {listed.path: listed for listed in found}
    limits.TILES.check(len(listing), NAME)
    problems, tiles = Problems(), []
    for path in sorted(listing):
        if len(problems.found) < 5:  # one fault is usually that of every tile
            with problems.caught():
                tiles.append(describe_tile(listing[path], source))
    problems.raise_any()
    return on_one_grid(tiles, source.always_wet)


def wet_summary(
    polygons: gpd.GeoSeries, tiles: Tiles, threshold: float, executor: Executor
) -> pd.DataFrame:
    """Summarise the cells whose centres lie in each polygon.

    A polygon that holds no centre takes the cell under a point on it. Polygons may overlap.

    Returns
    -------
    DataFrame
        With the polygons' index: `wettest` (0 to 1), `share_over` (of the cells with data, those
        wet more often than `threshold`), both NaN without data; and `cover` (cells with data).
    """
    shapes = reprojected(polygons.to_numpy(), CRS(polygons.crs), CRS(tiles.crs))
    blocks = list(_blocks(shapely.transform(shapes, tiles.to_cells), tiles))
    counts = np.zeros((3, len(shapes)))
    wettest, under_point = np.full((2, len(shapes)), np.nan)
    highest = 0.0
    tasks = [blocks[part] for part in slices(len(blocks), _BLOCKS_IN_A_TASK)]
    done = executor.map(
        _tallies, tasks, tiles, threshold, label="Water frequency", total=len(tasks)
    )
    for tally in chain.from_iterable(done):
        counts[:, tally.members] += tally.counts
        np.fmax.at(wettest, tally.members, tally.wettest)
        np.fmax.at(under_point, tally.members, tally.under_point)
        highest = max(highest, tally.wettest_in_window)
    if tiles.always_wet >= 100 and 0 < highest * tiles.always_wet <= 1:
        raise InputError(
            f"{NAME} ({tiles.tiles[0].path}): `always_wet` is {tiles.always_wet:g}, but no cell "
            "near water is over 1. Remove `always_wet`."
        )
    small = counts[0] == 0
    wettest[small] = under_point[small]
    counts[:, small] = np.ones(small.sum()), wettest[small] >= 0, wettest[small] > threshold
    cells, seen, over = counts
    share_over = np.divide(over, seen, out=np.full(len(seen), np.nan), where=seen > 0)
    summary = {"wettest": wettest, "share_over": share_over, "cover": seen / cells}
    return pd.DataFrame(summary, index=polygons.index)


def _runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For items that each repeat some times: which item each repeat is, and its number."""
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (np.cumsum(counts) - counts)[item]


def _blocks(shapes: np.ndarray, tiles: Tiles) -> Iterator[_Block]:
    """Group shapes by the blocks that their bounds reach; a large one is in several."""
    bounds = np.floor(shapely.bounds(shapes))
    near = (
        np.isfinite(bounds).all(axis=1)
        & (bounds[:, 2:] >= tiles.extents[:, :2].min(axis=0)).all(axis=1)
        & (bounds[:, :2] < tiles.extents[:, 2:].max(axis=0)).all(axis=1)
    )
    if not near.any():
        return
    sides = bounds[near, 2:] - bounds[near, :2] + 1
    limits.POLYGON_CELLS.check(int(sides.prod(axis=1).max()), NAME)
    first, last = np.hsplit((bounds[near] // BLOCK_CELLS).astype("int64"), 2)
    spans = last - first + 1
    item, number = _runs(spans.prod(axis=1))
    down, across = np.divmod(number, spans[item, 0])
    pairs = pd.DataFrame({"row": first[item, 1] + down, "column": first[item, 0] + across})
    numbers = np.flatnonzero(near)
    keys = [pairs["row"] // _ROWS_IN_A_BAND, "column", "row"]
    for (_, column, row), positions in pairs.groupby(keys).indices.items():
        members = numbers[item[positions]]
        corner = np.array([column, row]) * BLOCK_CELLS
        left, top = np.maximum(bounds[members, :2].min(axis=0), corner)
        right, bottom = np.minimum(bounds[members, 2:].max(axis=0) + 1, corner + BLOCK_CELLS)
        yield _Block((int(left), int(top), int(right), int(bottom)), members, shapes[members])


def _spans(block: _Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The runs of cells inside each shape: its number, and start and stop in the flat window.

    Each row of centres is inside a shape between its first and second crossing of the outline,
    its third and fourth, and so on. Unlike burning shapes into a grid, this lets them overlap.
    """
    left, top, right, bottom = block.window
    parts, shape_of_part = shapely.get_parts(block.shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    x, y = points.T
    next_row = np.clip(np.ceil(y - 0.5), top, bottom).astype("int64")
    edge, number = _runs(np.abs(np.diff(next_row)) * (np.diff(ring) == 0))
    row = np.minimum(next_row[edge], next_row[edge + 1]) + number
    along = (row + 0.5 - y[edge]) / (y[edge + 1] - y[edge])
    column = np.clip(np.floor(x[edge] + along * (x[edge + 1] - x[edge]) + 0.5), left, right)
    crossing = (row - top) * (right - left) + column.astype("int64") - left
    shape = shape_of_part[part_of_ring[ring[edge]]]
    order = np.lexsort((crossing, shape))
    shape, start, stop = shape[order][::2], crossing[order][::2], crossing[order][1::2]
    filled = stop > start
    return shape[filled], start[filled], stop[filled]


def _tallies(blocks: list[_Block], tiles: Tiles, threshold: float) -> list[_Tally]:
    with closing(Reader(tiles)) as reader:
        return [_tally(block, reader.read(*block.window), threshold) for block in blocks]


def _tally(block: _Block, grid: np.ndarray, threshold: float) -> _Tally:
    left, top, right, bottom = block.window
    flat = np.append(grid.ravel(), np.nan)
    shape, start, stop = _spans(block)
    size = len(block.shapes)
    # reduceat also scans from each stop to the next start; in this order those gaps are short.
    order = np.argsort(start)
    shape, ends = shape[order], np.column_stack([start, stop])[order]
    counts = [np.bincount(shape, ends[:, 1] - ends[:, 0], size)]
    for flags in (flat >= 0, flat > threshold):
        in_run = np.add.reduceat(flags, ends.ravel(), dtype="int32")[::2]
        counts.append(np.bincount(shape, in_run, size))
    wettest, under_point = np.full((2, size), np.nan)
    np.fmax.at(wettest, shape, np.fmax.reduceat(flat, ends.ravel())[::2])
    small = np.flatnonzero(counts[0] == 0)
    x, y = np.floor(shapely.get_coordinates(shapely.point_on_surface(block.shapes[small]))).T
    here = (x >= left) & (x < right) & (y >= top) & (y < bottom)
    under_point[small[here]] = grid[(y[here] - top).astype(int), (x[here] - left).astype(int)]
    highest = float(np.fmax.reduce(flat, initial=0))
    return _Tally(block.members, np.array(counts), wettest, under_point, highest)
