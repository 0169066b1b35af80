import shutil
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from schelling_gpu.declarations.options import MODEL_OPTIONS
from schelling_gpu.inputs.options import known_keys
from schelling_gpu.plan.plan import make_plan
from schelling_gpu.runner.replica_queue import JobMaker, ReplicaQueue
from tests.helpers import assert_same_data, cli, datasets, interrupted_sweep, plan_of, scattered_town, sweep
from tests.plan.test_axes import CITY, SHORT, capped

DESIGN = pd.DataFrame(
    {
        "model": ["mesa", "agents-jl", "mesa", "mesa", "agents-jl"],
        "tolerance": [0.61803398875, 0.25, 0.61803398875, 0.4, 0.25],
        "size": [8, 12, 8, 5, 9],
        "metric_radius": [1, 2, 1, 2, 1],
    }
)


def test_point_i_is_row_i():
    data = sg.load(sweep(design=DESIGN, **SHORT))
    for number, row in enumerate(DESIGN.to_dict("records")):
        alone = datasets(sweep("b.h5", **row, **SHORT, overwrite=True))
        point = sg.select(data, point=number)
        for name in ("color", "moran_color", "boundary_reach"):
            np.testing.assert_array_equal(point[name], alone[name][0])
    assert_same_data(sweep("again.h5", "a.h5"), "a.h5")
    assert len(plots.scatter(data, "like_share").figure.axes) == 4 and "Wrote" in cli("plot", "a.h5")


def test_a_design_shards_resumes_and_extends():
    whole = sweep("whole.h5", design=DESIGN, **SHORT)
    interrupted_sweep("1.h5", design=DESIGN[:2], shard="1/2", **SHORT)
    sg.merge([sweep("1.h5"), sweep("2.h5", design=DESIGN[:2], shard="2/2", **SHORT)], "a.h5")
    shutil.copy("a.h5", "b.h5")
    for _ in range(2):
        assert_same_data(sweep(extend=True, design=DESIGN[2:]), whole)
    assert_same_data(sweep("b.h5", extend=True, design=DESIGN), whole)
    assert_same_data(sweep(extend=True, replicas=3), sweep("more.h5", design=DESIGN, **SHORT | {"replicas": 3}))
    with pytest.raises(UserError, match="has a column size"):
        sweep(extend=True, design=DESIGN.drop(columns="size"))


@pytest.mark.parametrize(
    "content",
    [
        DESIGN.to_csv().encode(),
        DESIGN.rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False).encode("utf-16"),
        ("Étude 1\n\n" + DESIGN.to_csv(sep="\t", index_label="Run").replace("\n", "\r\n\r\n")).encode("cp1252"),
        DESIGN.astype({"size": float}).to_csv(sep=" ", index=False).encode(),
    ],
    ids=["pandas", "German", "titled", "spaces"],
)
def test_designs_as_people_save_them(content):
    Path("design.csv").write_bytes(content)
    assert list(plan_of(design="design.csv").points) == list(plan_of(design=DESIGN).points)


def test_sampled_floats_for_a_whole_number_are_rounded_with_a_word():
    with pytest.warns(UserWarning, match="candidates takes whole numbers, so 2 of its 3"):
        points = plan_of(design={"w": [1.5, 7.0, 29.2]}, tolerance=0).points
    assert [point.candidates for point in points] == [2, 7, 29]


def test_a_design_has_columns_for_a_utilitys_parameters():
    data = sg.load(sweep(design={"CAP": [9, 4.5, 9]}, utility=capped, **CITY))
    assert data["cap"].values.tolist() == [9, 4.5, 9]
    np.testing.assert_array_equal(
        data["color"][2], datasets(sweep("b.h5", utility=capped, parameters={"cap": 9}, **CITY))["color"][0]
    )
    assert_same_data(sweep("c.h5", "a.h5"), "a.h5")


def test_the_batches_of_a_design_are_full():
    random = np.random.default_rng(0)
    design = {"tolerance": random.random(700), "edges": random.choice(["torus", "bounded"], 700)}
    plan = plan_of(model="mesa", design=design, replicas=1)
    replicas_to_run, sizes = ReplicaQueue(JobMaker(plan), np.ones((700, 1), bool)), []
    while replicas_to_run.remaining:
        sizes.append(len(replicas_to_run.take(100, 1200)))
    assert sum(size < 100 for size in sizes) <= 2  # one for each kind


# For each option a value other than its default.
VALUES = {
    "tolerance": 0.25, "f1": 0.25, "f2": 0.5, "alpha": 0.25, "bb_a": 2, "bb_b": 3, "bb_n": 8,
    "f_blue": 0.25, "f_green": 0.5, "f_old": 0.25, "f_olt": 0.25,
    "distribution": "0=1,1/2=1", "distribution_blue": "0=1", "distribution_green": "1/2=1",
    "size": 9, "density": 0.5, "radius": 1, "candidates": 5, "move_rate": 0.5, "blue_fraction": 0.25,
    "initial": "start.txt", "metric_radius": 1, "boundary_reach": 3, "edges": "bounded", "window": "disc",
    "mask": "mask.txt", "utility": "step", "alone": "satisfied", "counts_itself": "no", "order": "drawn",
    "choice": "any", "temperature": 0.5, "accept": "always", "forced": 0.5, "relocation": "swap", "groups": "old,new",
    "city": "city.h5", "model": "mesa", "repetition": 2,
    "variation": 0.25, "attitude": 0.5, "home_value": 0.5, "value_weight": 2, "income": 3, "price": 1,
    "price_feedback": 0.5, "reach": 3, "decay": 1, "mobility": 0.5, "mobility_old": 0.25, "distribution_old": "0=1",
    "turnover": 0.5, "growth": -0.25,
}  # fmt: skip
BELOW = [{"tolerance": 0.5}, {"f1": 0, "f2": 1, "choice": "logit"}, {"bb_a": 1, "bb_b": 1, "groups": "old,new"}]


def outcome(spec, **flags):
    try:
        return make_plan(spec, known_keys(flags)).points.values_at(0)
    except UserError:
        return "refused"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("spec", BELOW)
def test_a_column_acts_or_is_refused_as_its_flag_would_be(spec):
    assert VALUES.keys() >= MODEL_OPTIONS.keys()
    np.savetxt("start.txt", np.arange(36).reshape(6, 6) % 3, "%d")
    np.savetxt("mask.txt", np.pad(np.ones((4, 4)), 1), "%d")
    scattered_town(36, 4).save("city.h5")
    accepted = 0
    for column, flag in permutations(VALUES, 2):
        as_flags = outcome(spec, **{column: VALUES[column], flag: VALUES[flag]})
        assert outcome(spec, design={column: [VALUES[column]]}, **{flag: VALUES[flag]}) == as_flags, (column, flag)
        accepted += as_flags != "refused"
    assert 800 < accepted < 2300


def test_the_columns_of_a_specs_design_act_or_give_way_with_a_word():
    spec = {"design": {"f_old": [0.25, 0.75], "radius": [1, 2]}, "groups": "old,new"}
    assert outcome(spec, tolerance=0.5).items() >= {"f_old": 0.25, "tolerance": 0.5}.items()
    assert outcome(spec, tolerance=0.5, city=scattered_town(36, 4)) == "refused"
    with pytest.warns(UserWarning, match="column f_old gives way"):
        assert "f_old" not in outcome(spec, f1=0, f2=1)
    with pytest.warns(UserWarning, match="column radius gives way"):
        assert outcome(spec, tolerance=0.5, radius=3)["radius"] == 3


def test_a_samplers_file_with_a_comment_for_headings_and_numbers_for_a_switch():
    np.savetxt("sample.txt", [[0.25, 0], [0.5, 1]], header="tolerance counts_itself")
    points = plan_of(design="sample.txt").points
    assert [(point.tolerance, point.counts_itself) for point in points] == [(0.25, "no"), (0.5, "yes")]


def test_a_thousands_mark_is_not_taken_for_a_decimal_one():
    with pytest.raises(UserError, match="1,000 may have a thousands mark"):
        plan_of(design={"candidates": ["30", "1,000"]}, tolerance=0)


@pytest.mark.filterwarnings("ignore")
def test_a_design_of_two_equal_rows_is_drawn_with_a_curve_for_each():
    data = sg.load(sweep(design={"tolerance": [0.3, 0.3]}, size=10, steps=5, replicas=2))
    labels = [line.get_label() for line in plots.time_series(data, "moran_color").lines]
    assert labels == ["point = 0", "point = 1"]
    for kind in ("auto", "curves"):
        cli("plot", "a.h5", "--kind", kind, "--overwrite")
