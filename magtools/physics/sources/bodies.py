"""The gravity and magnetic fields of bodies on a sphere."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from magtools import parallel
from magtools.physics import geodesy
from magtools.physics.arrays import Floats, Ints
from magtools.physics.sources import points
from magtools.physics.sources.cells import Cells
from magtools.physics.sources.constants import MU0_NT_M_A

_TILE_STATIONS = 1024
_CELLS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Bodies:
    """Properties are per body, and None if no body has them. There is no self-demagnetisation."""

    cells: Sequence[Cells]
    density_kg_m3: Floats | None
    susceptibility_si: Floats | None
    remanence_a_m: Floats | None
    """(bodies, 3): north, east and down, in the frame of each point of the body."""

    def fields(
        self,
        stations: points.Stations,
        main_field_nt: Callable[[Floats], Floats],
        distance_ratio: float,
    ) -> dict[str, Floats]:
        """Subdivision serves all the stations at once, so they should be one of `tiles`."""
        tree = KDTree(stations.position_km)
        total: dict[str, Floats] = {}
        for cells in self.cells:
            for part in parallel.slices(len(cells), _CELLS_AT_ONCE):
                position_km, volume_km3, body = cells[part].quadrature(tree, distance_ratio)
                layers: dict[str, Floats] = {}
                if self.density_kg_m3 is not None:
                    masses = self.density_kg_m3[body] * volume_km3
                    layers |= points.gravity_layers(stations, position_km, masses)
                if self.susceptibility_si is not None:
                    induced = self.susceptibility_si[body] * volume_km3
                    fixed = self._remanent_moments(position_km, volume_km3, body)
                    for layers_of, field_nt in (
                        (points.magnetic_layers, main_field_nt(position_km)),
                        (points.pole_layers, points.pole_field_nt(position_km)),
                    ):
                        moments = field_nt * induced[:, np.newaxis] + fixed
                        layers |= layers_of(stations, position_km, moments)
                total = {name: total.get(name, 0) + layer for name, layer in layers.items()}
        return total

    def _remanent_moments(self, position_km: Floats, volume_km3: Floats, body: Ints) -> Floats:
        if self.remanence_a_m is None:
            return np.zeros(3)
        frames = geodesy.local_frames(*geodesy.lat_lon(position_km))
        local = MU0_NT_M_A * self.remanence_a_m[body] * volume_km3[:, np.newaxis]
        return points.earth_fixed(frames, local)


def tiles(position_km: Floats) -> list[Ints]:
    """Compact groups of stations, so that fine cells are summed only near where they are needed."""
    pending = [np.arange(len(position_km))]
    found: list[Ints] = []
    while pending:
        rows = pending.pop()
        if len(rows) <= _TILE_STATIONS:
            found.append(rows)
            continue
        widest = np.argmax(np.ptp(position_km[rows], axis=0))
        pending += np.array_split(rows[np.argsort(position_km[rows, widest])], 2)
    return found
