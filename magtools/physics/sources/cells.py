"""Bodies as six-sided cells, and the Gauss-Legendre points that stand for them.

A cell is the trilinear image of a cube, in (lon, lat, radius) or in Cartesian coordinates. Corners
may coincide, so prisms, slices of polygons and tetrahedra are all cells. Each axis is halved until
it is short beside the distance to the nearest station, and gets the fewest points that will do
(von Frese, Hinze, Braile and Luca, 1981, with subdivision).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from magtools.physics import geodesy
from magtools.physics.arrays import Bools, Floats, Ints

TOUCHING_KM = 1e-4
# The main field and the sphere's curvature must be nearly polynomial across a cell.
_LONGEST_KM = 1200.0
# One and two points along an axis serve up to these shares of the length that three serve.
_ORDER_LIMITS = (0.02, 0.25)


@dataclass(frozen=True)
class Cells:
    corners: Floats
    """(cells, 2, 2, 2, 3)."""

    body: Ints
    """Which body each belongs to."""

    spherical: bool = True
    least_order: int = 2
    """One point will do only where the cells are boxes."""

    @classmethod
    def prisms(cls, rows: Floats, bottom_km: Floats, top_km: Floats, body: Ints) -> Self:
        """Rows are south, north, then west and east along the south side and along the north."""
        corners = np.empty((len(rows), 2, 2, 2, 3))
        corners[..., 0] = rows[:, 2:].reshape(-1, 2, 2, 1)
        corners[..., 1] = rows[:, :2].reshape(-1, 2, 1, 1)
        corners[..., 2] = np.column_stack([bottom_km, top_km]).reshape(-1, 1, 1, 2)
        return cls(corners, body)

    @classmethod
    def tetrahedra(cls, vertices_km: Floats, body: Ints) -> Self:
        collapsed = np.array([[[0, 1], [2, 2]], [[3, 3], [3, 3]]])
        return cls(vertices_km[:, collapsed], body, spherical=False, least_order=3)

    def __len__(self) -> int:
        return len(self.body)

    def __getitem__(self, rows: slice | Bools) -> Self:
        return replace(self, corners=self.corners[rows], body=self.body[rows])

    def position_km(self, coordinates: Floats) -> Floats:
        if not self.spherical:
            return coordinates
        lon, lat, radius_km = np.moveaxis(coordinates, -1, 0)
        return geodesy.unit_vectors(lat, lon) * radius_km[..., np.newaxis]

    def lengths_km(self) -> Floats:
        """(cells, 3): the longest edge along each axis."""
        metric = np.ones((len(self), 1, 3))
        if self.spherical:
            lat = np.clip(0, self.corners[:, 0, 0, 0, 1], self.corners[:, 1, 0, 0, 1])
            metric[:, 0, 1] = np.radians(self.corners[:, 0, 0, 1, 2])
            metric[:, 0, 0] = metric[:, 0, 1] * np.cos(np.radians(lat))
        edges = [np.diff(self.corners, axis=k).reshape(-1, 4, 3) * metric for k in (1, 2, 3)]
        return np.sqrt(np.column_stack([np.einsum("nij,nij->ni", e, e).max(axis=1) for e in edges]))

    def halved(self, wanted: Bools) -> Self:
        """`wanted` is (cells, 3)."""
        corners, body = self.corners, self.body
        for axis in range(3):
            chosen = wanted[:, axis]
            low, high = np.split(corners[chosen], 2, axis=axis + 1)
            middle = (low + high) / 2
            halves = [
                np.concatenate(ends, axis=axis + 1) for ends in ((low, middle), (middle, high))
            ]
            corners = np.concatenate([corners[~chosen], *halves])
            parents = np.concatenate([np.flatnonzero(rows) for rows in (~chosen, chosen, chosen)])
            body, wanted = body[parents], wanted[parents]
        return replace(self, corners=corners, body=body)

    def gauss_points(self, orders: tuple[int, ...]) -> tuple[Floats, Floats, Ints]:
        """Position, volume and body."""
        shapes, weights = _rule(orders)
        at, *tangents = np.tensordot(shapes, self.corners.reshape(-1, 8, 3), axes=(2, 1))
        volume_km3 = np.abs(np.sum(tangents[0] * np.cross(tangents[1], tangents[2]), axis=-1))
        volume_km3 *= weights[:, np.newaxis]
        if self.spherical:
            volume_km3 *= np.radians(at[..., 2]) ** 2 * np.cos(np.radians(at[..., 1]))
        position_km = self.position_km(at).reshape(-1, 3)
        return position_km, volume_km3.ravel(), np.tile(self.body, len(weights))

    def quadrature(self, stations: KDTree, distance_ratio: float) -> tuple[Floats, Floats, Ints]:
        """Position, volume and body of points whose field at the stations is that of the cells."""
        found, cells = [], self
        while len(cells):
            distance_km = stations.query(cells.position_km(cells.corners.mean(axis=(1, 2, 3))))[0]
            longest_km = np.clip(distance_km / distance_ratio, TOUCHING_KM / 10, _LONGEST_KM)
            shares = cells.lengths_km() / longest_km[:, np.newaxis]
            done = (shares <= 1).all(axis=1)
            orders = np.maximum(np.digitize(shares, _ORDER_LIMITS) + 1, self.least_order)
            codes = np.where(done, orders @ [100, 10, 1], 0)
            for code in np.unique(codes[done]).tolist():
                found.append(cells[codes == code].gauss_points(tuple(map(int, str(code)))))
            cells = cells[~done].halved(shares[~done] > 1)
        position_km, volume_km3, body = (np.concatenate(part) for part in zip(*found, strict=True))
        return position_km, volume_km3, body

    def touching(self, position_km: Floats) -> tuple[int, int] | None:
        """A station that lies in or on a cell, and that cell's body."""
        radius_km = np.linalg.norm(position_km, axis=1)
        radii_km = self.corners[..., 2] if self.spherical else np.linalg.norm(self.corners, axis=-1)
        low = np.flatnonzero(radius_km <= radii_km.max() + TOUCHING_KM)
        if not len(low):
            return None
        find = self._in_prisms if self.spherical else self._in_tetrahedra
        pair = find(position_km[low])
        return pair and (int(low[pair[0]]), int(self.body[pair[1]]))

    def _in_prisms(self, position_km: Floats) -> tuple[int, int] | None:
        import shapely

        lat, lon = geodesy.lat_lon(position_km)
        radius_km = np.linalg.norm(position_km, axis=1)
        tree = shapely.STRtree(shapely.polygons(self.corners[:, [0, 0, 1, 1], [0, 1, 1, 0], 0, :2]))
        for turn in (-360, 0, 360, 720):
            at, cell = tree.query(shapely.points(lon + turn, lat), "dwithin", TOUCHING_KM / 111)
            bottom_km, top_km = self.corners[cell, 0, 0, :, 2].T
            beyond_km = np.maximum(bottom_km - radius_km[at], radius_km[at] - top_km)
            for hit in np.flatnonzero(beyond_km <= TOUCHING_KM)[:1]:
                return at[hit], cell[hit]
        return None

    def _in_tetrahedra(self, position_km: Floats) -> tuple[int, int] | None:
        for cell, vertices in enumerate(self.corners.reshape(-1, 8, 3)[:, [0, 1, 2, 4]]):
            shares = (position_km - vertices[0]) @ np.linalg.inv(vertices[1:] - vertices[0])
            for hit in np.flatnonzero((shares > -1e-7).all(axis=1) & (shares.sum(1) < 1 + 1e-7))[
                :1
            ]:
                return hit, cell
        return None


@cache
def _rule(orders: tuple[int, ...]) -> tuple[Floats, Floats]:
    """(4, points, 8): corner weights for a point and for its three tangents; and Gauss weights."""
    rules = [np.polynomial.legendre.leggauss(order) for order in orders]
    values = [np.column_stack([1 - nodes, 1 + nodes]) / 2 for nodes, _ in rules]
    slopes = [np.broadcast_to([-0.5, 0.5], value.shape) for value in values]

    def product(factors: Sequence[Floats]) -> Floats:
        return np.kron(np.kron(factors[0], factors[1]), factors[2])

    tangents = [product([*values[:k], slopes[k], *values[k + 1 :]]) for k in range(3)]
    return np.array([product(values), *tangents]), product([weights for _, weights in rules])


def trapezoids(rings: list[Floats]) -> Floats:
    """The inside of closed (lon, lat) rings that do not cross, as rows for `Cells.prisms`."""
    edges = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    edges = edges[edges[:, 0, 1] != edges[:, 1, 1]]
    south, north = np.sort(edges[:, :, 1], axis=1).T
    slope = (edges[:, 1, 0] - edges[:, 0, 0]) / (edges[:, 1, 1] - edges[:, 0, 1])

    def lon(edge: Ints, lat: Floats) -> Floats:
        return edges[edge, 0, 0] + slope[edge] * (lat - edges[edge, 0, 1])

    # A trapezoid grows northward for as long as the same two edges bound it.
    spans: dict[tuple[int, int], list[list[float]]] = {}
    levels = np.unique(edges[:, :, 1])
    for low, high in pairwise(levels):
        crossing = np.flatnonzero((south <= low) & (north >= high))
        ordered = crossing[np.argsort(lon(crossing, (low + high) / 2))]
        for west, east in ordered.reshape(-1, 2).tolist():
            runs = spans.setdefault((west, east), [])
            if runs and runs[-1][1] == low:
                runs[-1][1] = high
            else:
                runs.append([low, high])
    sides = np.array([pair for pair, runs in spans.items() for _ in runs])
    lats = np.array([run for runs in spans.values() for run in runs])
    return np.column_stack([lats, lon(sides, lats[:, :1]), lon(sides, lats[:, 1:])])
