from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import sem

from schelling_gpu import UserError, load, partition, plots, select
from schelling_gpu.plots import style
from tests.helpers import cli, small_sweep, sweep

pytestmark = pytest.mark.filterwarnings("error")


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


def test_patterns_show_the_snapshot_without_padding():
    point = load(small_sweep(size="12, 20"), f2="20/24", size=12)
    color = point["color"].values[1, -1, :12, :12]
    axes = plots.patterns(point, replica=1, axes=Figure().subplots(1, 3))
    by_color, by_tolerance, by_region = (ax.images[0] for ax in axes)
    shown = by_color.to_rgba(by_color.get_array(), bytes=True)[..., :3]
    assert {bytes(rgb).hex() for rgb in shown[color == 1]} == {style.BLUE[1:]}
    assert set(by_tolerance.get_array().compressed()) == {3 / 24, 20 / 24}
    np.testing.assert_array_equal(by_region.get_array() * 4 - 0.5, partition(color))


def test_functions_say_what_data_they_need():
    data = load(small_sweep())
    with pytest.raises(UserError, match="Select a value of f2"):
        plots.time_series(data, ax=new_axes())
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
        ({"m": "0, 1", "w": "1, 5"}, [], "$m$ = 0", "Choose another with --where move_rate="),
        ({"m": "0, 1", "w": "1, 5"}, ["--where", "f2=8/24", "--where", "m=1"], "Candidates $w$", ""),
        ({"points": [{"tolerance": 0}, {"bb_a": 1, "bb_b": 2}]}, [], "$a$ = 1, $b$ = 2", ""),
        ({"points": [{"tolerance": 0}, {"bb_a": 1, "bb_b": 2}]}, ["--kind", "time"], "$F$ = 0", "--where"),
        ({}, ["--kind", "patterns", "--replica", 2, "--step", 0], "replica 2, t = 0", "Showing f2 = 8/24"),
    ],
)
def test_plot_picks_the_fitting_picture(options, words, shown, said):
    small_sweep(**options)
    assert said in cli("plot", "a.h5", "-o", "a.svg", *words)
    assert shown in Path("a.svg").read_text()


def test_formats():
    sweep(tolerance="0, 1", size=8, steps=2, replicas=1, blue_fraction=1)
    cli("plot", "a.h5")
    cli("plot", "a.h5", "-o", "a.PDF")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG") and Path("a.PDF").read_bytes().startswith(b"%PDF")
    for words, message in ((["-o", "a.doc"], "End its name with"), ([], "--overwrite")):
        with pytest.raises(UserError, match=message):
            cli("plot", "a.h5", *words)
