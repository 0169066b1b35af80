"""More than two groups, from their names to their pictures."""

import csv
import io
import pickle
import warnings
from itertools import combinations
from pathlib import Path

import colorspacious
import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from segregation import multigroup, singlegroup

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from schelling_gpu.plots import style
from tests.helpers import assert_same_data, cli, interrupted_sweep, plan_of, sweep

THREE = "white=60%,black=25%,asian=15%"
SMALL = {"size": 12, "density": 0.9, "steps": 8, "replicas": 2, "seed": 1}


def point_of(**options):
    return plan_of(**options).points[0]


@pytest.mark.parametrize(
    ("groups", "sizes"),
    [(3, [4, 3, 3]), (THREE, [6, 3, 1]), ({"a": 1, "b": 0, "c": 1, "d": 2}, [3, 0, 2, 5]), (["x", "y"], [5, 5])],
)
def test_head_counts_go_by_largest_remainder_with_ties_to_the_earlier(groups, sizes):
    assert point_of(groups=groups, size=5, density=0.4, tolerance=0).group_sizes == sizes


def test_each_group_gets_the_same_mix_or_its_own_threshold():
    assert point_of(groups=3, size=6, density=1, f1=0, f2=1, alpha="1/4").head_counts.tolist() == [[3, 9]] * 3
    point = point_of(groups=THREE, size=10, density=1, tolerance=0.5, f_group=["Black=0.25"])
    assert (point.thresholds, point.head_counts.tolist()) == ((0.25, 0.5), [[0, 60], [25, 0], [0, 15]])


def test_the_segregated_start_has_a_stripe_for_each_and_vacancies_on_all_seams():
    color = sg.Model(groups=3, size=6, density="30/36", tolerance=0, initial="segregated").color.ravel()
    assert color.tolist() == [1] * 10 + [0] * 2 + [2] * 10 + [0] * 2 + [3] * 10 + [0] * 2


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"groups": "a, b", "accept": "improving", "forced": 0, "relocation": "vacancy"}),
        ({"blue_fraction": 0.3}, {"groups": {"a": 3, "b": 7}}),
        ({"groups": 3}, {"groups": 3, "f_group": {"orange": 0.5}}),
        ({"relocation": "swap"}, {"relocation": "swap", "choice": "first", "w": 3, "counts_itself": "no"}),
        ({"accept": "always"}, {"accept": "better", "forced": 1}),
        ({"choice": "any"}, {"choice": "any, best", "accept": "better", "forced": 0.3}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*plays no part")
def test_what_plays_no_part_stays_out_of_the_key(one, other):
    assert point_of(tolerance=0.5, **one).key(1) == point_of(tolerance=0.5, **other).key(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": 9}, "cannot be 9 groups"),
        ({"groups": "a=60%,b"}, "b has no share"),
        ({"groups": "a=60,5%,b=39,5%"}, "'5%' is no name"),
        ({"groups": "a,A"}, "two groups are called"),
        ({"groups": "a,vacant"}, "a kind of cell"),
        ({"groups": "a,group"}, "name of an option"),
        ({"groups": {"a/b": 1, "c": 1}}, "no name for a group"),
        ({"groups": 3, "blue_fraction": 0.3}, "blue_fraction is for two"),
        ({"groups": THREE, "f_group": "whte=0.1"}, "Did you mean white"),
        ({"groups": THREE, "f_blue": 0.1}, "white, black, asian"),
        ({"groups": 3, "tolerance": None, "f_blue": 0, "f_green": 0}, "needs f_orange"),
        ({"groups": 3, "tolerance": None, "distribution_blue": "0=1", "distribution_green": "1=1"}, "needs distri"),
        ({"groups": 3, "stop_when": "C>0.1"}, "only for two groups"),
        ({"relocation": "flip", "f_group": "blue=0.5,1"}, "given different ones"),
        ({"relocation": "swap", "choice": "nearest"}, "a swap goes to none"),
        ({"relocation": "flip", "model": "mesa"}, "a flip goes to none"),
        ({"accept": "better", "choice": "logit"}, "accept has no meaning"),
        ({"forced": 0.1, "choice": "any"}, "forced has no meaning"),
        ({"forced": 0.1, "accept": "always"}, "every offer is accepted"),
        ({"groups": 2, "initial": np.arange(25).reshape(5, 5) % 4}, "3 is not a color"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(UserError, match=message) as error:
        sweep(**{"tolerance": 0.5, **options})
    assert error.value.fix and not list(Path().iterdir())


def test_a_groups_threshold_is_an_axis_everywhere():
    cli("sweep", "--groups", THREE, "--tolerance", "1/4", "--f-group", "white=0:1:1/2", "--f-group", "asian=0,1/2",
        "--size", 12, "--steps", 8, "--replicas", 2, "--seed", 1, "-o", "a.h5")  # fmt: skip
    data = sg.load("a.h5")
    assert sg.unstack(data)["moves"].dims == ("f_white", "f_asian", "replica", "step")
    point = sg.select(data, f_white="1/2", f_asian=0)
    assert point["thresholds"].values.tolist() == [0, 0.25, 0.5] and point["c_index"].isnull().all()
    assert point["group_size"][0, -1].to_series().to_dict() == {"white": 85, "black": 35, "asian": 21}
    model = sg.Model(groups=THREE, tolerance="1/4", f_group={"white": 0.5, "asian": 0}, size=12, seed=1).step(8)
    np.testing.assert_array_equal(model.color, point["color"][0, -1])
    np.testing.assert_array_equal(sg.replay(point)["color"][-1], model.color)

    model.set(f_group={"black": 1}).set(tolerance=0.75)  # all have their own now, so this one holds for all
    assert set(model.thresholds[model.color > 0]) == {0.75}
    model = pickle.loads(pickle.dumps(model.set(f_white=0).set(tolerance=0.5)))
    assert [set(model.thresholds[model.color == color]) for color in (1, 2, 3)] == [{0}, {0.5}, {0.5}]

    cli("sweep", "-o", "a.h5", "--extend", "--f-group", "white=1/4")
    assert sg.unstack(sg.load("a.h5"))["f_white"].values.tolist() == [0, 0.25, 0.5, 1]
    (row, _) = csv.DictReader(io.StringIO(cli("export", "a.h5", "--where", "point=2", "--index", "group_isolation")))
    assert (row["f_white"], row["group_size_asian"], row["groups"]) == (
        "0.5",
        "21",
        "white=0.6, black=0.25, asian=0.15",
    )
    assert float(row["group_isolation_black"]) == sg.measure(point["color"][0, -1])["group_isolation_black"]
    assert "Wrote" in cli("plot", "a.h5") + cli(
        "plot", "a.h5", "--index", "group_dissimilarity", "--hue", "f_asian", "-o", "b.png"
    )


def test_a_design_takes_groups_and_their_thresholds():
    design = pd.DataFrame({"groups": [3, 4, 3], "F-orange": [0, 0.5, 1], "tolerance": [0.1, 0.2, 0.3]})
    data = sg.load(sweep(design=design, **SMALL))
    assert data["groups"].values.tolist() == [3, 4, 3] and data["f_orange"].values.tolist() == [0, 0.5, 1]
    assert data["color"].max(("replica", "snapshot_step", "y", "x")).values.tolist() == [3, 4, 3]
    assert_same_data(sweep("b.h5", "a.h5"), "a.h5")


def test_flips_record_the_sizes_of_the_groups_also_beside_other_points():
    options = SMALL | {
        "groups": "2, 3",
        "relocation": "swap, flip",
        "tolerance": 0.6,
        "snapshot_every": 1,
        "record_every": 1,
    }
    data = sg.load(sweep("whole.h5", **options))
    counted = np.stack([(data["color"] == color).sum(("y", "x")) for color in (1, 2, 3)], axis=-1)
    np.testing.assert_array_equal(data["group_size"], counted)
    assert (np.ptp(counted, axis=2).max(axis=(1, 2)) > 0).tolist() == [False, False, True, True]
    np.testing.assert_allclose(sg.measure(data, quiet=True)["moran_color"], data["moran_color"])
    assert sg.unstack(data)["moves"].dims[:2] == ("relocation", "groups")

    interrupted_sweep(**options | {"steps": 4})
    sweep(**options | {"steps": 4})
    assert_same_data(sweep(extend=True, steps=8), "whole.h5")
    sweep("plain.h5", **options | {"groups": 2, "relocation": "swap"})
    extended = sg.load(sweep("plain.h5", extend=True, groups="2, 3", relocation="swap, flip"))
    np.testing.assert_array_equal(extended["group_size"], counted)


def test_grid_files_are_read_by_the_groups_names():
    Path("city.txt").write_text("W W K . A\nW K K A .\nA . W W K\n")
    options = {"initial": "city.txt", "codes": "W=white,K=Black,A=asian,.=vacant", "edges": "bounded", "tolerance": 0}
    assert sg.Model(**options, groups="white,black,asian").color[0].tolist() == [1, 1, 2, 0, 3]
    with pytest.warns(UserWarning, match="the initial grid has white=41.7%"):
        sg.Model(**options, groups=THREE)
    Path("numbers.csv").write_text("1,1,2,0,3\n1,2,2,3,0\n3,0,1,1,2\n")
    with pytest.raises(UserError, match="--groups names more"):
        cli("measure", "numbers.csv", "--edges", "bounded")
    assert "orange          3" in cli("measure", "numbers.csv", "--edges", "bounded", "--groups", 3)
    sweep(**options, groups="white,black,asian", steps=1, replicas=1)
    assert (
        sg.load(sweep("b.h5", initial="a.h5", edges="bounded", steps=1, replicas=1))["groups"].item()
        == "white, black, asian"
    )


def test_the_measures_equal_pysals():
    color = sg.Model(groups="a=5,b=3,c=1,d=1", tolerance=0.3, size=22, density=0.8, seed=1).step(5).color
    ours, names = sg.measure(color, tract=4), ["blue", "green", "orange", "pink"]
    y, x = np.indices(color.shape) // 4
    table = pd.DataFrame(
        {name: np.bincount((6 * y + x)[color == number], minlength=36) for number, name in enumerate(names, 1)}
    )
    table["all"] = table.sum(axis=1)
    assert ours["dissimilarity"] == pytest.approx(multigroup.MultiDissim(table, names).statistic)
    assert ours["theil"] == pytest.approx(multigroup.MultiInfoTheory(table, names).statistic)
    for name in names:
        assert ours[f"group_dissimilarity_{name}"] == pytest.approx(singlegroup.Dissim(table, name, "all").statistic)
        assert ours[f"group_isolation_{name}"] == pytest.approx(singlegroup.Isolation(table, name, "all").statistic)
    assert ours["isolation"] == ours["group_isolation_blue"] and np.isnan(ours["c_index"])


@pytest.mark.parametrize("edges", ["bounded", "torus"])
def test_clusters_by_each_way_of_joining(edges):
    random = np.random.default_rng(1)
    for color in random.choice(4, (10, 7, 9), p=[0.25, 0.5, 0.15, 0.1]):
        for join in ("sides", "corners", "vacancies"):
            assert sg.measure(color, groups=3, join=join, edges=edges)["clusters"] == flood_fill(
                color, join, edges == "torus"
            )
    stripes = np.repeat([1, 2, 3], [10, 10, 5]).reshape(5, 5)
    assert sg.measure(stripes, edges=edges)["cluster_index"] == pytest.approx(3 * (100 + 100 + 25) / 25**2)


def flood_fill(color, join, torus):
    def beside(cell, corners):
        steps = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if (dy or dx) and (corners or not (dy and dx))]
        near = [(cell[0] + dy, cell[1] + dx) for dy, dx in steps]
        inside = [(y, x) for y, x in near if torus or (0 <= y < len(color) and 0 <= x < color.shape[1])]
        return {(y % len(color), x % color.shape[1]) for y, x in inside}

    def patches(values, corners):
        left = set(np.ndindex(values.shape))
        while left:
            patch = edge = {left.pop()}
            while edge := {
                near for cell in edge for near in beside(cell, corners) & left if values[near] == values[cell]
            }:
                patch, left = patch | edge, left - edge
            yield patch

    filled = color.copy()
    for patch in (patch for patch in patches(color, False) if join == "vacancies" and color[min(patch)] == 0):
        if len(around := {color[near] for cell in patch for near in beside(cell, False)} - {0}) == 1:
            filled[tuple(np.transpose(list(patch)))] = around.pop()
    return sum(filled[min(patch)] > 0 for patch in patches(filled, join == "corners"))


@pytest.mark.parametrize("blindness", [None, "protanomaly", "deuteranomaly", "tritanomaly"])
def test_the_groups_colors_can_be_told_apart(blindness):
    colors = np.array([to_rgb(color) for color in (*style.GROUP_COLORS, style.WHITE)])
    seen_as = {"name": "sRGB1+CVD", "cvd_type": blindness, "severity": 100} if blindness else "sRGB1"
    felt = colorspacious.cspace_convert(
        colorspacious.cspace_convert(colors, seen_as, "sRGB1").clip(0, 1), "sRGB1", "CAM02-UCS"
    )
    assert min(np.linalg.norm(one - other) for one, other in combinations(felt, 2)) > 15


def test_names_stay_text():
    names = ["+cmd()", "a$b_c$", "_hidden", "Māori", "density"]
    data = sg.load(sweep(groups=names, tolerance=0.3, f_group={"a$b_c$": "0, 1", "density": 0.1}, **SMALL))
    with h5py.File("a.h5") as file:
        assert file["group"].asstr()[:].tolist() == names and file["density"][0] == 0.9
    assert "\"'+cmd(), " in cli("export", "a.h5")
    with style.without_pyplot():
        legend = plots.pattern(data.isel(point=0)).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [
        "vacant",
        "+cmd()",
        r"a\$b c\$",
        " hidden",
        "Māori",
        "density",
    ]
    for kind in ("curves", "time", "patterns"):
        cli(
            "plot",
            "a.h5",
            "--kind",
            kind,
            "--index",
            "shares" if kind == "patterns" else "group_size",
            "-o",
            f"{kind}.svg",
        )
    cli("replay", "a.h5", "--where", "point=0", "--gif", "a.gif")
    assert Image.open("a.gif").n_frames > 1


@pytest.mark.parametrize(("groups", "first"), [("blue,green", 0), ("green,blue", 0.5), ("green,red", 0.5), ("a,b", 0)])
def test_distributions_go_to_the_groups_of_their_names(groups, first):
    with warnings.catch_warnings(record=True, action="always") as caught:
        point = plan_of(groups=groups, distribution_blue="0=1", distribution_green="1/2=1").points[0]
    assert point.distributions[0].thresholds == (first,)
    assert bool(caught) == (set(groups.split(",")) != {"blue", "green"})


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_snapshots_groups_go_by_name():
    table, short = {"old": [30, 15], "new": [5, 10]}, {"tolerance": 0, "steps": 0, "replicas": 1}
    town, reversed_town = (sg.City.from_areas(table, groups, neighbors="area") for groups in ("old,new", "new,old"))
    color = sg.load(sweep(city=town, **short))["color"].values.ravel()
    later = sweep("b.h5", city=reversed_town, initial="a.h5", **short)
    np.testing.assert_array_equal(sg.load(later)["color"].values.ravel(), np.array([0, 2, 1])[color])
    np.testing.assert_array_equal(sg.load(sweep("c.h5", later, city=town))["color"].values.ravel(), color)

    model = sg.Model(groups="a=1,b=2,c=3", size=8, tolerance=0)
    turned = sg.Model(initial=model, groups="c,a,b", tolerance=0)
    np.testing.assert_array_equal(turned.color, np.array([0, 2, 3, 1])[model.color])
    with pytest.warns(UserWarning, match="c becomes x"):
        np.testing.assert_array_equal(sg.Model(initial=model, groups="x,a,b", tolerance=0).color, turned.color)
