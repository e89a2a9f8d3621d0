import gzip
import lzma
import struct
import zlib
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil

from support import write_tif

# North up, on oblong cells, so that any flip or swap shows.
VALUES = np.arange(12.0).reshape(3, 4) ** 1.5 - 7.25
VALUES[1, 2] = np.nan
X, Y = 500_000 + 100.0 * np.arange(4), 7_000_400 - 200.0 * np.arange(3)
NORTH_UP = (100, 0, 499_950, 0, -200, 7_000_500)
UTM = "EPSG:32734"


def ingest(shell, *words):
    """The summary, the values, the transform and the coordinate system."""
    summary = shell.steps("ingest", "grid", *words)["grid"]
    with rasterio.open(shell.folder / "out/grid/grid.tif") as raster:
        crs = raster.crs and pyproj.CRS(raster.crs.to_wkt())
        return summary, shell.grid("grid", "grid"), tuple(raster.transform)[:6], crs


def assert_reads(shell, *words, epsg=32734, atol=1e-5):
    summary, values, transform, crs = ingest(shell, *words)
    np.testing.assert_allclose(values, VALUES, atol=atol)
    assert transform == pytest.approx(NORTH_UP, abs=1e-6)
    assert (crs and crs.to_epsg(20)) == epsg
    return summary


def xyz_rows(scale=1):
    return [
        f"{x / scale:.10g} {y / scale:.10g} {value:.9g}"
        for y, row in zip(Y, VALUES, strict=True)
        for x, value in zip(X, row, strict=True)
    ]


@pytest.mark.parametrize(
    ("stored", "transform"),
    [
        (VALUES, NORTH_UP),
        (VALUES[::-1], (100, 0, 499_950, 0, 200, 6_999_900)),
        (VALUES[:, ::-1], (-100, 0, 500_350, 0, -200, 7_000_500)),
    ],
    ids=["north up", "south up", "x descending"],
)
def test_geotiff_in_any_orientation_with_nodata(shell, stored, transform):
    write_tif("a.tif", np.nan_to_num(stored, nan=-5), transform, UTM, nodata=-5)
    assert assert_reads(shell, "a.tif")["metrics"]["missing"] == 1


@pytest.mark.parametrize(("pack", "suffix"), [(gzip.compress, "gz"), (lzma.compress, "xz")])
def test_compressed_geotiff(shell, pack, suffix):
    Path(f"b.tif.{suffix}").write_bytes(
        pack(Path(write_tif("a.tif", VALUES, NORTH_UP, UTM)).read_bytes())
    )
    assert_reads(shell, f"b.tif.{suffix}")


@pytest.mark.parametrize("dummy", [-99999, -1e32])
def test_an_undeclared_dummy_is_not_data(shell, dummy):
    write_tif("a.tif", np.nan_to_num(VALUES, nan=dummy), NORTH_UP, UTM)
    assert_reads(shell, "a.tif")


@pytest.mark.parametrize(
    ("driver", "name", "epsg"),
    [
        ("GSAG", "a.grd", None),
        ("GSBG", "a.grd", None),
        ("GS7BG", "a.grd", None),
        ("ERS", "a.ers", 32734),
        ("EHdr", "a.bil", 32734),
        ("netCDF", "a.nc", 32734),
    ],
)
def test_formats_as_gdal_writes_them(shell, driver, name, epsg):
    stored = np.nan_to_num(VALUES, nan=-9999).astype(np.float32)
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        rasterio.shutil.copy(
            write_tif("s.tif", stored, NORTH_UP, UTM, nodata=-9999), name, driver=driver
        )
    assert_reads(shell, name, epsg=epsg)

    data = Path("a" if driver == "ERS" else name)
    data.write_bytes(data.read_bytes()[:-40])
    assert name in shell.error("ingest", "grid", name)


def test_a_changed_sidecar_or_raw_file_reruns_the_step(shell):
    rasterio.shutil.copy(write_tif("s.tif", VALUES, NORTH_UP, UTM), "a.ers", driver="ERS")
    assert [ingest(shell, "a.ers")[0]["cached"] for _ in range(2)] == [False, True]
    Path("a").write_bytes((2 * VALUES).tobytes())
    np.testing.assert_allclose(ingest(shell, "a.ers")[1], 2 * VALUES)

    shell.write("b.asc", "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 50\n1 2\n3 4\n")
    for epsg in (32734, 32735):
        shell.write("b.prj", pyproj.CRS(epsg).to_wkt("WKT1_ESRI"))
        assert ingest(shell, "b.asc")[3].to_epsg() == epsg


GXF = "#POINTS\n4\n#ROWS\n3\n#PTSEPARATION\n100\n#RWSEPARATION\n200\n#XORIGIN\n500000\n"
GXF += "#YORIGIN\n7000000\n#DUMMY\n-1e32\n#GRID\n"
GXF += "".join(" ".join(f"{v:.9g}" for v in row) + "\n" for row in VALUES[::-1]).replace(
    "nan", "-1e32"
)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_gxf_in_any_encoding(shell, encoding, newline):
    Path("a.gxf").write_text(GXF, encoding=encoding, newline=newline)
    assert_reads(shell, "a.gxf", "--crs", 32734)


@pytest.mark.parametrize(
    ("sense", "stored", "steps"),
    [(-2, VALUES, (100, 200)), (3, VALUES[:, ::-1], (100, 200)), (-1, VALUES[::-1].T, (200, 100))],
)
def test_gxf_in_other_senses_and_scaled(shell, sense, stored, steps):
    keys = {"POINTS": stored.shape[1], "ROWS": len(stored), "SENSE": sense, "TRANSFORM": "0.5, 10"}
    keys |= {"PTSEPARATION": steps[0], "RWSEPARATION": steps[1], "XORIGIN": X[0], "YORIGIN": Y[-1]}
    header = "".join(f"#{key}\n{value}\n" for key, value in keys.items()) + "#DUMMY\n77\n#GRID"
    np.savetxt(
        "a.gxf", np.nan_to_num(2 * (stored - 10), nan=77), "%.9g", header=header, comments=""
    )
    assert_reads(shell, "a.gxf", epsg=None)


def test_surfer_text_with_trailing_blanks(shell):
    rows = [" ".join(map(str, row)) for row in np.nan_to_num(VALUES[::-1], nan=1.70141e38)]
    shell.write("a.grd", "  \n".join(["DSAA", "4 3", "500000 500300", "7e6 7000400", "0 1", *rows]))
    assert_reads(shell, "a.grd", epsg=None)


def test_esri_text_with_decimal_commas(shell):
    shell.write(
        "a.asc", "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 2,5\n1,5 2\n3 -4,25\n"
    )
    _, values, transform, _ = ingest(shell, "a.asc")
    assert (values.tolist(), transform[0]) == ([[1.5, 2], [3, -4.25]], 2.5)


def test_gxf_with_a_mistyped_value_or_a_rotation_is_refused(shell):
    shell.write("a.gxf", GXF.replace("-6.25", "-6.2o"))
    assert "a.gxf:18: '-6.2o' is not a number" in shell.error("ingest", "grid", "a.gxf")
    shell.write("a.gxf", "#ROTATION\n30\n" + GXF)
    assert "rotated" in shell.error("ingest", "grid", "a.gxf")


def write_geosoft(name, order, compressed, rotation_deg=0):
    stored = np.nan_to_num((VALUES[::-1] - 3) * 1000, nan=-32767).round().astype("<i2")
    stored, steps = (stored, (100, 200)) if order == 1 else (stored.T, (200, 100))
    numbers = 2 + 1024 * compressed, 1, *stored.shape[::-1], order, *steps, X[0], Y[-1]
    raw = struct.pack("<5i7d", *numbers, rotation_deg, 3, 1000).ljust(512, b"\0")
    if not compressed:
        return Path(name).write_bytes(raw + stored.tobytes())
    blocks = [bytes(16) + zlib.compress(part.tobytes()) for part in (stored[:2], stored[2:])]
    table = struct.pack("<4i2q2i", 0, 2, 2, 2, 552, 552 + len(blocks[0]), *map(len, blocks))
    return Path(name).write_bytes(raw + table + b"".join(blocks))


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_geosoft_by_rows_or_columns_with_its_sidecar(shell, order, compressed):
    write_geosoft("a.grd", order, compressed)
    assert_reads(shell, "a.grd", epsg=None, atol=1e-3)
    shell.write(
        "a.grd.xml", '<a><georeference><projection wellknown_epsg="32734"/></georeference></a>'
    )
    assert_reads(shell, "a.grd", atol=1e-3)

    Path("a.grd").write_bytes(Path("a.grd").read_bytes()[:-9])
    assert "cut short" in shell.error("ingest", "grid", "a.grd")
    write_geosoft("a.grd", order, compressed, rotation_deg=12)
    assert "rotated by 12" in shell.error("ingest", "grid", "a.grd")


def test_netcdf_with_float32_axes_x_first_and_across_the_dateline(shell):
    with netCDF4.Dataset("a.nc", "w") as dataset:
        for name, axis in {"lon": [179.8, 179.9, -180, -179.9], "lat": [10.6, 10.3, 10]}.items():
            dataset.createDimension(name, len(axis))
            dataset.createVariable(name, "f4", (name,))[:] = axis
        for name, factor in {"tmi": 1, "error": 0}.items():
            dataset.createVariable(name, "f8", ("lon", "lat"))[:] = factor * VALUES.T
        dataset["tmi"].units = "nT"

    assert "several grids: tmi, error" in shell.error("ingest", "grid", "a.nc")
    summary, values, transform, crs = ingest(shell, "a.nc", "--variable", "tmi")

    np.testing.assert_allclose(values, VALUES)
    assert transform == pytest.approx((0.1, 0, 179.75, 0, -0.3, 10.75), abs=1e-9)
    assert (crs.to_epsg(), summary["products"]["grid"]["unit"]) == (4326, "nT")


def test_xyz_in_any_order_with_absent_and_repeated_nodes(shell):
    rows = [row for row in xyz_rows() if "nan" not in row]
    shell.write("a.xyz", "\n".join(np.random.default_rng(0).permutation(rows + rows[:2])))
    assert "2 rows repeat" in assert_reads(shell, "a.xyz", "--crs", UTM)["warnings"][0]


def test_xyz_is_not_taken_for_the_raw_data_of_a_header_beside_it(shell):
    rasterio.shutil.copy(write_tif("s.tif", 0 * VALUES, NORTH_UP, UTM), "a.img", driver="ENVI")
    shell.write("a.xyz", "\n".join(xyz_rows()))
    assert_reads(shell, "a.xyz", "--crs", UTM)


def test_xyz_in_km_by_header_or_by_option(shell):
    shell.write("a.txt", "\n".join(xyz_rows(1000)))
    assert_reads(shell, "a.txt", "--coordinate-unit", "km", epsg=None)
    rows = [";".join(row.replace(".", ",").split()[::-1]) for row in xyz_rows(1000)]
    shell.write("b.csv", "\n".join(["Feld (nT);Northing (km);Easting (km)", *rows]))
    assert assert_reads(shell, "b.csv", "--crs", UTM)["products"]["grid"]["unit"] == "nT"


def test_xyz_with_rounded_degrees(shell):
    lon, lat = np.meshgrid(np.float32(-45 + np.arange(200) / 120), np.float32([-1, -1.05, -1.1]))
    np.savetxt("a.txt", np.column_stack([lon.ravel(), lat.ravel(), np.arange(600)]), "%.3f")

    summary, values, transform, crs = ingest(shell, "a.txt")

    np.testing.assert_array_equal(values.ravel(), np.arange(600))
    assert transform[0] == pytest.approx(1 / 120, rel=5e-4)
    assert crs.is_geographic
    assert "taken as longitude and latitude" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*xyz_rows(), "500000 7000400 1"], "a.txt:1: gives a node another value than line 13"),
        ([*xyz_rows(), "500140 7000400 1"], "a.txt:13: is not a regular grid: x = 500140"),
        ([*xyz_rows(), "500400 7000400 one"], "a.txt:13: column 3: 'one' is not a number"),
        ([f"{row} 5" for row in xyz_rows()], "option 'columns'"),
        (xyz_rows()[:4], "only one y"),
        (["lat lon z", "100 1 5", "100 2 5", "101 1 5", "101 2 6"], "swapped"),
        ([f"{x} {y} 1" for x, y in np.random.default_rng(0).random((300, 2))], "gridded first"),
        (
            [f"{x} {y} 1" for x, y in np.random.default_rng(0).integers(60, size=(400, 2))],
            "Grid scattered points first",
        ),
        (
            ["ncols 2", "nrows 2", "xllcorner 0", "yllcorner 0", "cellsize 5", "1 2 3", "4 5 6"],
            "has 6 values where its header says 4",
        ),
    ],
)
def test_text_that_is_no_grid_is_refused(shell, rows, message):
    shell.write("a.txt", "\n".join(rows))
    assert message in shell.error("ingest", "grid", "a.txt")


@pytest.mark.parametrize(
    ("name", "epsg", "figures"),
    [
        ("test_mag_data.txt.xz", None, {"columns": 305, "rows": 305, "std": 5.127e-7}),
        ("ordos.txt.xz", 4326, {"columns": 401, "rows": 281, "minimum": -421, "std": 75.4}),
        ("emag2_ne_brazil.txt", 4326, {"columns": 101, "maximum": 42.9, "std": 18.24}),
        ("v9.tif", None, {"columns": 240, "minimum": -919, "maximum": 1181, "std": 168.9}),
        ("brtpgrd.gxf.xz", 26713, {"rows": 707, "minimum": -758.81, "std": 109.3}),
        ("bhn_tmi_250m.grd", 20253, {"rows": 467, "minimum": -1486.39, "mean": 33.49, "std": 265}),
        ("QLDWestMagnetic.nc", 4283, {"rows": 121, "minimum": -1968.6, "maximum": 7770.4}),
    ],
)
def test_real_grids_give_their_published_figures(shell, shared, name, epsg, figures):
    summary, values, (dx, _, west, _, dy, north), crs = ingest(shell, shared / "data/grids" / name)

    assert {key: summary["metrics"][key] for key in figures} == pytest.approx(figures, rel=1e-3)
    assert (crs and crs.to_epsg()) == epsg
    first_nodes = {"brt": (440800, 4118600), "bhn": (885210.718, 6126284.23), "ema": (-45, -4.5)}
    if first := first_nodes.get(name[:3]):
        assert (west + dx / 2, north + dy * (len(values) - 0.5)) == pytest.approx(first, abs=1e-6)


def test_real_twins_in_other_formats_agree(shell, shared):
    def read(name):
        return ingest(shell, shared / "data/grids" / name)[1:3]

    expected, transform = read("om_expected.nc")
    assert transform == (1, 0, 0.5, 0, -1, 24.5)
    for name, rounding in {"om_compress.grd": 1e-6, "om_short.grd": 1e-3}.items():
        np.testing.assert_allclose(read(name)[0], expected, atol=rounding)
        assert read(name)[1] == transform
    np.testing.assert_array_equal(
        read("QLDWestMagnetic.ers")[0], read("QLDWestMagnetic.nc")[0][::-1]
    )
