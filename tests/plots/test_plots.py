import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import sem

import schelling_gpu as sg
from schelling_gpu import UserError, load, partition, plots, select, unstack
from schelling_gpu.plots import style
from schelling_gpu.plots.figures import parse_keyword
from tests.helpers import cli, drawn_numbers, invoked, plotted, small_sweep, sweep

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def no_windows():
    with style.without_pyplot():
        yield


def new_axes():
    return Figure().subplots()


def test_curves_show_means_and_errors_against_24ths():
    data, ax = load(small_sweep(f2="20/24, 0, 8/24")), new_axes()
    assert plots.curves(data, ax=ax) is ax
    final = data["moran_color"].values[[1, 2, 0], :, -1]
    np.testing.assert_allclose(ax.lines[0].get_data(), [[0, 8 / 24, 20 / 24], final.mean(axis=1)])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        (final.mean(axis=1) + sem(final, axis=1)).max()
    )
    assert ax.xaxis.get_major_formatter()(0.5) == "12/24"


def test_a_triangle_gives_the_heat_map_of_the_whole_square():
    options = {"f1": "0:1:1/2", "f2": "0:1:1/2"}
    triangle, square = load(small_sweep(**options, triangle=True)), load(small_sweep("b.h5", **options))
    image = plots.heat_map(triangle, "I_C", ax=new_axes()).images[0].get_array()
    np.testing.assert_allclose(image, square["moran_color"][:, :, -1].mean("replica").values.reshape(3, 3))


def test_a_heat_map_has_the_first_parameter_upward():
    data = load(small_sweep(m="0, 0.5, 1"))
    ax = plots.heat_map(data, "moran_color", step=3, ax=new_axes())
    assert ax.images[0].get_array()[1, 2] == pytest.approx(select(data, f2="20/24", m=1)["moran_color"][:, 3].mean())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["8/24", "20/24"]


def final_means(data, name="moran_color", **parameters):
    return select(data, **parameters)[name][..., -1].mean("replica").values


@pytest.mark.parametrize("prepare", [lambda data: data, unstack])
def test_curves_have_a_hue_for_a_second_parameter_and_panels_for_a_third(prepare):
    data = load(small_sweep(f2="0:1:1/4", density="0.9, 0.5, 0.7", edges="torus, bounded", w=5))
    data["my_$own"] = data["moves"] / 100
    figure = plots.curves(prepare(data), ["my_$own"], linestyle=":", figsize=(7, 3)).figure
    assert [ax.get_title() for ax in figure.axes] == ["edges = torus", "edges = bounded"]
    assert [text.get_text() for text in figure.legends[0].texts] == [f"density = {one}" for one in (0.5, 0.7, 0.9)]
    line = figure.axes[1].lines[2]
    np.testing.assert_allclose(line.get_ydata(), final_means(data, "my_$own", density=0.9, edges="bounded"))
    assert line.get_linestyle() == ":" and "$w$ = 5" in figure.get_suptitle()
    figure.savefig("a.png", dpi=20)


def test_a_title_names_what_was_held_even_at_its_default():
    data = load(small_sweep(m="0.01, 0.5"), m=0.01)
    assert "$m$ = 0.01" in plots.curves(data, ax=new_axes()).get_title()


@pytest.mark.parametrize(("spread", "upper"), [("sd", lambda own: own.mean() + own.std(ddof=1)), ("range", np.max)])
def test_the_spread_of_the_replicas(spread, upper):
    data = load(small_sweep())
    band = plots.curves(data, "moves", spread=spread, ax=new_axes()).collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(max(map(upper, data["moves"].values[..., -1])))


def test_an_undefined_index_gets_no_panel_unless_asked_for():
    data = load(sweep(tolerance="0, 0.5", m="0, 1", size=8, steps=2, replicas=2))
    cli("plot", "a.h5", "-o", "a.svg")
    assert "$I_C$" in Path("a.svg").read_text() and "$I_T$" not in Path("a.svg").read_text()
    assert "undefined" in plots.heat_map(data, "I_T", ax=new_axes()).texts[0].get_text()
    with pytest.raises(UserError, match="style colour does not apply"):
        cli("plot", "a.h5", "--style", "colour=red")


def test_words_on_a_heat_map_keep_their_order():
    data = load(small_sweep(choice="satisfying, any, best"))
    ax = plots.heat_map(data, "moves", ax=new_axes(), cmap="magma")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["satisfying", "any", "best"]
    np.testing.assert_allclose(ax.images[0].get_array()[:, 1], final_means(data, "moves", choice="any"))


def test_patterns_show_the_snapshot_without_padding():
    point = load(small_sweep(size="12, 20"), f2="20/24", size=12)
    color = point["color"].values[1, -1, :12, :12]
    axes = plots.patterns(point, replica=1, axes=Figure().subplots(1, 3))
    by_color, by_tolerance, by_region = (ax.images[0] for ax in axes)
    shown = by_color.to_rgba(by_color.get_array(), bytes=True)[..., :3]
    assert {bytes(rgb).hex() for rgb in shown[color == 1]} == {style.BLUE[1:]}
    assert set(by_tolerance.get_array().compressed()) == {3 / 24, 20 / 24}
    np.testing.assert_array_equal(by_region.get_array(), partition(color))


def test_functions_say_what_data_they_need():
    data = load(small_sweep())
    with pytest.raises(UserError, match="Select a value of f2"):
        plots.pattern(data, ax=new_axes())
    with pytest.raises(UserError, match=r"hue: density has one value here\. These vary: f2"):
        plots.curves(data, hue="density")
    with pytest.raises(UserError, match="moves_by_class has a value for each class"):
        plots.curves(data, "moves_by_class")
    with pytest.raises(UserError, match="two varied parameters"):
        plots.heat_map(data, ax=new_axes())
    with pytest.raises(UserError, match="step 7 was not kept"):
        plots.pattern(select(data, point=0), step=7, ax=new_axes())


@pytest.mark.parametrize(
    ("options", "words", "shown", "said"),
    [
        ({"f2": 1}, [], "Time step", ""),
        ({"f2": 1, "steps": 0, "replicas": 1}, [], "Time step", ""),
        ({}, [], "Tolerance threshold $F_2$", ""),
        ({"f2": 1, "initial": "random, segregated"}, [], "initial = segregated", ""),
        ({"f2": 1, "metric_radius": "1, 2"}, [], "Metric radius", ""),
        ({"m": "0, 1"}, [], "Mixed pattern", ""),
        ({"m": "0, 1", "w": "1, 5"}, [], "$m$ = 1", ""),
        ({"m": "0, 1", "w": "1, 5", "radius": "1, 2"}, [], "$m$ = 0", "Choose another with --where move_rate="),
        ({"m": "0, 1"}, ["--hue", "m", "--index", "like,clusters", "--style", "lw=2"], "Clusters", ""),
        ({"choice": "any, best", "size": "6x9"}, ["--measure", "D", "--tract", 3], "size = 6x9", ""),
        ({"f2": 1, "size": "6x9, 8"}, ["--spread", "replicas"], "size = 6x9", ""),
        ({"f2": 1}, ["--kind", "patterns", "--index", "color,entropy"], "Local entropy", ""),
        ({"m": "0, 1", "w": "1, 5"}, ["--where", "f2=8/24", "--where", "m=1"], "Candidates $w$", ""),
        ({"points": [{"tolerance": 0}, {"bb_a": 1, "bb_b": 2}]}, [], "$a$ = 1, $b$ = 2", ""),
        ({"points": [{"tolerance": 0}, {"bb_a": 1, "bb_b": 2}]}, ["--kind", "time"], "$F$ = 0", ""),
        ({}, ["--kind", "patterns", "--replica", 2, "--step", 0], "replica 2, t = 0", "Showing f2 = 8/24"),
    ],
)
def test_plot_picks_the_fitting_picture(options, words, shown, said):
    small_sweep(**options)
    picture = plotted("a.h5", "-o", "a.svg", *words)
    assert said in picture.printed and shown in Path("a.svg").read_text()
    data = load("a.h5")
    if "patterns" in words:
        snapshots = data["color"].values.reshape(-1, 12 * 12).astype(float)
        assert any(snapshot.tobytes() in picture.numbers.tobytes() for snapshot in snapshots)
        return
    name = "dissimilarity" if "D" in words else "like_share" if "like,clusters" in words else "moran_color"
    values = sg.measure(data, tract=3, quiet=True) if name == "dissimilarity" else data
    means = values[name].values[..., -1].mean(axis=1)
    is_drawn = np.isclose(means[:, None], picture.numbers).any(axis=1)
    assert is_drawn.sum() == len(means) // (4 if "--where" in words else 2 if said else 1)


def test_a_sweep_with_one_group_alone_is_plotted_as_undefined():
    sweep(tolerance="0, 1", size=8, steps=2, replicas=1, blue_fraction=1)
    invoked("plot", "a.h5", "--index", "I_C", "-o", "a.svg")
    assert "undefined" in Path("a.svg").read_text()


def test_an_empty_figure_is_noticed():
    figure = Figure()
    figure.subplots().set(title="Nothing", xlabel="Time step")
    assert not len(drawn_numbers(figure))


def test_formats():
    sweep(tolerance="0, 1", size=8, steps=2, replicas=1)
    cli("plot", "a.h5")
    cli("plot", "a.h5", "-o", "a.PDF")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG") and Path("a.PDF").read_bytes().startswith(b"%PDF")
    for words, message in ((["-o", "a.doc"], "End its name with"), ([], "--overwrite")):
        with pytest.raises(UserError, match=message):
            cli("plot", "a.h5", *words)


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


@pytest.mark.parametrize("keywords", [{}, {"vmax": 0.5}, {"cmap": "gray"}])
def test_a_legend_is_true_of_its_picture(keywords):
    warnings.filterwarnings("ignore", "vmax is left out")
    model = sg.Model(f1="3/24", f2="20/24", size=12, density=0.8, seed=1)
    color, tolerance, _ = plots.patterns(model, **keywords)
    for ax in (color, plots.pattern(model, **keywords)):
        shown = ax.images[0].to_rgba(ax.images[0].get_array())
        for number, patch in enumerate(ax.get_legend().legend_handles):
            assert (shown[model.color == number] == patch.get_facecolor()).all()
        assert len(np.unique(shown.reshape(-1, 4), axis=0)) == 3
    bar = tolerance.images[0].colorbar
    labels = [label.get_text() for label in bar.ax.get_xticklabels()]
    assert labels == (["0", "6/24", "12/24"] if "vmax" in keywords else ["0", "12/24", "1"])


def test_style_values_keep_their_types():
    texts = "markevery=2 alpha=0.5 legend=False figsize=8x4.5 color=0.5 label=2020 norm=log vmax=None"
    expected = [2, 0.5, False, (8, 4.5), "0.5", "2020", "log", None]
    assert repr([parse_keyword(text)[1] for text in texts.split()]) == repr(expected)
    data = sg.load(small_sweep())
    assert plots.curves(data).get_legend() and not plots.curves(data, legend=False).get_legend()


def test_an_unstacked_selection_that_xarray_saved_is_plotted():
    sg.unstack(sg.load(small_sweep(f1="0, 1/2", f2="0, 1/2", triangle=True))).to_netcdf("cube.nc", engine="h5netcdf")
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert "Wrote" in cli("plot", "cube.nc")
        assert "Wrote" in cli(
            "plot", "cube.nc", "--where", "f1=0", "--where", "f2=0", "--kind", "patterns", "-o", "b.png"
        )


def test_plots_show_what_was_stopped_and_when():
    data = load(sweep(tolerance="10/24, 12/24", steps=2000, replicas=3, seed=1, stop_when="I_C>=0.6"))
    stops = data["stop_step"].values.astype(int)
    ax = plots.time_series(select(data, point=0), ax=Figure().subplots())
    assert ax.lines[0].get_xdata()[-1] == stops[0].max() < 100
    cli("plot", "a.h5", "-o", "curves.svg")
    assert f"6 of 6 replicas stopped at t = {stops.min()}" in Path("curves.svg").read_text()
    cli("plot", "a.h5", "-o", "patterns.svg", "--kind", "patterns")
    assert f"replica 0, stopped at t = {stops[0, 0]} " in Path("patterns.svg").read_text()


def test_few_snapshots_are_points_in_time_and_many_a_line():
    with pytest.warns(UserWarning, match="only 2 snapshots.*--snapshot-every"):
        ax = plots.time_series(sg.load(small_sweep("few.h5", f2=1)), "theil")
    assert {line.get_linestyle() for line in ax.lines} == {"None"}
    ax = plots.time_series(sg.load(small_sweep("many.h5", f2=1, snapshot_every=2)), "theil")
    assert ax.lines[0].get_linestyle() == "-"
