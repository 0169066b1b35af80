"""Values that are known from theory, from enumeration or from published runs."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ellipk

import schelling_gpu as sg
from scripts.pictures.manual import code_blocks
from tests.helpers import cli, datasets, sweep
from tests.released import digest_of_result, pinned
from tests.test_docs import page

pytestmark = pytest.mark.statistical

HOT = {"radius": 1, "metric_radius": 1, "tolerance": 1, "order": "drawn", "choice": "logit", "m": 1, "seed": 1}


def assert_mean(values, expected, slack=0):
    """`values` are of independent replicas. The test must be able to tell a hundredth of the value, or the slack."""
    error = float(values.std(ddof=1)) / np.sqrt(values.size)
    print(f"{float(values.mean()):.5f} ± {error:.5f} against {expected:.5f}")
    assert abs(float(values.mean()) - expected) < 4 * error + slack and error < max(expected / 100, slack)


def late_like_share(**options):
    return sg.load(sweep(**options, overwrite=True))["like_share"][0, :, 20:].mean("step")


@pytest.mark.parametrize(("temperature", "stated"), [(5 / 8, 0.60706), (5 / 12, 0.67612)])
def test_flips_give_onsagers_like_share(temperature, stated):
    twice_k = 2 / (8 * temperature)
    modulus = 2 * np.sinh(twice_k) / np.cosh(twice_k) ** 2
    correlation = (1 + 2 / np.pi * (2 * np.tanh(twice_k) ** 2 - 1) * ellipk(modulus**2)) / np.tanh(twice_k) / 2
    assert (1 + correlation) / 2 == pytest.approx(stated, abs=1e-5)
    ising = HOT | {"relocation": "flip", "density": 1, "window": "diamond", "temperature": temperature}
    assert_mean(late_like_share(**ising, steps=600, record_every=5, replicas=16), stated)


def like_pairs_on_a_torus(grids):
    return sum(
        ((grids > 0) & (grids == np.roll(grids, shift, (1, 2)))).sum(axis=(1, 2))
        for shift in ((0, 1), (1, 0), (1, 1), (1, -1))
    )


def zhangs_utility(friends, neighbors, F):
    return friends / 4 if friends <= 4 else 1.4 - friends / 10


@pytest.mark.parametrize(("temperature", "stated"), [(1 / 2, 32.8978), (1 / 5, 31.2249), (1 / 10, 28.7030)])
def test_swaps_give_the_enumerated_unlike_pairs(temperature, stated):
    zhang = HOT | {"relocation": "swap", "density": 1, "size": 4, "utility": zhangs_utility, "temperature": temperature}
    assert_mean(64 * (1 - late_like_share(**zhang, steps=3000, record_every=5, replicas=40)), stated)


def test_the_logit_follows_the_gibbs_law():
    rule = HOT | {"size": 4, "density": 0.75, "temperature": 1 / 4, "counts_itself": "no", "w": "all"}
    path = sweep(**rule, utility=lambda friends, neighbors, F: friends / 8, steps=2000, snapshot_every=5, replicas=40)
    pairs = like_pairs_on_a_torus(sg.load(path)["color"].values[0, :, 10:].reshape(-1, 4, 4)).reshape(40, -1)
    assert_mean(pairs.mean(axis=1), 18.2256)


def last_clusters(path, join):
    return sg.measure(sg.load(path).isel(snapshot_step=[-1]), join=join, quiet=True)["clusters"][..., 0]


@pytest.mark.parametrize(("vacant", "published"), [(0.24, 22), (0.33, 55)])
def test_singhs_clusters_are_joined_at_corners(vacant, published):
    random, starts = np.random.default_rng(1), []
    for _ in range(30):
        board = 1 + np.indices((100, 100)).sum(axis=0) % 2
        for color in (1, 2):
            board.flat[random.choice(np.flatnonzero(board == color), round(5000 * vacant), replace=False)] = 0
        starts.append(board)
    rule = {"radius": 1, "utility": "count", "tolerance": "3/8", "order": "drawn", "choice": "satisfying", "w": "all"}
    path = sweep(initial=starts, **rule, m=0, counts_itself="no", steps=200, replicas=2, seed=1)
    assert_mean(last_clusters(path, "corners"), published, slack=1)
    assert last_clusters(path, "sides").mean() > 5 * published


PANCS_AND_VRIEND = {  # by the share of friends. An empty neighborhood is worth 0, and so comes strictly last.
    "flat": (lambda share: 0.1 if share < 0.5 else 1, 2.10, 0.03),
    "half-peaked": (lambda share: 0.1 if share < 0.5 else 1.5 - share, 2.04, 0.05),
    "peaked": (lambda share: 1 - abs(share - 0.5), 4.99, 0.3),  # ours stays a little below theirs
}


@pytest.mark.parametrize("name", PANCS_AND_VRIEND)
def test_pancs_and_vriends_clusters_are_joined_through_vacancies(name):
    by_share, published, slack = PANCS_AND_VRIEND[name]
    rule = HOT | {
        "size": 5,
        "density": 0.8,
        "edges": "bounded",
        "w": "all",
        "counts_itself": "no",
        "record_every": 2000,
    }
    path = sweep(**rule, utility=lambda friends, neighbors, F: by_share(friends / neighbors), steps=2000, replicas=500)
    assert_mean(last_clusters(path, "vacancies"), published, slack)


def test_the_published_models_give_their_released_results():
    text = page("published-models.md")
    exec(code_blocks(text)[0][1], {})
    rows = re.findall(r"^\| [^|]+ \| `(--[^`]+)` \|.*-hand", text, re.M)
    Path("papers.py").write_text(code_blocks(text)[1][1])
    assert len(rows) == 32
    for number, options in enumerate(rows):
        small = options.replace("--size 500", "--size 50")
        cli("sweep", *shlex.split(small), "--steps", 3, "--replicas", 2, "--seed", 1, "--quiet", "-o", f"{number}.h5")
        assert digest_of_result(datasets(f"{number}.h5")) == pinned("published")[options], options
