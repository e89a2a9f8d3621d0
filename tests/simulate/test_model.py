import numpy as np
import rasterio

from support import read_tif


def test_a_dipole_on_the_globe_matches_its_closed_form(shell):
    shell.write("dipole.cof", "1 0 -30000 0\n1 1 0 0\n")
    shell.steps("simulate", "model", "dipole.cof", "--spacing-deg", "30", "--altitude-km", "6371.2")
    lat = np.radians(np.arange(90, -91, -30))[:, None] + np.zeros(13)
    np.testing.assert_allclose(shell.grid("model", "dx_nt"), 3750 * np.cos(lat), atol=1e-9)
    np.testing.assert_allclose(shell.grid("model", "dz_nt"), 7500 * np.sin(lat), atol=1e-9)


def test_both_longitude_conventions_give_one_map(shell):
    maps = []
    for region in ("170/-160/-5/5", "170/200/-5/5", "-190/-160/-5/5"):
        shell.steps("simulate", "model", "wmmhr", "--min-degree", "16", "--region", region)
        maps.append(shell.grid("model", "df_nt"))
    assert maps[0].shape == (11, 31)
    np.testing.assert_allclose(maps[1:], [maps[0], maps[0]], atol=1e-9)


def test_a_changing_model_needs_a_date(shell):
    assert "Give the option 'date'" in shell.error("simulate", "model", "igrf")


def test_lcs1_reproduces_a_map_made_by_other_code(shell, shared):
    flags = (
        "--min-degree",
        "16",
        "--max-degree",
        "100",
        "--region",
        "0/50/-50/0",
        "--date",
        "1980-01-01",
    )
    shell.steps("simulate", "model", shared / "data/models/LCS-1.shc", *flags)
    for name in ("df", "dz"):
        truth = read_tif(shared / f"cases/southern-africa/true_{name}.tif")
        np.testing.assert_allclose(shell.grid("model", f"{name}_nt"), truth, atol=0.01)


def test_mars_is_mapped_on_its_own_sphere(shell, shared):
    steps = shell.steps(
        "simulate", "model", shared / "data/models/FSU_mars90.txt", "--spacing-deg", "3"
    )
    assert "df_nt" not in steps["model"]["products"]
    assert 150 < np.abs(shell.grid("model", "dz_nt")).max() < 300  # about 220 nT at 400 km
    with rasterio.open("out/model/dz_nt.tif") as raster:
        assert "3390000" in raster.crs.to_wkt()
