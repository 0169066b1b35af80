import math

import esda
import libpysal
import numpy as np
import pytest

import schelling_gpu
import schelling_gpu as sg
from schelling_gpu import UserError, measure, partition
from tests import oracles
from tests.helpers import grid, sweep


def esda_moran(values, occupied, radius):
    places = np.argwhere(occupied)
    apart = np.abs(places[:, None] - places)
    near = (np.minimum(apart, occupied.shape - apart).max(axis=-1) <= radius) & ~np.eye(len(places), dtype=bool)
    weights = libpysal.weights.W({i: np.flatnonzero(row).tolist() for i, row in enumerate(near)}, silence_warnings=True)
    return esda.Moran(values[occupied].astype(float), weights, transformation="B", permutations=0).I


@pytest.mark.parametrize(("density", "radius"), [(0.98, 2), (0.6, 1), (0.08, 2), (1, 4)])
def test_a_sweeps_morans_i_equals_esda(density, radius):
    path = sweep(bb_a=0.5, bb_b=0.5, size=21, density=density, metric_radius=radius, steps=20, replicas=1, seed=1)
    final = schelling_gpu.load(path).isel(point=0, replica=0, step=-1, snapshot_step=-1)
    color, thresholds = final["color"].values, final["thresholds"].values[final["tolerance_class"].values]
    assert final["moran_color"] == pytest.approx(esda_moran(color, color > 0, radius), abs=1e-12)
    assert final["moran_tolerance"] == pytest.approx(esda_moran(thresholds, color > 0, radius), abs=1e-12)


@pytest.mark.parametrize(
    ("values", "error"), [([0, 1 / 7, 0.2917, 5 / 24], 1e-12), ([0.123456789, 0.5, 0.987654321, 1 / 997], 1e-6)]
)
def test_a_users_rectangular_grid_equals_esda(values, error):
    rng = np.random.default_rng(0)
    color, thresholds = rng.integers(0, 3, (9, 14)), rng.choice(values, (9, 14))
    measured = measure(color, thresholds)
    assert measured["moran_color"] == pytest.approx(esda_moran(color, color > 0, 2), abs=1e-12)
    assert measured["moran_tolerance"] == pytest.approx(esda_moran(thresholds, color > 0, 2), abs=error)


def test_two_stripes():
    """Of a cell's 24 neighbors, 10 are strangers beside a seam and 5 one row further: 60 per column of 50 × 24."""
    color = np.repeat([1, 2], 1250).reshape(50, 50)
    assert measure(color)["moran_color"] == pytest.approx(1 - 2 * 60 / (50 * 24))
    assert measure(color)["c_index"] == 0


def test_the_segregated_start_has_the_papers_highest_index():
    data = schelling_gpu.load(sweep(tolerance=0, initial="segregated", steps=0, replicas=1))
    assert data["moran_color"].item() == pytest.approx(0.93, abs=0.005)


def three_bands():
    """20 rows blue, 20 green and 20 like a chessboard."""
    y, x = np.indices((60, 60))
    return np.select([y < 20, y < 40], [1, 2], 1 + (x + y) % 2)


@pytest.mark.parametrize(("reach", "integrated_rows"), [(None, 16), (2, 20), (6, 12)])
def test_c_of_three_bands(reach, integrated_rows):
    """The inner 16 rows of a band are pure. Reach 4 takes two rows off each side of the chessboard."""
    assert measure(three_bands(), boundary_reach=reach)["c_index"] == min(16, integrated_rows) / 60
    regions = partition(three_bands(), boundary_reach=reach)
    assert [(regions == region).sum() for region in (1, 2, 3)] == [16 * 60, 16 * 60, integrated_rows * 60]


def test_c_does_not_depend_on_where_the_seam_is():
    moved = np.roll(three_bands().T, (7, 31), (0, 1))
    assert measure(moved)["c_index"] == 16 / 60 == oracles.c_index(moved, 2, 4)


def test_a_lone_agent_is_not_pure_and_a_pair_is():
    color = grid("BB.......", *["." * 9] * 3, "....G....", *["." * 9] * 4)
    regions = partition(color, boundary_reach=0)
    assert regions[0, :2].tolist() == [1, 1] and regions[4, 4] == 0


def test_one_color_has_no_morans_i():
    measured = measure(np.ones((6, 6)))
    assert math.isnan(measured["moran_color"]) and math.isnan(measured["moran_tolerance"]) and measured["c_index"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.full((6, 6), 3),), "not a color"),
        ((np.ones(6),), "two dimensions"),
        ((np.ones((4, 4)),), "count cells twice"),
        ((np.ones((6, 6)), np.ones((5, 5))), "shape"),
        ((np.ones((6, 6)), np.full((6, 6), 20)), "20/24 or 20%"),
        ((np.ones((6, 6)), np.full((6, 6), np.nan)), "no threshold"),
    ],
)
def test_bad_grids_are_refused(arguments, cause):
    with pytest.raises(UserError, match=cause):
        measure(*arguments)


def strips():
    color = np.zeros((40, 40), int)
    color[:, :8], color[:, 20:28] = 1, 2
    return color


def test_empty_land_is_not_integrated(gpu):
    color = strips()
    assert sg.measure(color)["c_index"] == 0 and not (sg.partition(color) == 3).any()
    color[::2, 33:35], color[1::2, 33:35] = 1, 2
    assert sg.measure(color)["c_index"] == 4 * 40 / 1600  # columns 32 to 35 lie beyond the reach of both strips
    options = {"initial": color, "tolerance": 0, "steps": 0, "replicas": 1, "seed": 1}
    gpu(sweep_on_the_gpu, options)
    assert sg.load("gpu.h5")["c_index"].item() == 0.1


def sweep_on_the_gpu(options):
    sweep("gpu.h5", backend="cuda", **options)
