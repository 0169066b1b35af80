import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from schelling_gpu.runner.supply import JobMaker, Supply
from tests.helpers import assert_same_data, cli, datasets, interrupted_sweep, plan_of, sweep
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
    supply, sizes = Supply(JobMaker(plan), np.ones((700, 1), bool)), []
    while supply.remaining:
        sizes.append(len(supply.take(100, 1200)))
    assert sum(size < 100 for size in sizes) <= 2  # one for each kind
