"""Operations on arrays of geometries, written to scale with the number of features."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from carpgis.base.parallel import Executor, in_pieces

#: What is left of a feature is rounding error when it is under this many metres or square metres.
NEGLIGIBLE = 0.01

_BLOCK = 500
_MOST_VERTICES = 256
_SMALLEST_PIECE_M = 100.0


def shapes_of(*frames: pd.DataFrame | None) -> np.ndarray:
    """The geometries of the layers that exist, as one new array."""
    arrays = [np.asarray(frame["geometry"].array) for frame in frames if frame is not None]
    return np.concatenate([np.empty(0, dtype=object), *arrays])


def anchors(shapes: np.ndarray) -> np.ndarray:
    """A point on each shape: halfway along a line, or well inside a polygon."""
    return np.concatenate(in_pieces(_anchors, shapes))


def _anchors(shapes: np.ndarray) -> np.ndarray:
    lines = shapely.get_dimensions(shapes) == 1
    points = np.empty(len(shapes), dtype=object)
    points[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
    points[~lines] = shapely.point_on_surface(shapes[~lines])
    return points


def near(shapes: np.ndarray, others: np.ndarray, distance_m: float = 0) -> np.ndarray:
    """Whether each shape is within a distance of any of the others."""
    # The others are the query because a query's geometries get prepared, and theirs may be huge.
    tree = shapely.STRtree(shapes)
    if distance_m:
        _, found = tree.query(others, predicate="dwithin", distance=distance_m)
    else:
        _, found = tree.query(others, predicate="intersects")
    return np.bincount(found, minlength=len(shapes)) > 0


def grown_boxes(bounds: np.ndarray, margin_m: float) -> np.ndarray:
    """Boxes that reach a margin beyond the given bounds."""
    return shapely.box(*(bounds + margin_m * np.array([-1, -1, 1, 1])).T)


def meeting_pairs(polygons: np.ndarray, gap_m: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Positions `(earlier, later)` of the polygons that overlap or come within a gap."""
    earlier, later = shapely.STRtree(polygons).query(grown_boxes(shapely.bounds(polygons), gap_m))
    earlier, later = earlier[earlier < later], later[earlier < later]
    vertices = shapely.get_num_coordinates(polygons)
    swap = vertices[earlier] < vertices[later]
    detailed, plain = np.where(swap, later, earlier), np.where(swap, earlier, later)
    # Copies are prepared, since another thread may be using the polygons themselves.
    distinct, places = np.unique(detailed, return_inverse=True)
    copies = shapely.force_2d(polygons[distinct])
    shapely.prepare(copies)
    meet = shapely.dwithin(copies[places], polygons[plain], gap_m)
    return earlier[meet], later[meet]


def with_partners(
    function: Callable[..., Any],
    shapes: np.ndarray,
    positions: np.ndarray,
    partners: np.ndarray,
    executor: Executor,
    *shared: Any,
    label: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Call `function(shape, its partners, *shared)` for each shape that has partners.

    `partners[i]` belongs to `shapes[positions[i]]`. Returns the positions called and the results.
    """
    order = np.argsort(positions, kind="stable")
    called, starts = np.unique(positions[order], return_index=True)
    tasks = list(zip(shapes[called], np.split(partners[order], starts)[1:], strict=True))
    blocks = [tasks[start : start + _BLOCK] for start in range(0, len(tasks), _BLOCK)]
    done = executor.map(_call_each, blocks, function, *shared, label=label, total=len(blocks))
    results = np.empty(len(called), dtype=object)
    results[:] = [result for block in done for result in block]
    return called, results


def _call_each(tasks: list[tuple], function: Callable[..., Any], *shared: Any) -> list:
    return [function(shape, partners, *shared) for shape, partners in tasks]


def without(shapes: np.ndarray, polygons: np.ndarray, executor: Executor) -> np.ndarray:
    """Each shape less whatever lies in the polygons."""
    cutters, targets = shapely.STRtree(shapes).query(polygons, predicate="intersects")
    return _cut(shapes, targets, polygons[cutters], executor)


def disjoint(polygons: np.ndarray, executor: Executor) -> np.ndarray:
    """Each polygon less those before it, so that no place is in two."""
    earlier, later = meeting_pairs(polygons)
    # Most neighbours only share an edge, which is far quicker to test than to subtract.
    overlap = ~shapely.touches(polygons[earlier], polygons[later])
    return _cut(polygons, later[overlap], polygons[earlier[overlap]], executor)


def _cut(
    shapes: np.ndarray, targets: np.ndarray, cutters: np.ndarray, executor: Executor
) -> np.ndarray:
    cut, rests = with_partners(
        _difference, shapes, targets, cutters, executor, label="Counting water once"
    )
    result = shapes.copy()
    result[cut] = rests
    return result


def _difference(shape: shapely.Geometry, cutters: np.ndarray) -> shapely.Geometry:
    rest = shapely.difference(shape, shapely.union_all(cutters))
    is_line = shapely.get_dimensions(shape) == 1
    size = shapely.length if is_line else shapely.area
    if size(shape) - size(rest) < NEGLIGIBLE:
        return shape
    parts = shapely.get_parts(rest)
    parts = parts[size(parts) >= NEGLIGIBLE]
    if len(parts) == 1:
        return parts[0]
    return shapely.MultiLineString(list(parts)) if is_line else shapely.MultiPolygon(list(parts))


def polygon_parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The single polygons in the shapes, and the position of the shape that each came from."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    has_area = shapely.area(parts) > 0
    return parts[has_area], owners[has_area]


def subdivided(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halve polygons until each piece is simple. Returns pieces, and their polygons' positions."""
    pieces, owners = polygon_parts(polygons)
    finished = []
    while True:
        bounds = shapely.bounds(pieces)
        extent = bounds[:, 2:] - bounds[:, :2]
        large = shapely.get_num_coordinates(pieces) > _MOST_VERTICES
        large &= extent.max(axis=1) > _SMALLEST_PIECE_M
        finished.append((pieces[~large], owners[~large]))
        if not large.any():
            all_pieces, all_owners = zip(*finished, strict=True)
            return np.concatenate(all_pieces), np.concatenate(all_owners)
        halves = shapely.intersection(np.tile(pieces[large], 2), _half_boxes(bounds[large]))
        pieces, half = polygon_parts(halves)
        owners = np.tile(owners[large], 2)[half]


def _half_boxes(bounds: np.ndarray) -> np.ndarray:
    rows = np.arange(len(bounds))
    axis = (bounds[:, 2:] - bounds[:, :2]).argmax(axis=1)
    lower, upper = bounds.copy(), bounds.copy()
    lower[rows, axis + 2] = upper[rows, axis] = (bounds[rows, axis] + bounds[rows, axis + 2]) / 2
    return shapely.box(*np.concatenate([lower, upper]).T)
