"""power-law and slab."""

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from magtools.data import Grid, Table
from magtools.errors import InputError
from magtools.spectrum.plane import PlaneOptions, plane
from magtools.spectrum.power_law import PowerLawOptions, power_law
from magtools.spectrum.slab import SlabOptions, slab
from support import SAMPLES


def by_degree(degrees, power_of, quantity="vector", column="power_nt2_km2"):
    k = (np.asarray(degrees) + 0.5) / 6371.2
    columns = {"degree": degrees, "wavelength_km": 2 * np.pi / k, "wavenumber_rad_km": k}
    frame = pl.DataFrame(columns | {column: [power_of(one) for one in k]})
    return Table(frame, {"label": "model", "quantity": quantity, "power": column})


def eq_2_6(thickness_km, top_km=0.0, beta=3.5):
    """By quadrature, as Maus (2001) prints it."""

    def power(s):
        x = s * thickness_km

        def rest(a):
            return (np.cosh(x) - np.cos(x * a)) * (1 + a * a) ** (-1 - beta / 2)

        integral = quad(rest, 0, 300, limit=2000, epsabs=0, epsrel=1e-4)[0]
        return 40 * np.exp(-x - 2 * s * top_km) * s ** (1 - beta) * integral

    return power


def test_the_exponent_of_drawn_maps_is_unbiased_and_within_its_sigma(context):
    rng, k = np.random.default_rng(0), np.hypot(*np.meshgrid(*[np.fft.fftfreq(192)] * 2))
    k[0, 0] = np.inf
    scores = []
    for _ in range(25):
        values = np.fft.ifft2(np.fft.fft2(rng.normal(size=k.shape)) * k**-1.5).real[:96, :96]
        grid = Grid(values, 0, 0, 1000, 1000, None, "mGal")
        spectrum = plane(grid, None, PlaneOptions(), context).spectrum
        fit = power_law(spectrum, PowerLawOptions(), context)
        scores.append((fit.exponent - 3) / fit.exponent_sigma)
    assert abs(np.mean(scores)) < 0.6
    assert 0.6 < np.std(scores) < 1.4


def test_height_steepens_a_spectrum_until_it_is_continued_down(context):
    spectrum = by_degree(np.arange(100, 700), lambda k: k**-4.5 * np.exp(-2 * k * 20))
    assert power_law(spectrum, PowerLawOptions(), context).exponent > 6
    assert "does not fit" in context.warnings[0]
    fit = power_law(spectrum, PowerLawOptions(depth_km=20), context)
    assert fit.exponent == pytest.approx(4.5, abs=0.01)


def test_a_spectrum_along_tracks_takes_a_power_law_and_no_slab(shell, drawn):
    shell.steps("reduce", "main-field", SAMPLES / "magsat_80_01_01.dat")
    shell.steps("spectrum", "track", "out/main-field")
    band = "--min-wavelength-km", 400, "--max-wavelength-km", 2000

    metrics = shell.steps("spectrum", "power-law", "out/track", *band)["power-law"]["metrics"]

    table = shell.table("track", "spectrum").filter(pl.col("wavelength_km").is_between(400, 2000))
    slope = np.polyfit(np.log(table["wavelength_km"]), np.log(table["power_nt2_km"]), 1)[0]
    assert metrics["exponent"] == pytest.approx(slope, abs=0.2)
    assert drawn((shell.folder / "out/power-law/figure.png").read_bytes())
    assert "not of tracks" in shell.error("spectrum", "slab", "out/track")
    assert "holds 0 points" in shell.error(
        "spectrum", "power-law", "out/track", "--min-wavelength-km", 1e6
    )


def test_a_regional_spectrum_sets_the_level_for_a_global_one_as_in_his_fig_2_5(context):
    world = by_degree(np.arange(2, 61), eq_2_6(10, 0.3))
    region = by_degree(np.geomspace(40, 4000, 30).astype(int), eq_2_6(30, 0.3))

    result = slab([world, region], SlabOptions(beta=3.5), context)

    table = result.slabs.frame
    np.testing.assert_allclose(table["thickness_km"], [10, 30], rtol=0.03)
    assert result.top_km == pytest.approx(0.3, abs=0.02)
    assert table["max_wavelength_km"][0] < 2500
    assert slab([world], SlabOptions(beta=3.5), context).thickness_km is None
    assert "not resolved" in context.warnings[0]


def test_a_half_space_has_no_thickness(context):
    spectrum = by_degree(np.arange(100, 3000, 20), lambda k: k**-2)
    assert slab([spectrum], SlabOptions(), context).thickness_km is None


@pytest.mark.parametrize(
    ("other", "message"),
    [({"quantity": "radial"}, "only some"), ({"column": "power_mgal2_km2"}, "in nT")],
)
def test_unlike_spectra_are_refused(context, other, message):
    spectra = [by_degree(np.arange(20, 60), np.sqrt, **changes) for changes in ({}, other)]
    with pytest.raises(InputError, match=message):
        slab(spectra, SlabOptions(), context)
