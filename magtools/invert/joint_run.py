"""The stages of the joint inversion, from tracks to grids."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from magtools.data import Grid, Harmonics, SatelliteTracks, Table
from magtools.data.anomaly_maps import component_axes, model_layers
from magtools.data.model_files import load_model
from magtools.data.tracks import ANOMALIES, positions
from magtools.errors import InputError
from magtools.invert import joint_data
from magtools.method import Context, Region
from magtools.physics import geodesy, harmonics
from magtools.physics.arrays import Floats
from magtools.physics.cap_basis import Cap, CapBasis
from magtools.physics.evidence import NormalEquations, Posterior
from magtools.physics.field_model import FieldModel
from magtools.physics.geodesy import REFERENCE_RADIUS_KM
from magtools.physics.joint import fit
from magtools.physics.joint.ionosphere import Ionosphere
from magtools.physics.joint.samples import Samples
from magtools.physics.joint.sources import Sources, at_radius, core_spectrum_nt2, crust_spectrum_nt2
from magtools.physics.magnetic_coordinates import MagneticFrame
from magtools.physics.time import iso_date, to_datetime, to_mjd2000

if TYPE_CHECKING:
    from magtools.invert.joint import JointOptions

_FADED_NT2 = 0.004  # a degree with less power than this at the data is not fitted
_LEAST_NT2 = 2e-5
_PILOT_SAMPLES = 6000
_IONOSPHERE_FUNCTIONS = 330
_SIGMA_NODES = 6000


def map_crust(
    inputs: Sequence[SatelliteTracks], options: "JointOptions", context: Context
) -> dict[str, Any]:
    """The fields of `JointMap`."""
    columns = [_columns(tracks, options.use) for tracks in inputs]
    lat, lon, radii_km = positions(_overview(inputs))
    region = options.region or context.chose("region", Region.around(lat, lon))
    grid = region.grid(options.spacing_deg, context)
    outline = region.grid(min(region.width_deg, region.north - region.south, 120) / 24)
    cap = Cap.around(_unit_vectors(outline))
    nearest = np.argsort(cap.beyond_deg(geodesy.unit_vectors(lat, lon)), kind="stable")
    inside = np.count_nonzero(cap.beyond_deg(geodesy.unit_vectors(lat, lon)) < 0)
    low_km, median_km = np.quantile(radii_km[nearest[: max(inside, 50)]], [0.1, 0.5])
    altitude_km = options.altitude_km
    if altitude_km is None:
        altitude_km = context.chose(
            "altitude_km", 50.0 * round((median_km - REFERENCE_RADIUS_KM) / 50)
        )
    max_degree = options.max_degree or context.chose(
        "max_degree", _faded_degree(low_km, options.min_degree)
    )

    igrf = load_model("igrf")
    mid_mjd2000 = np.mean([tracks.span_mjd2000 for tracks in inputs])
    frame = MagneticFrame.of(igrf.at(np.clip(mid_mjd2000, *igrf.span_mjd2000)))
    pieces = joint_data.pieces(inputs, columns)
    prepare = partial(
        joint_data.prepare,
        cap=cap,
        bin_s=min(10 * np.ceil(320 / max_degree), 40),  # about half the shortest wavelength
        frame=frame,
        nodes=_unit_vectors(grid),
        coverage_deg=max(1.5, options.spacing_deg),
        folder=context.scratch,
    )
    batches: list[Path] = []
    sample_count, day_sum, coverage = 0, 0.0, np.zeros(grid.values.size)
    for part in filter(None, context.map(prepare, pieces, "averaging along track")):
        batches += part.batches
        sample_count += part.samples
        day_sum += part.samples * part.mean_mjd2000
        coverage += part.coverage
    if not coverage.any():
        raise InputError("no record lies in the region.", option="region")

    spectrum_nt2 = crust_spectrum_nt2(max_degree, options.min_degree)
    least_nt2 = min(at_radius(spectrum_nt2, low_km)[-1] / (2 * max_degree + 1) * 0.99, _LEAST_NT2)
    crust = CapBasis.build(cap, spectrum_nt2, low_km, least_nt2, options.max_unknowns)
    pilot_share = min(max(_PILOT_SAMPLES, 4 * crust.size) / sample_count, 1)
    pilot = joint_data.pilot_samples(batches, pilot_share)
    sources = Sources(
        crust=crust,
        core=_core_bases(
            inputs,
            replace(cap, radius_deg=cap.radius_deg + joint_data.REACH_DEG),
            options.min_degree,
            low_km,
        ),
        ionosphere=_ionosphere(inputs, pilot),
        pole=frame.pole,
        satellites=1 + max(max(piece.satellites.values()) for piece in pieces),
        sample_density=_density(pilot, cap) / pilot_share,
    )
    sparser = replace(sources, sample_density=sources.sample_density * pilot_share)
    estimate = fit.calibrate(pilot, sparser, context.map)
    normal, passes = _sum_all(batches, sources, estimate, context)
    posterior = fit.solve(normal, sources, estimate.posterior, steps=10)

    mjd2000 = day_sum / sample_count if options.date is None else float(to_mjd2000(options.date))
    if options.date is None:
        context.chose("date", iso_date(mjd2000))
    coefficients = crust.gauss_coefficients(posterior.mean[: crust.size])
    model = FieldModel("crust", coefficients[np.newaxis], epoch_mjd2000=mjd2000)
    model = model.band(options.min_degree, max_degree)
    layers = model_layers(model, grid, altitude_km, mjd2000)
    sigmas = _sigmas(crust, posterior, options.min_degree, layers["df_nt"], mjd2000, context)
    _warn(context, crust, coverage, altitude_km, low_km)
    mean = posterior.mean
    misfit_square = normal.data_square - 2 * mean @ normal.right + mean @ normal.matrix @ mean
    return {
        **layers,
        **sigmas,
        "coverage": grid.like(coverage),
        "crust": Harmonics(model),
        "pass_fits": Table(passes),
        "records": passes["records"].sum(),
        "passes": passes.height,
        "unknowns": crust.size,
        "resolved": posterior.resolved[0],
        "crust_strength": np.sqrt(posterior.variances[0]),
        "misfit": np.sqrt(max(misfit_square, 0) / max(normal.rows - posterior.resolved.sum(), 1)),
        "outlier_percent": 100 * passes["outliers"].sum() / normal.rows,
        "median_sigma_nt": np.median(sigmas["df_sigma_nt"].values),
    }


def _columns(tracks: SatelliteTracks, use: str) -> list[str]:
    removed = tracks.attrs.get("removed", [])
    present = tracks.require_anomalies()
    if removed and "f_nt" in tracks.columns and not any(entry["core"] for entry in removed):
        raise InputError("no core model has been subtracted from these tracks.", option="input")
    wanted = {"all": ANOMALIES, "scalar": ANOMALIES[3:], "vector": ANOMALIES[:3]}[use]
    if not (chosen := [name for name in present if name in wanted]):
        raise InputError(f"the tracks have no {use} data, only {', '.join(present)}.", option="use")
    return chosen


def _overview(inputs: Sequence[SatelliteTracks]) -> pl.DataFrame:
    """Positions of at most a few hundred thousand records, from all over the data."""
    every = sum(tracks.record_count for tracks in inputs) // 300_000 + 1
    return pl.concat(
        partition.scan().select("lat", "lon", "radius_km").gather_every(every).collect()
        for tracks in inputs
        for partition in tracks.partitions
    )


def _unit_vectors(grid: Grid) -> Floats:
    lon, lat = grid.nodes()
    return geodesy.unit_vectors(lat.ravel(), lon.ravel())


def _faded_degree(radius_km: float, min_degree: int) -> int:
    seen = np.flatnonzero(at_radius(crust_spectrum_nt2(150), radius_km) > _FADED_NT2)
    return max(int(seen.max(initial=0)), min_degree + 10)


def _density(samples: Samples, cap: Cap) -> float:
    """Samples for the whole sphere, at their density in and just around the cap."""
    near = cap.beyond_deg(geodesy.normalised(samples.position_km)) < 5
    share = (1 - np.cos(np.radians(min(cap.radius_deg + 5, 180)))) / 2
    return float(near.sum() / share)


def _core_bases(
    inputs: Sequence[SatelliteTracks], cap: Cap, min_degree: int, radius_km: float
) -> tuple[CapBasis, ...]:
    """Below `min_degree`: errors in the degrees that were subtracted, and degrees that were not."""
    subtracted = min(
        max(
            (entry["max_degree"] for entry in tracks.attrs.get("removed", []) if entry["core"]),
            default=13,
        )
        for tracks in inputs
    )
    top = min_degree - 1
    degree = np.arange(top + 1)
    errors_nt2 = np.where(degree >= 1, 1 / at_radius(np.ones(top + 1), radius_km), 0)
    spectra = [errors_nt2 * (degree <= subtracted), core_spectrum_nt2(top, subtracted + 1)]
    bases = [CapBasis.build(cap, s, radius_km, 1e-4, 4000) for s in spectra if s.any()]
    return tuple(basis for basis in bases if basis.size)


def _ionosphere(inputs: Sequence[SatelliteTracks], pilot: Samples) -> Ionosphere:
    """Without times there are no local times to order it by."""
    timed = all(tracks.attrs.get("timed", True) for tracks in inputs)
    return Ionosphere.build(pilot, _IONOSPHERE_FUNCTIONS) if timed else Ionosphere()


def _weigh(path: Path, **model: Any) -> tuple[NormalEquations, dict[str, Any]]:
    return fit.weigh(joint_data.load_batch(path), **model)


def _sum_all(
    batches: Sequence[Path], sources: Sources, estimate: fit.Estimate, context: Context
) -> tuple[NormalEquations, pl.DataFrame]:
    weigh = partial(
        _weigh, sources=sources, parameters=estimate.parameters, unknowns=estimate.posterior.mean
    )
    normal = NormalEquations.empty(len(sources.groups))
    reports = []
    for part, report in context.map(weigh, batches, "fitting every pass"):
        normal.add(part)
        number, pass_number = np.divmod(report.pop("pass_id"), joint_data.PASSES_PER_INPUT)
        time = to_datetime(report.pop("mjd2000"))
        reports.append(
            pl.DataFrame({"input": number + 1, "pass": pass_number, "time": time, **report})
        )
    return normal, pl.concat(reports).sort("input", "pass")


def _sigmas(
    crust: CapBasis,
    posterior: Posterior,
    min_degree: int,
    grid: Grid,
    mjd2000: float,
    context: Context,
) -> dict[str, Grid]:
    """The prior's variance, less what the data explain. It is smooth, so a fine map interpolates."""
    rows, columns = grid.values.shape
    thinning = max(np.sqrt(rows * columns / _SIGMA_NODES), 1)
    counts = [min(int(np.ceil(count / thinning)) + 1, count) for count in (rows, columns)]
    coarse = Grid(
        np.empty(counts),
        grid.west,
        grid.north,
        x_spacing=grid.x_spacing * max(columns - 1, 1) / max(counts[1] - 1, 1),
        y_spacing=grid.y_spacing * max(rows - 1, 1) / max(counts[0] - 1, 1),
    )
    radius_km = REFERENCE_RADIUS_KM + grid.attrs["altitude_km"]
    lon, lat = (coordinate.ravel() for coordinate in coarse.nodes())
    local = component_axes(coarse, radius_km, mjd2000)
    axes, nodes_km = local @ geodesy.local_frames(lat, lon), radius_km * _unit_vectors(coarse)
    root = posterior.root[: crust.size].astype(np.float32)
    strength = posterior.variances[0]

    def unexplained(part: slice) -> Floats:
        design = np.zeros((crust.size, 4, len(lat[part])), dtype=np.float32)
        crust.add_design(nodes_km[part], axes[part], design)
        flat = design.reshape(crust.size, -1)
        variance = ((root.T @ flat) ** 2).sum(axis=0) - strength * (flat**2).sum(
            axis=0, dtype=float
        )
        return variance.reshape(4, -1).T

    parts = [slice(first, first + 500) for first in range(0, len(lat), 500)]
    change_nt2 = np.concatenate(list(context.map(unexplained, parts, "error bars")))
    power_nt2 = strength * at_radius(
        crust_spectrum_nt2(harmonics.MAX_DEGREE, min_degree), radius_km
    )
    n = np.arange(len(power_nt2))
    horizontal, vertical = power_nt2 @ (n / (4 * n + 2)), power_nt2 @ ((n + 1) / (2 * n + 1))
    sigma_nt = np.sqrt(np.maximum(local**2 @ [horizontal, horizontal, vertical] + change_nt2, 0))
    return {
        name.replace("_nt", "_sigma_nt"): grid.like(coarse.like(layer).sample(*grid.nodes()), "nT")
        for name, layer in zip(ANOMALIES, sigma_nt.T, strict=True)
    }


def _warn(
    context: Context, crust: CapBasis, coverage: Floats, altitude_km: float, low_km: float
) -> None:
    if crust.least_nt2 > _LEAST_NT2:
        context.warn("max_unknowns limits the map's detail. The sigmas allow for what is left out.")
    if (empty := np.mean(coverage == 0)) > 0.1:
        context.warn(f"{empty:.0%} of the nodes have no record near. See coverage and the sigmas.")
    if (drop_km := low_km - REFERENCE_RADIUS_KM - altitude_km) > 100:
        context.warn(
            f"the map lies {drop_km:.0f} km below the data, which cannot see all its detail."
        )
