"""An equivalent-source fit from start to end."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from magtools.data import Grid, SatelliteTracks, Table
from magtools.errors import InputError
from magtools.invert import sources_data, sources_plan
from magtools.invert.equivalent_sources import EquivalentSourceOptions
from magtools.invert.sources_data import Observed
from magtools.invert.sources_plan import Plan
from magtools.method import Context
from magtools.method.source_fields import as_grids, grid_stations, main_field_nt
from magtools.physics import geodesy
from magtools.physics.arrays import Floats
from magtools.physics.geodesy import KM_PER_DEG, REFERENCE_RADIUS_KM
from magtools.physics.sources.constants import MU0_NT_M_A
from magtools.physics.sources.dense import dense_modes
from magtools.physics.sources.krylov import MAX_STEPS, krylov_modes
from magtools.physics.sources.layer import Layer
from magtools.physics.sources.noise import Noise, fit_noise
from magtools.physics.sources.solve import Modes, Problem
from magtools.physics.time import iso_date, to_mjd2000

# A smooth grid shows no noise, yet is never wholly the field of an induced layer. Fitting it more
# closely than this share of its rms buys nothing, and wrecks the reduction to the pole.
_GRID_FLOOR, _TRACK_FLOOR = 0.02, 0.005
_LOW_INCLINATION_DEG = 15.0
_PILOT_COARSENING, _PILOT_STEPS = 1.5, 31
_EXTERNAL_CHI_SQUARE = 11.3  # passed by chance once in a hundred, with three terms
_UNITS = {"susceptibility_si": "SI", "magnetisation_a_m": "A/m", "density_kg_m3": "kg/m3"}


def fit_sources(
    inputs: Sequence[SatelliteTracks | Grid], options: EquivalentSourceOptions, context: Context
) -> dict[str, Any]:
    tracks = [one for one in inputs if isinstance(one, SatelliteTracks)]
    grids = sources_data.read_grids([g for g in inputs if isinstance(g, Grid)], options, context)
    plan = sources_plan.make_plan(tracks, grids, options, context)
    grid = plan.region.grid(options.spacing_deg, context)
    near = plan.region, plan.margin_deg
    observed = [nodes.observed(*near, plan.height_km / 6) for nodes in grids]
    for one in tracks:
        observed += sources_data.track_values(one, *near, plan.height_km / 6, context)
    observed = [one for one in observed if len(one.values)]
    fitted = sources_data.choose_fitted(observed, options.components)
    context.chose("components", list(dict.fromkeys(one.component for one in fitted)))
    observed = [one for one in observed if one.component[0] == fitted[0].component[0]]
    day = None
    if fitted[0].component.endswith("_nt"):
        day = _day(options, sources_data.data_day(tracks, grids), context)

    position_km = np.concatenate([one.position_km for one in fitted])
    lowest_km = np.linalg.norm(position_km, axis=1).min() - REFERENCE_RADIUS_KM + plan.depth_km
    sources_plan.require_clearance(lowest_km, plan.spacing_deg * KM_PER_DEG, "the lowest datum")
    _note_repeats(fitted, context)
    tree = KDTree(geodesy.normalised(position_km))
    layer = sources_plan.make_layer(plan, plan.spacing_deg, tree, day, options.max_memory_gb)
    correlation_km = options.correlation_km
    if correlation_km is None:
        correlation_km = context.chose("correlation_km", float(f"{2.5 * layer.spacing_km:.2g}"))
    solver = sources_plan.choose_solver(layer, len(position_km), correlation_km, options)
    context.chose("solver", solver)

    def solve(problem: Problem, damping: float | None, label: str) -> Modes:
        if solver == "dense":
            return dense_modes(problem, damping, partial(context.map, label=label), noisy=not grids)
        steps = MAX_STEPS if problem.layer is layer else _PILOT_STEPS
        return krylov_modes(problem, damping, partial(context.on_progress, label), steps)

    axes = np.concatenate([one.axes(day or 0.0) for one in fitted])
    values = np.concatenate([one.values for one in fitted])
    noise = Noise.white(1 / np.concatenate([one.weights for one in fitted]))
    floor = _GRID_FLOOR if grids else _TRACK_FLOOR
    root = layer.prior_root(correlation_km)
    problem = Problem(layer, root, position_km, axes, values, noise, floor, _external(fitted, axes))
    has_tracks = not all(one.is_grid for one in fitted)
    if has_tracks or options.adaptive:
        coarse_deg = min(_PILOT_COARSENING * plan.spacing_deg, 0.7 * plan.height_km / KM_PER_DEG)
        coarse = sources_plan.make_layer(plan, max(coarse_deg, plan.spacing_deg), tree, day, np.inf)
        rough = replace(problem, layer=coarse, prior_root=coarse.prior_root(correlation_km))
        pilot = solve(rough, None, "Making a first fit")
        if has_tracks:
            problem = replace(problem, noise=_noise(pilot, fitted))
        if problem.background.size:
            # Stripes must not pass for strong rock, nor the crust's own tilt for a ring current.
            pilot = _second_fit(replace(rough, noise=problem.noise), solve)
            problem = replace(problem, background=pilot.problem.background)
        if options.adaptive:
            amplitude = coarse.local_amplitude(
                pilot.strengths(pilot.best_damping()), layer.position_km
            )
            problem = replace(problem, prior_root=(root * amplitude[:, np.newaxis]).tocsr())
    modes = solve(problem, options.damping, "Fitting sources")
    if not modes.converged:
        context.warn("the solver stopped early, so the finest detail is damped more than stated.")
    damping = options.damping or context.chose("damping", float(f"{modes.best_damping():.3g}"))
    strengths = modes.strengths(damping)
    if modes.resolved(damping) < 1:
        context.warn("the damping leaves next to nothing: the data show no field of this layer.")
    return {
        **_maps(modes, damping, grid, plan, tree, day, options.thickness_km, context),
        **_agreement(observed, layer, strengths, plan, day),
        "trade_off": _trade_off(modes, damping, grid, plan),
        "strengths": _strength_table(layer, strengths, plan),
        "sources": len(layer),
        "values": len(values),
        "resolved": modes.resolved(damping),
        "condition_number": modes.condition_number(damping),
    }


def _day(options: EquivalentSourceOptions, of_data: float | None, context: Context) -> float:
    if options.date is not None:
        return float(to_mjd2000(options.date))
    if of_data is None:
        raise InputError(
            "the main field's direction needs a date, and the grids have none. "
            "Give the option 'date'.",
            option="input",
        )
    context.chose("date", iso_date(of_data))
    return of_data


def _note_repeats(fitted: Sequence[Observed], context: Context) -> None:
    for name in dict.fromkeys(one.component for one in fitted if not one.is_grid):
        same = [one.position_km for one in fitted if one.component == name and not one.is_grid]
        if repeats := (~pl.DataFrame(np.concatenate(same).round(3)).is_unique()).sum():
            context.warn(
                f"{repeats:,} values of {name} share their position with another. Each counts as "
                "a measurement of its own: if they are copies, remove them."
            )


def _external(fitted: Sequence[Observed], axes: Floats) -> Floats:
    """A uniform field in the magnetic data of passes: the mean of what the ring current left."""
    flown = [np.isfinite(one.step_km).any() and one.component[0] == "d" for one in fitted]
    rows = np.repeat(np.array(flown), [len(one.values) for one in fitted])
    return axes * rows[:, np.newaxis] if any(flown) else np.empty((len(axes), 0))


def _second_fit(problem: Problem, solve: Callable[[Problem, None, str], Modes]) -> Modes:
    """With the external field only if the data demand it: it takes some of the crust's with it."""
    full = solve(problem, None, "Making a second fit")
    bare = solve(replace(problem, background=problem.background[:, :0]), None, "Checking the fit")
    damping = full.best_damping()
    same_damping = full.added(damping) / bare.added(1)
    ratio = bare.noise_variance(same_damping) / full.noise_variance(damping)
    return full if len(problem.values) * (ratio - 1) > _EXTERNAL_CHI_SQUARE else bare


def _noise(pilot: Modes, fitted: Sequence[Observed]) -> Noise:
    problem, damping = pilot.problem, pilot.best_damping()
    predicted = problem.layer.predict(problem.position_km, problem.axes, pilot.strengths(damping))
    # Residuals are smaller than errors by what the fit has absorbed.
    freedom = max(1 - pilot.resolved(damping) / len(predicted), 0.05)
    residuals = problem.less_background(problem.values - predicted) / np.sqrt(freedom)
    parts = np.split(residuals, np.cumsum([len(one.values) for one in fitted])[:-1])
    floor = problem.floor * _rms(problem.values)
    return Noise.joined(
        [
            Noise.white(max(_rms(part), floor) ** 2 / one.weights)
            if one.is_grid
            else fit_noise(part, one.step_km, floor)
            for one, part in zip(fitted, parts, strict=True)
        ]
    )


def _maps(
    modes: Modes,
    damping: float,
    grid: Grid,
    plan: Plan,
    data: KDTree,
    day: float | None,
    thickness_km: float,
    context: Context,
) -> dict[str, Grid]:
    layer, strengths = modes.problem.layer, modes.strengths(damping)
    stations = grid_stations(grid, plan.altitude_km, day or 0.0)
    up = -stations.frames[:, 2]
    layers = layer.fields(stations, strengths)
    integrated = layer.interpolate(strengths, up)
    if day is None:
        layers["density_kg_m3"] = integrated / thickness_km
    else:
        main_nt = main_field_nt(up * (REFERENCE_RADIUS_KM - plan.depth_km), day)
        intensity_nt = np.linalg.norm(main_nt, axis=1)
        layers["integrated_susceptibility_km"] = integrated
        layers["susceptibility_si"] = integrated / thickness_km
        layers["magnetisation_a_m"] = integrated / thickness_km * intensity_nt / MU0_NT_M_A
        inclination_deg = np.degrees(np.arcsin(np.sum(main_nt * up, axis=1) / intensity_nt))
        if share := np.mean(np.abs(inclination_deg) < _LOW_INCLINATION_DEG):
            context.warn(
                f"{share:.0%} of the map lies within {_LOW_INCLINATION_DEG:g} degrees of zero "
                "inclination. North-south structure makes no anomaly there, so rtp_nt and the "
                "susceptibility lack it."
            )
    if modes.is_complete:
        layers |= _sigmas(modes, damping, grid, plan, day)
    covered = sources_plan.near_data(plan, data, up)
    if not covered.all():
        context.warn(
            f"{(~covered).sum():,} nodes lie more than {plan.reach_deg:.2g} degrees from any "
            "datum, and are left empty."
        )
    layers = {name: np.where(covered, values, np.nan) for name, values in layers.items()}
    maps = as_grids(layers, grid, plan.altitude_km, day)
    return maps | {name: replace(maps[name], unit=_UNITS[name]) for name in maps.keys() & _UNITS}


def _sigmas(
    modes: Modes, damping: float, grid: Grid, plan: Plan, day: float | None
) -> dict[str, Floats]:
    """They vary slowly, so they are computed on fewer nodes."""
    coarse, layer = grid.thinned(700), modes.problem.layer
    stations = grid_stations(coarse, plan.altitude_km, day or 0.0)
    down = stations.frames[:, 2]
    wanted = {"gz_sigma_mgal": (layer, down)}
    if layer.is_magnetic:
        wanted = {"df_sigma_nt": (layer, stations.along), "rtp_sigma_nt": (layer.at_pole(), down)}
    return {
        name: coarse.like(modes.sigma(sources.design(stations.position_km, axes), damping))
        .sample(*grid.nodes())
        .ravel()
        for name, (sources, axes) in wanted.items()
    }


def _agreement(
    observed: Sequence[Observed], layer: Layer, strengths: Floats, plan: Plan, day: float | None
) -> dict[str, dict[str, float]]:
    pairs: dict[str, list[Floats]] = {}
    for one in observed:
        inside = sources_data.within(plan.region, *geodesy.lat_lon(one.position_km), 0)
        if inside.sum() > 1:
            axes = one.axes(day or 0.0)[inside]
            predicted = layer.predict(one.position_km[inside], axes, strengths)
            pairs.setdefault(one.component, []).append(np.array([one.values[inside], predicted]))
    both = {name: np.concatenate(parts, axis=1) for name, parts in pairs.items()}
    return {
        "rms_misfit": {name: _rms(pair[0] - pair[1]) for name, pair in both.items()},
        "correlation": {
            name: float(np.corrcoef(pair)[0, 1])
            for name, pair in both.items()
            if np.ptp(pair, axis=1).all()
        },
    }


def _trade_off(modes: Modes, damping: float, grid: Grid, plan: Plan) -> Table:
    """Hinze's spectra. Roughness is the rms vertical gradient of the field at the pole."""
    problem, layer = modes.problem, modes.problem.layer
    # A Krylov space has converged for the chosen damping and above, and hardly below.
    dampings = damping * 10 ** np.arange(-4 if modes.is_complete else -0.5, 4.1, 0.5)
    dampings = dampings[dampings >= min(30 * modes.rounding / modes.added(1), damping)]
    strengths = np.column_stack([modes.strengths(one) for one in dampings])
    some = slice(None, None, len(problem.values) // 20_000 + 1)
    predicted = layer.predict(problem.position_km[some], problem.axes[some], strengths)
    stations = grid_stations(grid.thinned(1000), plan.altitude_km, 0.0)
    down, step_km = stations.frames[:, 2], 1e-3 * layer.spacing_km
    polar = layer.at_pole() if layer.is_magnetic else layer
    upper, lower = (
        polar.predict(stations.position_km + down * km, down, strengths) for km in (0, step_km)
    )
    unit = "nt" if layer.is_magnetic else "mgal"
    evidence = np.array([modes.log_evidence(one) for one in dampings])
    columns = {
        "damping": dampings,
        f"rms_misfit_{unit}": [_rms(problem.values[some] - one) for one in predicted.T],
        "solution_variance": strengths.var(axis=0),
        "condition_number": [modes.condition_number(one) for one in dampings],
        f"roughness_{unit}_km": [_rms(one) / step_km for one in (lower - upper).T],
        "resolved": [modes.resolved(one) for one in dampings],
        "log_evidence": evidence - evidence.max(),
        "chosen": np.isclose(dampings, damping, atol=0),
    }
    return Table(pl.DataFrame(columns))


def _strength_table(layer: Layer, strengths: Floats, plan: Plan) -> Table:
    lat, lon = geodesy.lat_lon(layer.position_km)
    columns = {"lat": lat, "lon": lon, "depth_km": plan.depth_km, "area_km2": layer.area_km2}
    if layer.is_magnetic:
        return Table(pl.DataFrame(columns | {"integrated_susceptibility_km": strengths}))
    return Table(pl.DataFrame(columns | {"surface_density_kg_m2": 1000 * strengths}))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
