"""What version 1 users wrote and stored keeps working. The fixtures are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from compatibility.public_names import public_names, read_names

import magtools
from magtools.data import KINDS
from support import read_tif

V1 = Path(__file__).parent / "v1"
STEPS = sorted(path.parent for path in V1.glob("*/*/summary.json"))


@pytest.fixture
def study(shell):
    shutil.copytree(V1, shell.folder, dirs_exist_ok=True)
    return shell


def test_no_released_name_is_gone():
    now = public_names()
    released = read_names(V1 / "names.txt")
    assert len(released) > 300
    gone = {owner: names - now.get(owner, set()) for owner, names in released.items()}
    assert not {owner: names for owner, names in gone.items() if names or owner not in now}


def test_every_stored_product_opens_whole():
    kinds = set()
    for folder in STEPS:
        step, summary = (
            magtools.open_step(folder),
            json.loads((folder / "summary.json").read_text()),
        )
        assert step.metrics == summary["metrics"]
        for name, entry in summary["products"].items():
            product = step[name]
            assert type(product) is KINDS[entry["kind"]]
            assert dict(product.attrs) == entry["attrs"]
            if entry["kind"] == "grid":
                np.testing.assert_array_equal(product.values, read_tif(folder / f"{name}.tif"))
            elif entry.get("partitioned"):
                assert step.frame(name).equals(pl.read_parquet(folder / f"{name}.parquet"))
            else:
                assert product.describe() == entry["description"]
            kinds.add(entry["kind"])
    assert len(kinds) == 10


def test_stored_steps_feed_new_commands(study):
    assert (
        study.steps("reduce", "despike", "satellite/residual")["despike"]["metrics"]["records"]
        > 120
    )
    study.steps("retrack", "echo", "surveys/echoes")
    stored_m = pl.read_csv("surveys/heights/tracks.csv")["ssh_m"]
    np.testing.assert_allclose(study.table("echo")["ssh_m"], stored_m, atol=0.1)
    pair = "satellite/crust/df_nt.tif", "satellite/crust.dx_nt"
    metrics = study.steps("report", "compare", *pair)["compare"]["metrics"]
    assert metrics["correlation"] == pytest.approx(0.893904, abs=1e-6)
    assert study.steps("spectrum", "harmonic", "satellite/core")["harmonic"]["products"]


@pytest.mark.parametrize("name", ["satellite", "surveys"])
def test_a_recipe_runs_into_its_old_folder_and_gives_all_that_it_gave(study, name):
    result = study("test", f"{name}.toml", "--out", name)
    assert result.exit_code == 0, result.output
    for folder in (folder for folder in STEPS if folder.parent.name == name):
        old, new = magtools.open_step(folder), magtools.open_step(Path(name) / folder.name)
        for part in ("options", "metrics", "products"):
            assert new.summary[part].keys() >= old.summary[part].keys()
        assert new.summary.keys() >= old.summary.keys()
        assert {p.name for p in new.folder.iterdir()} >= {p.name for p in folder.iterdir()}
        for product, entry in old.summary["products"].items():
            if entry["kind"] == "table" or entry.get("partitioned"):
                assert {*new.frame(product).columns} >= {*old.frame(product).columns}
            elif entry["kind"] == "grid" and name == "satellite":  # no random draw in these
                np.testing.assert_allclose(new[product].values, old[product].values, atol=1e-6)


def test_a_later_format_is_refused_by_name(study):
    path = study.folder / "satellite/residual/summary.json"
    path.write_text(path.read_text().replace('"magtools_format": 1', '"magtools_format": 99'))
    assert "written by a newer magtools" in study.error("reduce", "despike", path.parent)
