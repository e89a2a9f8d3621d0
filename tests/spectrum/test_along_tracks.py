"""`track` and `coherence`, on realisations of a process with a known spectrum."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, special

from magtools.data import Partition, Tracks
from magtools.errors import InputError
from magtools.spectrum.coherence import CoherenceOptions, coherence
from magtools.spectrum.track import TrackOptions, track

NOISE = 0.3


def density(per_sample):
    """Eq. 3-9 of the TASC report, which is two-sided, for a height of 8.333 samples."""
    frequency = np.maximum(per_sample, 1e-9)
    return 2 * 5.556e6 * frequency * special.k1(2 * np.pi * frequency * 2 * 8.333)


def samples_where(signal_to_noise):
    return 1 / optimize.brentq(lambda f: density(f) - signal_to_noise * 2 * NOISE**2, 0.01, 0.5)


def realisation(rng, count, shift=0.0):
    frequency = np.fft.rfftfreq(8192)
    transform = np.fft.rfft(rng.normal(size=8192)) * np.sqrt(density(frequency) / 2)
    return [
        np.fft.irfft(transform * np.exp(2j * np.pi * frequency * s))[:count] for s in (0, shift)
    ]


def as_tracks(context, *groups):
    return Tracks([Partition.write(pl.concat(group), context.scratch) for group in groups])


def meridians(count, samples=360):
    """Pairs of repeats 36 km a sample; the second of each is offset, and flown the other way."""
    rng, frames = np.random.default_rng(0), []
    for number in range(count):
        for repeat, signal in enumerate(realisation(rng, samples, shift=0.4)):
            lat = -60 + np.degrees(36 / 6371.2) * (np.arange(samples) + 0.4 * repeat)
            columns = {
                "pass": 2 * number + repeat,
                "lat": lat,
                "lon": 180.0 - 20 * number - repeat / 10,
            }
            frame = pl.DataFrame({**columns, "df_nt": signal + rng.normal(0, NOISE, samples)})
            frames.append(frame.reverse() if repeat else frame)
    return frames


def test_the_spectrum_model_and_floor_of_attenuated_white_noise(context, drawn):
    tracks = as_tracks(context, meridians(8))
    result = track(tracks, TrackOptions(height_changes_km=[-150, 150]), context)

    table = result.spectrum.frame.filter(pl.col("wavelength_km") < 1000)
    truth = 36 * (density(36 / table["wavelength_km"].to_numpy()) + 2 * NOISE**2)
    assert np.mean(np.abs(np.log(table["power_nt2_km"].to_numpy() / truth))) < 0.15
    assert np.median(table["welch_power_nt2_km"].to_numpy() / truth) == pytest.approx(1.1, abs=0.25)
    assert (
        (table["power_low_nt2_km"] < truth) & (table["power_high_nt2_km"] > truth)
    ).mean() > 0.85
    assert result.spacing_km == pytest.approx(36, rel=1e-4)
    assert result.noise_rms == pytest.approx(NOISE, rel=0.04)
    assert result.noise_floor_km == pytest.approx(36 * samples_where(1), rel=0.05)
    assert result.model_depth_km == pytest.approx(300, rel=0.04)
    lower_km, higher_km = result.resolution.frame["resolution_km"]
    assert lower_km < 0.6 * result.noise_floor_km < 0.5 * higher_km
    assert drawn(result.figure.png)


def test_partitions_do_not_matter(context):
    frames = meridians(2)
    whole, split = as_tracks(context, frames), as_tracks(context, frames[::2], frames[1::2])
    for method, options in [(track, TrackOptions()), (coherence, CoherenceOptions(pairs=[[0, 1]]))]:
        assert method(split, options, context).metrics() == pytest.approx(
            method(whole, options, context).metrics()
        )


def test_flagged_null_and_repeated_rows_and_gaps_in_altimetry(context):
    (frame,) = meridians(1, 400)[:1]
    row = pl.int_range(pl.len())
    heights = frame.with_columns(
        flag=(row % 97 == 50).cast(pl.Int8),
        ssh_m=pl.when(row % 97 == 50).then(1e4).when(row.is_between(20, 39).not_()).then("df_nt"),
    ).drop("df_nt")

    result = track(as_tracks(context, [heights[:300], heights[299:]]), TrackOptions(), context)

    assert result.dropped == {"flagged": 4, "missing": 20, "repeated": 1, "short": 20}
    assert result.profiles.frame["samples"].to_list() == [360]
    assert result.profiles.frame["noise_m"][0] == pytest.approx(NOISE, rel=0.5)


def test_a_random_walk_has_no_noise_floor(context):
    walk = np.random.default_rng(0).normal(size=20_000).cumsum()
    frame = pl.DataFrame({"pass": "L10", "x": 7.0 * np.arange(20_000), "y": 0.0, "tmi_nt": walk})
    assert track(as_tracks(context, [frame]), TrackOptions(), context).noise_floor_km is None
    assert any("no noise floor" in warning for warning in context.warnings)


def test_repeats_are_paired_and_lose_coherence_where_theory_says(context):
    result = coherence(as_tracks(context, meridians(6)), CoherenceOptions(), context)

    pairs = result.pairs.frame
    assert (pairs["first_pass"] // 2 == pairs["second_pass"] // 2).all()
    assert result.pair_count == 6
    assert result.separation_km == pytest.approx(9.4, abs=0.5)
    expected_km = 36 * samples_where(1 / (np.sqrt(2) - 1))
    assert result.half_coherence_km == pytest.approx(expected_km, rel=0.04)
    assert result.half_coherence_low_km < result.half_coherence_km < result.half_coherence_high_km
    coherent = result.coherence.frame.filter(pl.col("wavelength_km").is_between(300, 1000))
    assert coherent["phase_deg"].abs().max() < 5
    assert coherent["welch_coherence"].min() > 0.9


def test_flight_lines_pair_with_their_neighbours_and_not_with_ties(context):
    rng, along = np.random.default_rng(0), 10.0 * np.arange(500)
    values = realisation(rng, 500)[0]
    lines = [
        ("A", along, 0.0),
        ("B", along, 200.0),
        ("tie", 2000.0, along - 2500),
        ("C", along, 2000.0),
    ]
    frames = [
        pl.DataFrame({"pass": name, "x": x, "y": y, "tmi_nt": values + rng.normal(0, NOISE, 500)})
        for name, x, y in lines
    ]
    tracks = as_tracks(context, frames)

    pairs = coherence(tracks, CoherenceOptions(), context).pairs.frame
    assert pairs.select("first_pass", "second_pass", "separation_km").rows() == [
        ("A", "B", pytest.approx(0.2))
    ]
    with pytest.raises(InputError, match="passes A and tie have no profiles that run side by side"):
        coherence(tracks, CoherenceOptions(pairs=[["A", "tie"]]), context)


def test_identical_tracks_are_coherent_throughout(context):
    frame = meridians(1)[0]
    tracks = as_tracks(context, [frame, frame.with_columns(pl.col("pass") + 1)])
    result = coherence(tracks, CoherenceOptions(), context)
    assert result.half_coherence_km is None
    assert result.coherence.frame["coherence"].min() > 0.99


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "df"}, "Did you mean 'df_nt'"),
        ({"passes": [9]}, "no pass 9"),
        ({"min_samples": 500}, "no pass has 500 samples"),
        ({"column": "lon"}, "varying lon"),
    ],
)
def test_tracks_that_give_no_profile_are_explained(context, options, message):
    with pytest.raises(InputError, match=message):
        track(as_tracks(context, meridians(1)), TrackOptions(**options), context)


def test_a_satellites_own_flag_rejects_nothing(context):
    frame = meridians(1, 400)[0].with_columns(radius_km=pl.lit(6800.0), flag=pl.lit(1022))
    result = track(as_tracks(context, [frame]), TrackOptions(), context)
    assert (result.dropped, result.profiles.frame["samples"].to_list()) == ({}, [400])


def test_a_gravity_survey_needs_no_column_named(context):
    frame = meridians(1, 400)[0].rename({"df_nt": "free_air_mgal"})
    result = track(as_tracks(context, [frame]), TrackOptions(), context)
    assert result.profiles.frame["noise_mgal"][0] == pytest.approx(NOISE, rel=0.5)
