"""Means over a span of steps."""

import io
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import UserError
from schelling_gpu.analysis.studies import averages
from scripts.benchmarks import interval_check
from tests.helpers import cli, plotted, sweep

pytestmark = pytest.mark.filterwarnings("ignore:the runs still drift")


@pytest.fixture
def data():
    return sg.load(
        sweep(size=12, tolerance="0,0.2,0.4", m=0.2, steps=300, snapshot_steps="100,150", replicas=3, seed=1)
    )


def by_trapezoids(variable, time, start, end):
    own = variable.sel({time: slice(start, end)})
    return own.integrate(time) / float(own[time][-1] - own[time][0])


def test_it_weighs_log_spaced_steps_by_the_trapezoid_rule(data):
    assert sg.average(xr.DataArray([0, 4, 1, 99], {"step": [0, 1, 4, 9]}), 0, 8) == (2 + 7.5) / 4
    with mock.patch.object(averages, "VALUES_AT_ONCE", 50):
        found = sg.average(data, 20, 200)
    for name in ("moran_color", "dissatisfied", "moves_by_class"):
        np.testing.assert_allclose(found[name], by_trapezoids(data[name], "step", 20, 200))
    assert not {"step", "snapshot_step", "color", "vacancies", "y"} & set(found.variables) and "finished" in found
    assert sg.average(sg.unstack(data), 20, 200)["like_share"].dims == ("tolerance", "replica")
    measured = sg.measure(data, quiet=True)
    expected = by_trapezoids(measured["group_isolation"], "snapshot_step", 100, None)
    np.testing.assert_allclose(sg.average(measured, 100)["group_isolation"], expected)
    assert 0 < sg.tipping_point(found, "tolerance", level=0.3)["value"] < 0.4


def test_a_dimension_with_too_few_steps_goes(data):
    both = data.assign(theil=sg.measure(data, quiet=True)["theil"].variable)
    assert "theil" in sg.average(both, 100) and "theil" not in sg.average(both, 200)
    with pytest.raises(UserError, match="fewer than two records were kept from step 299 on"):
        sg.average(both, 299)
    with pytest.raises(UserError, match="fewer than two snapshots"):
        cli("export", "a.h5", "--index", "theil", "--step", "200..300")
    with pytest.raises(UserError, match="no steps to average"):
        sg.average(data["moves"].isel(step=-1), 0)
    with pytest.warns(UserWarning, match="ends at step 300"):
        sg.average(data, 200, 900)
    with pytest.raises(UserError, match="is empty"):
        sg.average(data, 200, 100)


def test_plot_and_export_take_a_span(data):
    expected = by_trapezoids(data["moves"], "step", 100, 300)
    rows = pd.read_csv(io.StringIO(cli("export", "a.h5", "--step", "100..300", "--index", "theil")))
    np.testing.assert_allclose(rows["moves"], expected.values.ravel())
    np.testing.assert_allclose(rows["theil"], sg.average(sg.measure(data, quiet=True), 100)["theil"].values.ravel())
    means = pd.read_csv(io.StringIO(cli("export", "a.h5", "--step", "100..", "--summary", "--spread", "ci")))
    assert (means["moves_low"] < means["moves_mean"] - means["moves_se"]).all()
    np.testing.assert_allclose(plotted("a.h5", "--index", "moves", "--step", "100..300").numbers, means["moves_mean"])


@pytest.mark.filterwarnings("error:the runs still drift")
@pytest.mark.parametrize("replicas", [1, 3, 30])
def test_a_span_that_still_drifts_gets_a_warning(replicas):
    rule = {"size": 30, "tolerance": 0.4, "m": 0.1, "change": {50: {"tolerance": 0}}, "record_every": 2}
    data = sg.load(sweep(**rule, steps=600, replicas=replicas, seed=1))
    with pytest.warns(UserWarning, match=r"still drift within steps 50\.\.100: moran_color"):
        sg.average(data, 50, 100)
    sg.average(data, 200)


def test_intervals_cover_onsagers_like_share_19_times_in_20():
    assert 0.92 < interval_check.of_a_time_average(400) < 0.98
