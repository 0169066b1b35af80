import pytest

from tests.helpers import cli, datasets, small_sweep, sweep


def test_a_snapshot_names_the_settings_that_it_does_not_bring():
    own = {"radius": 1, "candidates": 5, "move_rate": 0, "metric_radius": 1}
    small_sweep(f2="8/24", **own)
    with pytest.warns(UserWarning, match="add --radius 1 --candidates 5 --move-rate 0 --metric-radius 1"):
        sweep("b.h5", initial="a.h5", steps=1, replicas=1)
    assert "from a.h5, seed 7, point 0, replica 0, step 30" in cli("info", "b.h5")
    sweep("c.h5", initial="a.h5", steps=1, replicas=1, **own)
    with pytest.warns(UserWarning, match="add --metric-radius 1"):
        cli("measure", "a.h5")
    assert f"{datasets('a.h5')['moran_color'][0, 0, -1]:.6f}" in cli("measure", "a.h5", "--metric-radius", 1)
