"""Inputs on which other simulators go wrong."""

import numpy as np
import pytest

from tests.helpers import datasets, grid, sweep

pytestmark = pytest.mark.filterwarnings("error")


def run(**options):
    return datasets(sweep(**{"replicas": 1, "seed": 1, "steps": 0, "overwrite": True, **options}))


def test_a_full_grid_has_no_moves():
    data = run(tolerance=0.5, density=1, size=10, steps=20)
    assert not data["moves"].any() and data["dissatisfied"].all() and data["stall_step"] == 0


def test_a_single_vacancy_is_considered():
    assert run(tolerance=0, density="99/100", size=10, move_rate=1, steps=1)["moves"][0, 0, -1] == 99


def test_size_5_counts_each_neighbor_once():
    """Everyone sees everyone: the 13 blue have 12 friends of 24, and the 12 green have 11."""
    assert run(tolerance="11/24, 12/24, 13/24", size=5, density=1)["dissatisfied"].ravel().tolist() == [0, 12, 25]


def test_two_friends_and_no_strangers_satisfy_f_1():
    assert run(tolerance=1, initial=grid("BBB....", *["." * 7] * 6))["dissatisfied"].item() == 0


def test_three_friends_of_ten_satisfy_a_swept_three_tenths():
    """The 4 blue have 3 friends of 10, and the 7 green have 6."""
    color = grid("BBBB.", "GGGGG", "GG...", ".....", ".....")
    for swept in ("0.1:0.4:0.1", np.cumsum([0.1] * 4)):
        assert run(tolerance=swept, initial=color)["dissatisfied"].ravel().tolist() == [0, 0, 0, 4]


def test_an_empty_neighborhood_does_not_satisfy_f_0():
    data = run(
        tolerance=0, move_rate=0, w=100, initial=grid("B......", *["." * 7] * 2, "...G...", *["." * 7] * 3), steps=1
    )
    assert data["dissatisfied"].ravel().tolist() == [2, 0] and data["moves"][0, 0, -1] == 1


def test_far_apart_agents_have_undefined_indices():
    data = run(f_blue=0, f_green=1, initial=grid("B......", *["." * 7] * 2, "...G...", *["." * 7] * 3))
    assert np.isnan(data["moran_color"]).all() and np.isnan(data["moran_tolerance"]).all() and data["c_index"] == 0


@pytest.mark.parametrize("options", [{"blue_fraction": 0}, {"blue_fraction": 1}, {"density": 0.0001}])
def test_one_color_or_none_has_an_undefined_color_index(options):
    assert np.isnan(run(tolerance=0.5, steps=3, **options)["moran_color"]).all()


@pytest.mark.parametrize(("steps", "kept"), [(10, [0, 3, 6, 9, 10]), (9, [0, 3, 6, 9]), (2, [0, 2]), (0, [0])])
def test_the_first_and_last_step_are_always_kept(steps, kept):
    data = run(tolerance=0.5, size=8, steps=steps, record_every=3, snapshot_every=3)
    assert data["step"].tolist() == data["snapshot_step"].tolist() == kept


def test_the_most_tolerance_classes():
    data = run(bb_a=1, bb_b=1, bb_n=255, steps=2)
    assert np.unique(data["tolerance_class"]).tolist() == list(range(-1, 256))
