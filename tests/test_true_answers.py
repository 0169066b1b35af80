"""Numbers and pictures where two features meet."""

import copy
import gzip
import io
import pickle
import threading
import warnings
from decimal import Decimal
from fractions import Fraction

import joblib
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.interpolate import interp1d

import schelling_gpu as sg
from schelling_gpu import plots
from schelling_gpu.plots.figures import parse_keyword
from tests.helpers import ROOT, assert_same_data, cli, small_sweep, sweep

matplotlib.use("agg")
FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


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


def test_too_little_to_tell_is_not_called_settled():
    printed = cli(
        "sweep",
        "--tolerance",
        "5/24,1",
        "--steps",
        400,
        "--record-every",
        200,
        "--replicas",
        1,
        "--seed",
        1,
        "-o",
        "a.h5",
    )
    assert "I_C?" in printed and "Cannot tell whether 1 of 2 points (0)" in printed
    assert printed.splitlines()[-1] == cli("info", "a.h5").splitlines()[-1]
    with pytest.warns(UserWarning, match="cannot tell whether (moran_color|c_index) has settled at 1 of 2"):
        found = sg.drifting(sg.load("a.h5"))
    assert found["moran_color_verdict"].values.tolist() == ["cannot tell", "settled"]  # at F = 1 it has stalled
    assert found["moran_tolerance_verdict"].values.tolist() == ["undefined"] * 2
    with pytest.warns(UserWarning, match="cannot tell whether moran_color has settled at tolerance=5/24"):
        sg.tipping_point(sg.load("a.h5"), "tolerance", level=0.4)


@pytest.mark.filterwarnings("ignore")
def test_a_point_that_never_ran_has_no_verdict():
    data = sg.load(small_sweep(replicas=1, shard="1/2"))
    assert sg.drifting(data)["moran_color_verdict"][1] == "cannot tell"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shard", [None, "1/3"])
def test_a_selected_point_has_its_own_types(shard):
    options = {"f1": "0, 1/2", "f2": "0, 1/2", "triangle": True, "replicas": 1}
    whole = sg.select(sg.load(small_sweep("whole.h5", **options)), f1=0, f2=0)
    chosen = sg.select(sg.unstack(sg.load(small_sweep(**options, shard=shard))), f1=0, f2=0)
    for name in ("color", "tolerance_class", "moves", "dissatisfied", "vacancies", "radius"):
        np.testing.assert_array_equal(chosen[name].values, whole[name].values, strict=True)


def test_different_utilities_have_different_labels():
    first, second, third = (lambda f, n, _, cap=cap: min(f, cap) / cap for cap in (4, 5, 6))
    small = {"size": 8, "steps": 1, "replicas": 1, "seed": 1}
    sweep(points=[{"utility": first}, {"utility": second}, {"utility": first, "tolerance": 0.5}], tolerance=1, **small)
    assert sg.load("a.h5")["utility"].values.tolist() == ["own", "own_2", "own"]
    sweep("b.h5", utility=first, tolerance=1, **small)
    sweep("b.h5", utility=third, tolerance=0.5, extend=True)
    sweep("b.h5", points=[{"utility": first, "tolerance": 0.25}], extend=True)
    assert sg.load("b.h5")["utility"].values.tolist() == ["own", "own_2", "own"]
    assert sg.unstack(sg.load(FIXTURES / "format-2-two-lambdas.h5"))["utility"].values.tolist() == ["own", "own_2"]


@pytest.mark.parametrize("options", [{"f2": [0.5, 1, 0.5]}, {"f2": None, "points": [{"f2": 1}, {"f2": 0}, {"f2": 1}]}])
def test_points_that_repeat_are_remarked_on(options):
    with pytest.warns(UserWarning, match="1 of the 3 .* repeat .*--design"):
        small_sweep(**options, steps=1)


@pytest.mark.parametrize("kind", [lambda value: np.array(value), Decimal, Fraction, xr.DataArray, np.float32])
def test_a_utility_may_give_any_real_scalar(kind):
    plain = small_sweep("b.h5", utility=lambda friends, neighbors, _: min(friends, 8) / 8, steps=2)
    assert_same_data(small_sweep(utility=lambda friends, neighbors, _: kind(min(friends, 8) / 8), steps=2), plain)


@pytest.mark.parametrize("keywords", [{"norm": "log"}, {"norm": matplotlib.colors.LogNorm()}, {}, {"vmax": 9}])
@pytest.mark.parametrize("name", ["moves", "constant"])
def test_the_panels_of_a_heat_map_share_one_scale(keywords, name):
    data = sg.load(small_sweep(f1="0, 3/24", m="0.1, 1", steps=2, replicas=1))
    data["constant"] = 0 * data["moves"] + 5
    figure = plots.heat_map(data, name, col="m", **keywords).figure
    figure.canvas.draw()
    first, second = (image for ax in figure.axes for image in ax.images)
    assert first.get_clim() == second.get_clim() == pytest.approx(first.colorbar.ax.get_ylim())
    if not keywords.get("vmax"):
        assert first.get_clim()[0] <= data[name][..., -1].min() and data[name][..., -1].max() <= first.get_clim()[1]


@pytest.mark.filterwarnings("ignore:vmax is left out")
@pytest.mark.parametrize("keywords", [{}, {"vmax": 0.5}, {"cmap": "gray"}])
def test_a_legend_is_true_of_its_picture(keywords):
    model = sg.Model(f1="3/24", f2="20/24", size=12, density=0.8, seed=1)
    color, tolerance, _ = plots.patterns(model, **keywords)
    for ax in (color, plots.pattern(model, **keywords)):
        shown = ax.images[0].to_rgba(ax.images[0].get_array())
        for number, patch in enumerate(ax.get_legend().legend_handles):
            assert (shown[model.color == number] == patch.get_facecolor()).all()
        assert len(np.unique(shown.reshape(-1, 4), axis=0)) == 3
    bar = tolerance.images[0].colorbar
    labels = [label.get_text() for label in bar.ax.get_xticklabels()]
    assert labels == [f"{round(24 * tick)}/24" for tick in np.linspace(0, keywords.get("vmax", 1), 3)]


def test_style_values_keep_their_types():
    texts = "markevery=2 alpha=0.5 legend=False figsize=8x4.5 color=0.5 label=2020 norm=log vmax=None"
    expected = [2, 0.5, False, (8, 4.5), "0.5", "2020", "log", None]
    assert repr([parse_keyword(text)[1] for text in texts.split()]) == repr(expected)
    data = sg.load(small_sweep())
    assert plots.curves(data).get_legend() and not plots.curves(data, legend=False).get_legend()


@pytest.mark.parametrize(("summary", "column"), [([], "clusters"), (["--summary"], "clusters_mean")])
def test_exporting_a_measure_keeps_the_steps_without_a_snapshot(summary, column):
    small_sweep(steps=20, record_every=5, snapshot_steps=7)
    plain, measured = (
        pd.read_csv(io.StringIO(cli("export", "a.h5", "--step", "all", *summary, *index)))
        for index in ([], ["--index", "clusters"])
    )
    assert measured["step"].unique().tolist() == [0, 5, 7, 10, 15, 20]
    assert (measured[column].notna() == measured["step"].isin([0, 7, 20])).all()
    recorded = measured[measured["step"].isin(plain["step"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(recorded[plain.columns], plain, check_dtype=False)


def test_each_point_replays_where_only_some_use_the_temperature():
    data = sg.load(small_sweep(f2=1, choice="best, logit", temperature=0.1, steps=4))
    for point in range(2):
        np.testing.assert_array_equal(sg.replay("a.h5", point=point)["color"][-1], data["color"][point, 0, -1])


def test_every_reader_takes_a_dataset_and_a_file():
    data = sg.load(small_sweep(edges="bounded", size="12, 9x14"))
    point = sg.select(data, f2="20/24", size=12)
    history = sg.replay(point.isel(replica=1), every=10)
    xr.testing.assert_equal(history, sg.replay("a.h5", f2="20/24", size=12, replica=1, every=10))
    regions = sg.select(sg.partition(sg.unstack(data)), f2="20/24", size=12)
    np.testing.assert_array_equal(regions[1, -1], sg.partition(point["color"][1, -1].values, edges="bounded"))
    xr.testing.assert_equal(sg.measure("a.h5", quiet=True), sg.measure(data, quiet=True))
    assert sg.measure(point["color"][0, -1])["like_share"] == point["like_share"][0, -1]
    _, axes = pyplot.subplots(1, 3)
    assert list(plots.patterns(point.chunk(), ax=axes)) == list(axes) and all(ax.images for ax in axes)


def test_an_unstacked_selection_that_xarray_saved_is_plotted():
    sg.unstack(sg.load(small_sweep(f1="0, 1/2", f2="0, 1/2", triangle=True))).to_netcdf("cube.nc", engine="h5netcdf")
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert "Wrote" in cli("plot", "cube.nc")
        assert "Wrote" in cli(
            "plot", "cube.nc", "--where", "f1=0", "--where", "f2=0", "--kind", "patterns", "-o", "b.png"
        )


LIVE = {"f1": "3/24", "f2": "20/24", "size": 12, "density": 0.9, "seed": 7}


def test_looking_from_another_thread_changes_nothing():
    model, times = sg.Model(**LIVE, m=0.3), set()
    stepping = threading.Thread(target=lambda: [model.step(count) for count in (1, 3, 40_000) * 2])
    stepping.start()
    while stepping.is_alive():
        times.add(model.time)
        assert not model.stalled and (model.color > 0).sum() == 130 and model.copy().time >= max(times)
    assert len(times) > 2
    np.testing.assert_array_equal(model.color, sg.Model(**LIVE, m=0.3).step(80_008).color)


def stepped(model):
    return model.step(5).set(f2="19/24").step(5).color


def stored_and_mapped(model):
    joblib.dump(model, "model.joblib")
    return joblib.load("model.joblib", mmap_mode="r")


@pytest.mark.parametrize("way", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m)), stored_and_mapped])
@pytest.mark.parametrize("options", [{}, {"utility": lambda f, n, level: min(1, f / n / level)}, {"mask": np.tri(12)}])
@pytest.mark.filterwarnings("ignore:the city touches")
def test_a_model_survives_being_copied_stored_and_sent(way, options):
    model = sg.Model(**LIVE, **options).step(10)
    np.testing.assert_array_equal(stepped(way(model)), stepped(model))


def test_a_large_model_goes_to_a_joblib_worker():
    model = sg.Model(**LIVE | {"size": 60}, utility=lambda f, n, _: interp1d([0, 1], [0, 1])(f / n))
    (color,) = joblib.Parallel(2, max_nbytes=100)([joblib.delayed(lambda sent: sent.step(2).color)(model)])
    np.testing.assert_array_equal(color, model.step(2).color)


def test_a_model_that_a_release_pickled_goes_on():
    model = pickle.loads(gzip.decompress((FIXTURES / "format-2-model.pickle.gz").read_bytes()))
    np.testing.assert_array_equal(stepped(model), stepped(sg.Model(**LIVE).step(10)))
