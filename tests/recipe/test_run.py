import json
import os
import shutil

import pytest
import rasterio

from magtools.recipe import run
from support import SAMPLES

RECIPE = """
version = 1
region = { west = 170, east = -170, south = -10, north = 5 }

[steps.tracks]
ingest = "magsat"
files = "data [é]/*.dat"

[steps.residual]
reduce = "main-field"

[steps.crust]
simulate = "model"
model = "wmmhr"
min_degree = 16
spacing_deg = 5
"""


@pytest.fixture
def data(shell):
    shell.write("study/my.toml", RECIPE)
    (shell.folder / "study/data [é]").mkdir()
    return shutil.copy(
        SAMPLES / "magsat_80_01_01.dat", shell.folder / "study/data [é]/80_01_01.dat"
    )


def computed(shell, *flags, command="run"):
    steps = shell.steps(command, "study/my.toml", *flags)
    return [name for name, summary in steps.items() if not summary["cached"]]


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and ".magtools" not in path.parts)
    return {path: path.read_bytes() for path in files if path.name != "summary.json"}


def test_products_follow_the_contract(shell, data):
    steps = shell.steps("run", "study/my.toml")

    for name, summary in steps.items():
        assert summary == json.loads((shell.folder / "out" / name / "summary.json").read_text())
        assert summary.keys() >= {"verb", "method", "options", "metrics", "warnings", "products"}
        assert summary.keys() >= {"seconds", "cached", "inputs", "version"}
    assert steps["residual"]["options"]["max_degree"] == 13  # a default, filled in
    assert not (shell.folder / "out/tracks/tracks.csv").exists()  # a later step reads them
    assert shell.table("residual").height == steps["tracks"]["metrics"]["records"]
    with rasterio.open(shell.folder / "out/crust/df_nt.tif") as raster:
        assert (raster.xy(0, 0), raster.xy(3, 4)) == ((170, 5), (190, -10))
        assert (raster.shape, raster.crs.to_epsg(), raster.units) == ((4, 5), 4326, ("nT",))
        assert raster.nodata is not None
        assert raster.tags()["MAGTOOLS_METHOD"] == "simulate model"


def test_only_what_changed_is_computed_again(shell, data):
    assert computed(shell) == ["tracks", "residual", "crust"]
    os.utime(data)
    assert computed(shell) == []
    assert computed(shell, "--set", "steps.residual.max_degree=8") == ["residual"]
    assert computed(shell, "--set", "region.north=10") == ["residual", "crust"]
    assert computed(shell, "--force") == ["tracks", "residual", "crust"]
    # An option that leaves the records as they were stops there.
    assert computed(shell, "--set", "steps.tracks.max_bad_percent=5") == ["tracks"]


def test_an_edit_that_keeps_size_and_time_is_seen(shell, data, monkeypatch):
    monkeypatch.setattr("magtools.recipe.cache._SETTLED_NS", 0)
    computed(shell)
    before, text = data.stat(), data.read_text()
    data.write_text(text[:38] + str((int(text[38]) + 1) % 10) + text[39:])
    os.utime(data, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert computed(shell) == ["tracks", "residual"]


def test_a_renamed_file_or_new_code_is_seen(shell, data, monkeypatch):
    computed(shell)
    data.rename(data.with_name("80_01_02.dat"))
    assert computed(shell) == ["tracks", "residual"]
    monkeypatch.setattr(run, "code_version", lambda method: ["next"])
    assert computed(shell) == ["tracks", "residual", "crust"]


def test_a_damaged_or_missing_product_is_made_again(shell, data):
    computed(shell)
    whole = snapshot(shell.folder / "out")
    (shell.folder / "out/crust/dz_nt.tif").write_bytes(b"cut")
    (shell.folder / "out/residual/tracks.csv").unlink()
    assert computed(shell) == ["residual", "crust"]
    assert snapshot(shell.folder / "out") == whole


def test_csv_can_be_asked_for_afterwards(shell, data):
    computed(shell)
    computed(shell, "--set", "steps.tracks.csv=true")
    assert shell.table("tracks").height == shell.table("residual").height


def test_a_verb_runs_its_steps_and_what_they_need(shell, data):
    assert computed(shell, command="reduce") == ["tracks", "residual"]
    assert computed(shell, "--force", command="reduce") == ["residual"]
    assert "has no invert step" in shell.error("invert", "study/my.toml")


def test_a_bad_file_leaves_earlier_products_whole(shell, data):
    computed(shell)
    whole = snapshot(shell.folder / "out")
    lines = data.read_text().split("\n")
    data.write_text("\n".join([*lines[:6], lines[6][:30], *lines[7:]]))
    assert "80_01_01.dat:7: has 4 fields" in shell.error("run", "study/my.toml")
    assert snapshot(shell.folder / "out") == whole


def test_a_crash_while_saving_leaves_the_earlier_folder(shell, data, monkeypatch):
    computed(shell)
    whole = snapshot(shell.folder / "out")

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("magtools.data.Tracks.save_csv", full_disk)
    message = shell.error("run", "study/my.toml", "--force", status=1)
    assert "step 'residual' failed" in message
    assert "No space left" in message
    assert snapshot(shell.folder / "out") == whole
    assert not (shell.folder / "out/.magtools/work").exists()


def test_a_folder_that_is_not_ours_is_never_replaced(shell, data):
    mine = shell.write("out/crust/summary.json", '{"verb": "mine"}')
    assert "was not made by magtools" in shell.error("run", "study/my.toml")
    assert mine.read_text() == '{"verb": "mine"}'
    assert not (shell.folder / "out/tracks").exists()


def test_the_users_files_in_our_folder_survive_a_rerun(shell, data):
    computed(shell)
    note = shell.write("out/crust/figures/note.txt", "keep me")
    computed(shell, "--force")
    assert note.read_text() == "keep me"


def test_an_error_at_run_time_names_the_options_line(shell, data):
    shell.write("study/my.toml", RECIPE.replace('"main-field"', '"main-field"\nmodel = "wmmhr"'))
    message = shell.error("run", "study/my.toml")
    assert "my.toml:10: step 'residual': WMMHR-2025 holds from 2025-01-01" in message
    assert (shell.folder / "out/tracks/summary.json").exists()
