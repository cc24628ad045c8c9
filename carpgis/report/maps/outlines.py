"""Many geometries as a few Matplotlib paths, which draw far faster than one path each."""

from dataclasses import dataclass

import numpy as np
import shapely
from matplotlib.path import Path
from numpy.typing import NDArray

#: Agg refuses a path that is too intricate.
_POINTS_IN_A_PATH = 50_000


@dataclass(frozen=True)
class Outlines:
    """The points of lines or of polygons' rings, and the number of the shape that each is from."""

    points: NDArray
    codes: NDArray
    owner: NDArray

    @classmethod
    def of(cls, shapes: NDArray, *, filled: bool) -> "Outlines":
        """Trace polygons if `filled`, and otherwise lines."""
        parts, owner = shapely.get_parts(shapes, return_index=True)
        if filled:
            # A hole is left unpainted only if it winds the other way.
            parts, polygon = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
            owner = owner[polygon]
        points, part = shapely.get_coordinates(parts, return_index=True)
        codes = np.full(len(points), Path.LINETO, dtype=Path.code_type)
        if filled:
            codes[np.diff(part, append=-1) != 0] = Path.CLOSEPOLY
        codes[np.diff(part, prepend=-1) != 0] = Path.MOVETO
        return cls(points, codes, owner[part])

    def paths(self, keep: NDArray | slice = slice(None)) -> list[Path]:
        """Paths through all the points, or through those to `keep`."""
        points, codes, owner = self.points[keep], self.codes[keep], self.owner[keep]
        cuts = np.unique(np.searchsorted(owner, owner[::_POINTS_IN_A_PATH]))[1:]
        pieces = zip(np.split(points, cuts), np.split(codes, cuts), strict=True)
        return [Path(*piece) for piece in pieces if len(piece[0])]

    def by_class(self, classes: NDArray) -> tuple[list[Path], list[int]]:
        """Paths of the shapes whose class is not negative, lowest first, and each path's class."""
        of_point = classes.astype(np.int8)[self.owner]
        found = [
            (path, number)
            for number in np.unique(classes[classes >= 0]).tolist()
            for path in self.paths(np.flatnonzero(of_point == number))
        ]
        return [path for path, _ in found], [number for _, number in found]
