"""Flat windows cut from a grid: wholly inside it, in true kilometres, whatever its projection."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Final

import numpy as np

from magtools.data import Grid
from magtools.errors import InputError
from magtools.method import Context
from magtools.physics import geodesy
from magtools.physics.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    import pyproj

MAX_WINDOWS = 1_000_000
_RESAMPLED_CELLS = 3.0  # interpolation loses 3% of the power at this wavelength, and more below
_SPLINE_ORDER: Final = 5
_SPLINE_MARGIN = 8


@dataclass(frozen=True)
class Frame:
    """Where a window lies. `x` and `y` are its centre, in the grid's coordinates."""

    x: float
    y: float
    shape: tuple[int, int]
    spacing_km: tuple[float, float]
    """Of rows, then of columns."""

    lat: float = np.nan
    lon: float = np.nan
    north_deg: float = 0.0
    """The true azimuth of the window's own north."""

    @property
    def side_km(self) -> float:
        return float(np.min(np.multiply(self.shape, self.spacing_km)))


@dataclass(frozen=True)
class Layout:
    frames: list[Frame]
    nodes: Grid
    """A map with a node at each centre."""

    inside: Bools
    """Which nodes have a frame, in order."""

    independent: float
    """Area covered over the sum of the windows' areas."""

    def centres(self) -> dict[str, Floats]:
        """The first columns of a table of windows."""
        x, y, lat, lon = np.array([(f.x, f.y, f.lat, f.lon) for f in self.frames]).T
        return {"x": x, "y": y} | ({"lat": lat, "lon": lon} if np.isfinite(lat).any() else {})

    def map(self, values: Floats, unit: str = "") -> Grid:
        layer = np.full(self.inside.shape, np.nan)
        layer[self.inside] = values
        return self.nodes.like(layer, unit)


@dataclass(frozen=True)
class Windows:
    grid: Grid
    radius_km: float
    """Of the sphere on which the grid lies."""

    unit_km: float | None
    """One unit of the coordinates, or None for degrees."""

    @classmethod
    def over(cls, grid: Grid, context: Context) -> "Windows":
        crs = grid.projection
        radius_km = geodesy.REFERENCE_RADIUS_KM
        if crs and crs.ellipsoid and abs(crs.ellipsoid.semi_major_metre / 1000 - radius_km) > 100:
            radius_km = crs.ellipsoid.semi_major_metre / 1000
        if crs and crs.is_geographic:
            return cls(grid, radius_km + grid.attrs.get("altitude_km", 0.0), None)
        if crs is None and "coordinate_unit" not in grid.attrs:
            context.warn(
                "the grid has no coordinate system, so its coordinates are taken as metres. "
                "Give 'crs' or 'coordinate_unit' where it is ingested."
            )
        return cls(grid, radius_km, (crs.axis_info[0].unit_conversion_factor if crs else 1) / 1000)

    @property
    def is_on_earth(self) -> bool:
        crs = self.grid.projection
        return bool(crs and crs.ellipsoid and abs(crs.ellipsoid.semi_major_metre - 6371e3) < 1e5)

    @cached_property
    def cell_km(self) -> tuple[float, float]:
        """Of rows and of columns, in the middle of the grid and by the map's own scale."""
        grid = self.grid
        if self.unit_km:
            return grid.y_spacing * self.unit_km, grid.x_spacing * self.unit_km
        shrink = np.cos(np.radians(grid.y.mean()))
        return grid.y_spacing * self._degree_km, grid.x_spacing * self._degree_km * shrink

    @property
    def size_km(self) -> tuple[float, float]:
        rows, columns = self.grid.values.shape
        return rows * self.cell_km[0], columns * self.cell_km[1]

    def shortest_km(self, frame: Frame) -> float:
        """The shortest wavelength that a window holds faithfully in every direction."""
        return max(frame.spacing_km) * (2.0 if self.unit_km else _RESAMPLED_CELLS)

    def lay_out(self, window_km: float | None, step_km: float | None, min_nodes: int) -> Layout:
        """Square windows, or without `window_km` the largest rectangle that fits."""
        rows, columns = self.grid.values.shape
        if min(rows, columns) < min_nodes:
            cause = f"the grid has {columns} x {rows} nodes; a window needs {min_nodes} each way."
            raise InputError(cause, option="input")
        size_km = (window_km, window_km) if window_km else self.size_km
        step_km = step_km or min(size_km) / 2
        if window_km and window_km < (min_nodes - 0.5) * max(self.cell_km):
            raise InputError(
                f"a window of {window_km:g} km spans {window_km / max(self.cell_km):.0f} nodes, "
                f"and {min_nodes} are needed: make it at least "
                f"{min_nodes * max(self.cell_km):.4g} km.",
                option="window_km",
            )
        if self.unit_km:
            layout = self._on_map(size_km, step_km)
        elif window_km:
            layout = self._on_sphere(size_km, step_km)
        else:
            layout = self._largest_on_sphere()
        if layout is None:
            height_km, width_km = self.size_km
            raise InputError(
                f"no window of {min(size_km):g} km lies wholly inside the grid, which is about "
                f"{width_km:.4g} km wide and {height_km:.4g} km high.",
                option="window_km",
            )
        if (fewest := min(min(frame.shape) for frame in layout.frames)) < min_nodes - 1:
            cause = f"a window would span only {fewest} nodes, and {min_nodes} are needed."
            raise InputError(cause, option="window_km")
        return layout

    def cut(self, frame: Frame, *, smooth: bool = True) -> Floats:
        """A grid in degrees is interpolated to an azimuthal equidistant map about the centre.

        Without `smooth` it takes the nearest nodes, which is quick and shows the holes.
        """
        grid = self.grid
        if self.unit_km:
            row = round((grid.north - frame.y) / grid.y_spacing - (frame.shape[0] - 1) / 2)
            column = round((frame.x - grid.west) / grid.x_spacing - (frame.shape[1] - 1) / 2)
            return grid.values[row : row + frame.shape[0], column : column + frame.shape[1]]

        from scipy import ndimage

        at = self._indices(frame, *(np.arange(float(count)) for count in frame.shape))
        low = np.floor(at.min(axis=(1, 2))).astype(int) - _SPLINE_MARGIN
        high = np.ceil(at.max(axis=(1, 2))).astype(int) + _SPLINE_MARGIN + 1
        at -= low[:, None, None]
        patch = self._patch(low, high)
        if not smooth:
            return patch[tuple(np.rint(at).astype(int))]
        if not (holes := np.isnan(patch)).any():
            return ndimage.map_coordinates(patch, at, order=_SPLINE_ORDER, mode="mirror")
        if holes.all():
            return np.full(frame.shape, np.nan)
        from magtools.physics.spectra.plane import filled

        values = ndimage.map_coordinates(filled(patch), at, order=_SPLINE_ORDER, mode="mirror")
        return np.where(ndimage.map_coordinates(holes, at, order=0), np.nan, values)

    @property
    def _degree_km(self) -> float:
        return float(np.radians(self.radius_km))

    @cached_property
    def _columns_around(self) -> int | None:
        """Columns in 360 degrees, if the grid goes right round."""
        count = 360 / self.grid.x_spacing
        whole = abs(count - round(count)) < 1e-3 and self.grid.values.shape[1] >= round(count)
        return round(count) if whole else None

    def _patch(self, low: Ints, high: Ints) -> Floats:
        """Rows and columns from `low` to `high`, continued smoothly past the grid's edges."""
        values = self.grid.values
        first, last = np.maximum(low, 0), np.minimum(high, values.shape)
        beyond = np.column_stack([first - low, high - last])
        patch = values[first[0] : last[0]]
        if self._columns_around:
            patch, beyond[1] = patch[:, np.arange(low[1], high[1]) % self._columns_around], 0
        else:
            patch = patch[:, first[1] : last[1]]
        return np.pad(patch, beyond, mode="reflect", reflect_type="odd")

    def _indices(self, frame: Frame, rows: Floats, columns: Floats) -> Floats:
        """(2, rows, columns): where some nodes of a frame fall in a grid in degrees."""
        north = ((frame.shape[0] - 1) / 2 - rows[:, None]) * frame.spacing_km[0] / self.radius_km
        east = (columns - (frame.shape[1] - 1) / 2) * frame.spacing_km[1] / self.radius_km
        arc = np.hypot(north, east)
        shrink = np.sinc(arc / np.pi)
        local = np.stack([north * shrink, east * shrink, -np.cos(arc)], axis=-1)
        lat, east_deg = geodesy.lat_lon(local @ geodesy.local_frames(frame.y, 0.0))
        grid = self.grid
        return np.stack(
            [(grid.north - lat) / grid.y_spacing, (frame.x + east_deg - grid.west) / grid.x_spacing]
        )

    def _frame_on_sphere(self, x: float, y: float, size_km: tuple[float, float]) -> Frame | None:
        row_km = self.cell_km[0]
        column_km = self.grid.x_spacing * self._degree_km * np.cos(np.radians(y))
        column_km = max(column_km, min(row_km, self.cell_km[1]) / 2)  # meridians meet at a pole
        rows, columns = max(round(size_km[0] / row_km), 1), max(round(size_km[1] / column_km), 1)
        frame = Frame(x, y, (rows, columns), (size_km[0] / rows, size_km[1] / columns), y, x)
        at = self._indices(frame, np.linspace(0, rows - 1, 9), np.linspace(0, columns - 1, 9))
        fits = (at.min(axis=(1, 2)) > -0.01) & (
            at.max(axis=(1, 2)) < np.array(self.grid.values.shape) - 0.99
        )
        is_flat_enough = np.hypot(*size_km) < np.pi * self.radius_km
        return frame if is_flat_enough and fits[0] and (fits[1] or self._columns_around) else None

    def _on_sphere(self, size_km: tuple[float, float], step_km: float) -> Layout | None:
        grid = self.grid
        steps_deg = step_km / np.array(self.cell_km) * (grid.y_spacing, grid.x_spacing)
        spare_km = np.maximum(np.subtract(self.size_km, size_km), 0)
        counts = (spare_km / step_km + 1e-9).astype(int) + 1
        if self._columns_around:
            counts[1] = max(round(360 / steps_deg[1]), 1)
            steps_deg[1] = 360 / counts[1]
        north = grid.y.mean() + (counts[0] - 1) / 2 * steps_deg[0]
        west = grid.x.mean() - (counts[1] - 1) / 2 * steps_deg[1]
        nodes = self._nodes(counts, west, north, steps_deg)
        frames = [self._frame_on_sphere(x, y, size_km) for y in nodes.y for x in nodes.x]
        inside = np.reshape([frame is not None for frame in frames], counts)
        if not inside.any():
            return None
        independent = _independent(counts, step_km / np.array(size_km))
        return Layout([frame for frame in frames if frame], nodes, inside, independent)

    def _largest_on_sphere(self) -> Layout | None:
        x, y = float(self.grid.x.mean()), float(self.grid.y.mean())
        height_km, width_km = self.size_km
        shares = np.linspace(1, 0.3, 36)
        sizes_km = [(height_km * a, width_km * b) for a in shares for b in shares]
        for size_km in sorted(sizes_km, key=lambda size: -size[0] * size[1]):
            if frame := self._frame_on_sphere(x, y, size_km):
                steps_deg = np.ptp(self.grid.y), np.ptp(self.grid.x)
                nodes = self._nodes(np.array([1, 1]), x, y, np.array(steps_deg))
                return Layout([frame], nodes, np.ones((1, 1), dtype=bool), 1.0)
        return None

    def _on_map(self, size_km: tuple[float, float], step_km: float) -> Layout | None:
        """Windows are laid out by the map's scale; their spacing is then measured on the ground."""
        grid = self.grid
        shape = np.rint(np.divide(size_km, self.cell_km)).astype(int)
        steps = np.maximum(np.rint(step_km / np.array(self.cell_km)), 1).astype(int)
        spare = np.array(grid.values.shape) - shape
        if spare.min() < 0:
            return None
        counts = spare // steps + 1
        cell = np.array([grid.y_spacing, grid.x_spacing])
        south, east = (spare % steps // 2 + (shape - 1) / 2) * cell
        nodes = self._nodes(counts, grid.west + east, grid.north - south, steps * cell)
        x, y = (coordinate.ravel() for coordinate in nodes.nodes())
        size = int(shape[0]), int(shape[1])
        frames = [Frame(a, b, size, self.cell_km) for a, b in np.column_stack([x, y]).tolist()]
        if (crs := grid.projection) and crs.is_projected:
            frames = [
                replace(frame, spacing_km=(row_km, column_km), lat=lat, lon=lon, north_deg=north)
                for frame, (lat, lon, north, row_km, column_km) in zip(
                    frames, _on_ground(crs, x, y, cell), strict=True
                )
            ]
        return Layout(
            frames, nodes, np.ones(counts, dtype=bool), _independent(counts, steps / shape)
        )

    def _nodes(self, counts: Ints, west: float, north: float, steps: Floats) -> Grid:
        if np.prod(counts, dtype=float) > MAX_WINDOWS:
            cause = f"there would be {np.prod(counts):,} windows; the limit is {MAX_WINDOWS:,}."
            raise InputError(cause, option="step_km")
        empty = np.full(counts, np.nan)
        return Grid(empty, float(west), float(north), steps[1], steps[0], self.grid.crs)


def _independent(counts: Ints, steps: Floats) -> float:
    """`steps` are fractions of a window."""
    return float(np.prod((1 + (counts - 1) * np.minimum(steps, 1)) / counts))


def _on_ground(crs: "pyproj.CRS", x: Floats, y: Floats, cell: Floats) -> Floats:
    """For each point: latitude, longitude, the azimuth of map north, and a cell's sides in km."""
    import pyproj

    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
    geod = crs.get_geod()
    assert geod is not None  # every projection has an ellipsoid
    lon, lat = to_degrees(x, y)
    north_deg, _, row_m = geod.inv(lon, lat, *to_degrees(x, y + cell[0]))
    column_m = geod.inv(lon, lat, *to_degrees(x + cell[1], y))[2]
    found = np.column_stack([lat, lon, north_deg, row_m / 1000, column_m / 1000])
    if not np.isfinite(found).all():
        cause = "the grid lies outside the range of its coordinate system. Is its 'crs' right?"
        raise InputError(cause, option="input")
    return found
