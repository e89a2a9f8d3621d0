"""Methods on grids, lines and echoes give the same products on threads and through pickles."""

import numpy as np
import pytest

from magtools.data import Grid, Table, Tracks
from magtools.method import Context
from magtools.recipe.registry import load_method

cloudpickle = pytest.importorskip("cloudpickle")

FIELD = {"inclination_deg": -60, "declination_deg": 0}
SIMULATED = {
    "self-similar": {"width_km": 200, "base_km": 10},
    "survey": {"width_km": 5, "height_km": 5, "relief": "flat"},
    "echoes": {"length_km": 200},
}


class Distant(Context):
    """As a cluster does: the function, the items and the results are all copies."""

    def map(self, function, items, label):
        there = copied(function)
        return (copied(there(copied(item))) for item in items)

    def __reduce__(self):
        raise AssertionError("a mapped function holds the context")


def copied(thing):
    return cloudpickle.loads(cloudpickle.dumps(thing))


def products(context, verb, name, *inputs, **options):
    method = load_method(verb, name)
    result = method.function(*inputs, method.options(**options), context)
    return [value for _, value in result if isinstance(value, Grid | Table | Tracks)]


@pytest.mark.parametrize(
    ("source", "verb", "name", "optional_inputs", "options"),
    [
        ("self-similar", "spectrum", "curie", 0, {"window_km": 100, "step_km": 25, **FIELD}),
        ("self-similar", "spectrum", "slope-depth", 0, {"window_km": 100}),
        ("survey", "variogram", "depth", 1, {"window_km": 3, **FIELD}),
        ("survey", "variogram", "depth", 1, {"window_km": 4, "fit": "log-variogram", **FIELD}),
        ("survey", "variogram", "empirical", 0, FIELD),
        ("survey", "variogram", "intensity", 1, FIELD),
        ("echoes", "retrack", "echo", 0, {}),
    ],
)
def test_workers_change_nothing(
    tmp_path, monkeypatch, source, verb, name, optional_inputs, options
):
    monkeypatch.setattr("magtools.simulate.survey.PARTITION_RECORDS", 600)
    found = []
    for context, threads in ((Context(tmp_path), "3"), (Distant(tmp_path), "1")):
        monkeypatch.setenv("MAGTOOLS_THREADS", threads)
        data = products(
            context, "simulate", source, *[None] * (source == "survey"), **SIMULATED[source]
        )
        found.append(products(context, verb, name, data[0], *[None] * optional_inputs, **options))

    assert found[0]
    for here, there in zip(*found, strict=True):
        if isinstance(here, Grid):
            np.testing.assert_array_equal(here.values, there.values)
        elif isinstance(here, Table):
            assert here.frame.equals(there.frame)
        else:
            assert here.scan().collect().equals(there.scan().collect())
