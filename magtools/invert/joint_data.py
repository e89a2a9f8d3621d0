"""The records that the joint inversion uses: chosen, averaged, and kept on disk in batches."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from magtools.data import Partition, SatelliteTracks
from magtools.data.model_files import igrf_nt
from magtools.data.tracks import ANOMALIES, mjd2000, positions, values
from magtools.physics import geodesy
from magtools.physics.activity import ap_from_kp
from magtools.physics.arrays import Floats
from magtools.physics.cap_basis import Cap
from magtools.physics.joint.fit import BATCH_SAMPLES
from magtools.physics.joint.samples import Records, Samples, average
from magtools.physics.magnetic_coordinates import MagneticFrame

# A pass counts if it comes this near the region, and is followed this far beyond it: long arcs
# tell the ring current from the crust.
NEAR_DEG, REACH_DEG = 22.0, 32.0
# Passes of different inputs must not share a number.
PASSES_PER_INPUT = 1 << 40


@dataclass(frozen=True)
class Piece:
    """One partition of one input."""

    partition: Partition
    input_number: int
    satellites: dict[str, int]
    columns: tuple[str, ...]
    """The anomalies to use."""


@dataclass(frozen=True)
class Prepared:
    batches: list[Path]
    samples: int
    coverage: Floats
    mean_mjd2000: float


def pieces(inputs: Sequence[SatelliteTracks], columns: Sequence[Sequence[str]]) -> list[Piece]:
    found = []
    count = 0
    for number, (tracks, names) in enumerate(zip(inputs, columns, strict=True)):
        labels = tracks.scan().select(pl.col("satellite").unique()).collect()["satellite"].sort()
        satellites = {label: count + at for at, label in enumerate(labels)}
        count += len(satellites)
        found += [Piece(part, number, satellites, tuple(names)) for part in tracks.partitions]
    return found


def prepare(
    piece: Piece,
    cap: Cap,
    bin_s: float,
    frame: MagneticFrame,
    nodes: Floats,
    coverage_deg: float,
    folder: Path,
) -> Prepared | None:
    """None if no pass of this piece comes near. `nodes` are the map's, as unit vectors."""
    table = piece.partition.read()
    table = table.drop({*ANOMALIES} - {*piece.columns}, strict=False)
    beyond = cap.beyond_deg(geodesy.unit_vectors(*positions(table)[:2]))
    table = table.with_columns(beyond=beyond).filter(
        pl.col("beyond").min().over("pass") < NEAR_DEG,
        pl.col("beyond") < REACH_DEG,
        pl.any_horizontal(pl.col(piece.columns).is_not_null()),
    )
    if table.is_empty():
        return None
    lat, lon, radius_km = positions(table)
    days = mjd2000(table["time"])
    ap, kp, dst_nt = values(table, ("ap", "kp", "dst_nt")).T
    records = Records(
        pass_id=table["pass"].to_numpy() + PASSES_PER_INPUT * piece.input_number,
        satellite=table["satellite"].replace_strict(piece.satellites).to_numpy(),
        mjd2000=days,
        lat=lat,
        lon=lon,
        radius_km=radius_km,
        main_nt=igrf_nt(lat, lon, radius_km, days),
        anomalies_nt=values(table, ANOMALIES),
        ap=np.where(np.isnan(ap), ap_from_kp(kp), ap),
        dst_nt=dst_nt,
    )
    components = [axis for axis, name in enumerate(ANOMALIES[:3]) if name in piece.columns]
    samples = average(records, bin_s, frame, components)
    if not len(samples.count):
        return None
    paths = []
    for batch in samples.packed(BATCH_SAMPLES):
        paths.append(folder / f"{uuid.uuid4().hex}.npz")
        np.savez(paths[-1], allow_pickle=False, **batch.arrays())
    chord = 2 * np.sin(np.radians(coverage_deg) / 2)
    tree = KDTree(geodesy.unit_vectors(lat, lon), balanced_tree=False)
    coverage = tree.query_ball_point(nodes, chord, return_length=True)
    return Prepared(paths, len(samples.count), coverage, float(samples.mjd2000.mean()))


def load_batch(path: Path) -> Samples:
    with np.load(path) as arrays:
        return Samples(**arrays)


def pilot_samples(paths: Sequence[Path], share: float) -> Samples:
    """About this share of the passes, spread evenly but in no step with orbits or days."""
    golden = (5**0.5 - 1) / 2
    parts = []
    seen = 0
    for path in paths:
        batch = load_batch(path)
        chosen = (seen + np.arange(len(batch.count))) * golden % 1 < share
        parts.append(batch.take(chosen[:, np.newaxis] & (batch.count > 0)))
        seen += len(batch.count)
    return Samples.join(parts)
