import re

import numpy as np
import pytest

import magtools
from magtools.api import MagtoolsWarning
from magtools.data import Grid
from magtools.errors import InputError, MagtoolsError
from support import PROJECT, read_tif


def test_the_manuals_examples_run(shell):
    assert shell("init", "grid", "curie.toml").exit_code == 0
    page = (PROJECT / "docs/python.md").read_text("utf-8")
    names = {}
    with pytest.warns(MagtoolsWarning, match="no coordinate system"):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    run = names["run"]
    assert list(run) == ["anomaly", "figure", "curie", "check"] and not run.missed
    assert run["curie"].options["window_km"] == 375
    np.testing.assert_array_equal(names["base"].values, read_tif(run.folder / "curie/base_km.tif"))
    assert names["spectrum"].metrics["variance"] == pytest.approx(names["array"].var(), rel=0.3)
    assert magtools.open_step(run.folder / "figure")["coloured"].rgba.shape == (250, 400, 4)


def test_results_of_a_loop_stay_apart_and_a_replaced_one_says_so(shell):
    def simulate(std_nt, **more):
        return magtools.run_method("simulate", "self-similar", width_km=40, std_nt=std_nt, **more)

    results = [simulate(std_nt) for std_nt in np.array([1.0, 5.0])]
    assert [result.grid().values.std() for result in results] == pytest.approx([1, 5])
    first, _ = simulate(1, out="out"), simulate(5, out="out")
    with pytest.raises(MagtoolsError, match="has been replaced"):
        first.grid()
    with pytest.raises(KeyError, match="Did you mean 'df_nt'"):
        results[0].grid("df")
    with pytest.raises(KeyError, match="no table or tracks"):
        results[0].frame()


def test_grids_in_memory_errors_and_warnings(shell):
    one = Grid(np.arange(6.0).reshape(2, 3), 10, 5, 1, 2, attrs={"altitude_km": 400})
    with pytest.warns(MagtoolsWarning, match="different altitudes"):
        result = magtools.run_method(
            "report", "compare", one, one.like(one.values - 2, altitude_km=0)
        )
    assert result.grid().values.tolist() == [[2, 2, 2]] * 2
    assert result.grid().y.tolist() == [5, 3]
    with pytest.raises(InputError, match="Did you mean 'area_weighted'"):
        magtools.run_method("report", "compare", one, one, area_weigted=True)
    with pytest.raises(TypeError, match="Wrap an array"):
        magtools.run_method("report", "map", one.values)


def test_a_run_writes_its_report(shell):
    shell.write(
        "my.toml",
        'version = 1\ntitle = "Mine"\n[steps.crust]\nsimulate = "self-similar"\nwidth_km = 40',
    )
    page = magtools.run("my.toml").write_report()
    assert page == shell.folder / "magtools-out/my/report.html"
    assert "<title>Mine" in page.read_text()
    assert "data:image/png" in page.read_text()
