"""What formats 3 to 5 stored opens and goes on, and every released rule keeps its grids."""

import gzip
import pickle
import shutil

import h5py
import numpy as np
import pytest

import schelling_gpu as sg
from schelling_gpu.analysis.datasets.carried import plan_of as plan_in
from schelling_gpu.declarations.options import ORDERS, RELOCATIONS
from schelling_gpu.model.reference import Reference
from tests import released
from tests.helpers import cli, datasets, plan_of, replicas_of, sweep
from tests.released import (
    FIXTURES,
    SPACES,
    digest,
    digest_of_result,
    learn,
    pinned,
    runs_between_steps,
    runs_in_homes_that_differ,
    runs_of_groups_that_differ,
    short_runs,
)


def assert_released_grids(runs, digests):
    for label, options in runs.items():
        plan = plan_of(**options)
        reference = Reference(plan.points[0], plan.points[0].replica_key(plan.seed, 0))
        for _ in range(plan.steps):
            reference.take_step()
        assert digest(reference.color, reference.tolerance_class, reference.moves_by_class) == digests[label], label
        (replica,) = replicas_of(plan)
        assert digest(replica.color, replica.tolerance_class, replica.moves_so_far) == digests[label], label


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("relocation", RELOCATIONS)
@pytest.mark.parametrize("space", SPACES)
def test_every_rule_gives_its_released_grids(space, relocation, order):
    assert_released_grids(short_runs(space, relocation, order), pinned("rules"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("space", SPACES)
def test_homes_that_differ_give_their_released_grids(space, order):
    assert_released_grids(runs_in_homes_that_differ(space, order), pinned("homes"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("space", SPACES)
def test_groups_that_differ_give_their_released_grids(space, order):
    assert_released_grids(runs_of_groups_that_differ(space, order), pinned("groups"))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("space", SPACES)
def test_open_cities_and_updates_give_their_released_grids(space, order):
    for label, options in runs_between_steps(space, order).items():
        assert digest_of_result(datasets(sweep(**options, overwrite=True))) == pinned("between steps")[label], label


def assert_holds(path, fixture, replicas=np.s_[:]):
    held = datasets(path)
    for name, stored in datasets(fixture).items():
        is_by_replica = stored.ndim > 1 and name != "thresholds" and not name.startswith("cities/")
        own = held[name][:, replicas] if is_by_replica else held[name][: len(stored)]
        np.testing.assert_array_equal(own, stored, err_msg=name, strict=True)


@pytest.mark.parametrize(
    "name",
    [
        "format-3",
        "format-3-in-a-city",
        "format-4",
        "format-4-in-a-city",
        "format-4-tracked",
        "format-4-homes",
        "format-5",
        "format-5-scenarios",
        "format-5-update",
    ],
)
def test_a_stored_file_reruns_resumes_and_extends(name):
    fixture = FIXTURES / f"{name}.h5"
    again = {"update": learn} if name.endswith("update") else {}
    assert_holds(sweep("again.h5", fixture, **again), fixture)

    shutil.copytree(FIXTURES / f"{name}-journal", "resumed.h5.parts")
    printed = cli(
        "sweep", "-o", "resumed.h5", "--backend", "cpu", *(["--update", f"{released.__file__}:learn"] if again else [])
    )
    assert "Resuming" in printed and "from a checkpoint" in printed
    assert_holds("resumed.h5", fixture)

    shutil.copy(fixture, "a.h5")
    assert_holds(sweep(extend=True, replicas=3, **again), fixture, np.s_[:2])
    steps = 2 * int(datasets(fixture)["step"][-1])
    longer, fresh = (
        sweep(extend=True, steps=steps, **again),
        sweep("fresh.h5", fixture, steps=steps, replicas=3, **again),
    )
    np.testing.assert_array_equal(datasets(longer)["color"][:, :, -1], datasets(fresh)["color"][:, :, -1])


@pytest.mark.parametrize("version", [4, 5])
def test_a_stored_calibration_opens_and_is_a_design(version):
    found = sg.calibrate(output=shutil.copy(FIXTURES / f"format-{version}-calibration.h5", "a.h5"))
    assert found["predicted"].shape == (200, 2) and "f_blue: " in found.summary
    assert sg.load("a.h5")["f_blue"][found["point"].values].values.tolist() == found["f_blue"].values.tolist()
    assert set(sg.load(sweep("b.h5", design="a.h5", replicas=1))["f_blue"].values) == set(found["f_blue"].values)


def test_distributions_of_format_3_stay_with_the_groups_that_had_them():
    """There distribution_blue went to the first group, here named green."""
    stored = datasets(fixture := FIXTURES / "format-3-green-first.h5")
    shutil.copytree(FIXTURES / "format-3-green-first-journal", "resumed.h5.parts")
    shutil.copy(fixture, "a.h5")
    for path in (fixture, sweep("again.h5", fixture), sweep("resumed.h5"), sweep(extend=True, replicas=3)):
        data = sg.load(path).isel(replica=slice(2))
        np.testing.assert_array_equal(data["color"], stored["color"])
        assert data["distribution_green"].values.tolist() == stored["distribution_blue"].astype(str).tolist()


@pytest.mark.parametrize("name", ["format-3-city.h5", "format-4-city.h5", "format-5-city.h5"])
def test_a_city_file_is_saved_again_as_it_was(name):
    fixture = FIXTURES / name
    again = datasets(sg.City.load(fixture).save("again.h5"))
    np.testing.assert_equal(again, datasets(fixture))


def test_models_and_cities_that_were_pickled_go_on():
    stored = pickle.loads(gzip.decompress((FIXTURES / "format-3-models.pickle.gz").read_bytes()))
    for name, model in stored["models"].items():
        assert model.time == 7
        np.testing.assert_array_equal(model.step(5).set(tolerance="1/3").step(5).color, stored["later"][name])
    assert sg.Model(city=stored["city"], tolerance=0.3).step(2).color.shape == (len(stored["city"]),)


def test_a_pickled_model_makes_its_planned_change():
    stored = pickle.loads(gzip.decompress((FIXTURES / "format-4-model.pickle.gz").read_bytes()))
    np.testing.assert_array_equal(stored["model"].step(8).set(reach=3).step(5).color, stored["later"])


@pytest.mark.filterwarnings("ignore:.*plays no part")
def test_points_of_format_4_that_differ_only_in_spelling_out_a_default_all_stay():
    """Its points are {}, a decay of 0, and a decay of 1 with changes. The journal stopped between two changes."""
    stored = datasets(fixture := FIXTURES / "format-4-scenario.h5")
    np.testing.assert_array_equal(stored["decay"], [np.nan, 0, 1])
    shutil.copytree(FIXTURES / "format-4-scenario-journal", "resumed.h5.parts")
    assert "from a checkpoint" in cli("sweep", "-o", "resumed.h5", "--backend", "cpu")
    shutil.copy(fixture, "a.h5")
    for path in (fixture, "resumed.h5", sweep("again.h5", fixture), sweep(extend=True, replicas=3)):
        data = sg.load(path).isel(replica=slice(2))
        assert data["decay"].values.tolist() == [0, 0, 1]
        for name in ("color", "moran_color", "moves", "income_poor_at_5"):
            np.testing.assert_array_equal(data[name], stored[name])
        np.testing.assert_array_equal(sg.Model.from_sweep(path, 2, 1).step(40).color, stored["color"][2, 1, -1])


def test_an_edited_label_changes_nothing_in_a_file_of_format_4():
    shutil.copy(FIXTURES / "format-4-scenario.h5", "a.h5")
    with h5py.File("a.h5", "r+") as file:
        for name in ("decay", "income_poor", "metric_radius_at_30"):
            file[name].attrs["long_name"] = "my own words"
    data = sg.load("a.h5")
    assert sg.select(data, decay=1, income_poor=1)["point"] == 2
    np.testing.assert_allclose(sg.measure(data, quiet=True)["moran_color"][..., -1], data["moran_color"][..., -1])


@pytest.mark.filterwarnings("ignore")
def test_a_calibration_of_format_4_keeps_its_runs_when_it_is_called_again():
    fixture = FIXTURES / "format-4-calibration.h5"
    stored, before = sg.load(fixture), sg.calibrate(output=shutil.copy(fixture, "a.h5"))
    (town,) = plan_in(stored).points.values["mask"]
    call = {"vary": {"f_blue": (0, 1)}, "tolerance": 0.3, "edges": "torus", "steps": 4, "runs": 100, "seed": 1}
    found = sg.calibrate(output="a.h5", city=town.color, quiet=True, **call)
    runs = stored.sizes["point"]
    np.testing.assert_array_equal(sg.load("a.h5")["color"][:runs], stored["color"])
    assert found["point"].min() >= runs and "best" in found["f_blue"].attrs and "best" not in before["f_blue"].attrs
