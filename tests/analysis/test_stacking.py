import numpy as np
import pytest
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import small_sweep, sweep


def test_unstack_has_a_dimension_for_each_varied_option(monkeypatch):
    monkeypatch.setattr("schelling_gpu.analysis.datasets.stacking.EAGER_BYTES", 0)
    data = sg.load(sweep(tolerance="1/2, 0", size="8x6, 7", choice="best, any", w="3, all", steps=3, replicas=2))
    cube = sg.unstack(data)
    assert cube["moves"].dims == ("tolerance", "size", "candidates", "choice", "replica", "step")
    wanted = {"tolerance": "12/24", "size": "8x6", "w": "all", "choice": "any"}
    for name in ("color", "moves", "thresholds"):
        np.testing.assert_array_equal(sg.select(cube, **wanted)[name], sg.select(data, **wanted)[name])
    assert sg.select(cube, choice="any", m=0.01, tolerance=[0])["moves"].shape == (1, 2, 2, 2, 4)
    xr.testing.assert_equal(sg.unstack(data["moves"]), cube["moves"])
    for derive in (sg.drifting, lambda own: sg.measure(own, quiet=True)):
        np.testing.assert_array_equal(derive(cube)["c_index"], sg.unstack(derive(data))["c_index"])


def test_unstack_leaves_missing_points_empty():
    data = sg.load(small_sweep(f1="0, 1", f2="0, 1", triangle=True))
    cube = sg.unstack(data)
    assert cube["point"].values.tolist() == [[0, 1], [-1, 2]]
    assert (cube["color"][1, 0] == -1).all() and (cube["color"][1, 1] == data["color"][2].values).all()
    with pytest.raises(UserError, match="no point of the sweep"):
        sg.select(cube, f1=1, f2=0)
    with pytest.raises(UserError, match="only some of the points have tolerance"):
        sg.unstack(sg.load(small_sweep("b.h5", points=[{"tolerance": 0}, {}])))
