"""Pictures fit for a journal: one color for a group, labels apart, and words for what is missing."""

import inspect
import re
from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text
from PIL import Image

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from schelling_gpu.plots import style
from schelling_gpu.plots.palettes import group_colors
from tests.helpers import census_town, cli, sweep
from tests.released import FIXTURES

SMALL = {"size": 12, "density": 0.9, "steps": 4, "replicas": 2, "seed": 1}


def legend_colors(ax):
    legend = ax.get_legend()
    colors = (
        to_hex(one.get_facecolor() if hasattr(one, "get_facecolor") else one.get_color())
        for one in legend.legend_handles
    )
    return dict(zip((text.get_text() for text in legend.get_texts()), colors, strict=True))


def test_groups_that_are_named_after_colors_have_them():
    red, blue, other = (np.array(to_rgb(one)) for one in group_colors(["Red", "blue", "x"]))
    assert red.argmax() == 0 and red[1:].max() < 0.2 and blue.argmax() == 2 and other.argmax() == 1
    assert group_colors(["green", "blue"]) == [style.GREEN, style.BLUE]
    assert group_colors(["black", "white", "brown"]) == group_colors(["a", "b", "c"]) == list(style.GROUP_COLORS[:3])
    assert len(set(group_colors(["red", *"abcdefg"]))) == 8


@pytest.mark.parametrize("palette", [None, "navy,gold,teal", {"old": "#ff0000"}, "tab10", [(0, 0, 0), "C1", "0.5"]])
def test_a_group_has_one_color_in_every_picture(palette):
    data = sg.load(sweep(**SMALL, groups="orange,old,red", tolerance=0.5, track=True, snapshot_every=1))
    colors = group_colors(["orange", "old", "red"], palette)
    assert len(set(colors)) == 3 and (not palette or colors != group_colors(["orange", "old", "red"]))
    assert list(legend_colors(plots.pattern(data, palette=palette)).values())[1:] == colors
    assert list(legend_colors(plots.time_series(data, "group_size", palette=palette)).values()) == colors
    assert plots.curves(data, "group_isolation_red", palette=palette).lines[0].get_color() == colors[2]
    assert [legend_colors(ax).popitem()[1] for ax in plots.flows(data, palette=palette)] == colors


def test_the_command_line_takes_a_palette_and_a_resolution():
    sweep(**SMALL, tolerance=0.5)
    cli("plot", "a.h5", "--kind", "patterns", "--palette", "blue=#123456", "--dpi", 50, "--style", "figsize=6.5x3")
    cli("replay", "a.h5", "--gif", "a.gif", "--palette", "#123456,gold")
    assert Image.open("a.png").size == (325, 150)
    frame = np.asarray(Image.open("a.gif").convert("RGB"))
    for pixels in (np.asarray(Image.open("a.png").convert("RGB")), frame[:-30], frame[-20:]):  # the last is its legend
        assert (pixels == (0x12, 0x34, 0x56)).all(axis=-1).any()
    cli("plot", "a.h5", "--style", "dpi=20", "--style", "figsize=5x4", "--overwrite")
    assert Image.open("a.png").size == (100, 80)
    for palette, words in (
        ("navy", "no color to each of 2"),
        ("navy,glod", "glod. is no color"),
        ("bleu=red", "unknown"),
    ):
        with pytest.raises(UserError, match=words):
            cli("plot", "a.h5", "--kind", "patterns", "--palette", palette, "--overwrite")


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    square = sg.load(sweep(folder / "a.h5", **SMALL, f1="0:1:1/24", f2="0:1:1/12"))
    long = sg.load(
        sweep(folder / "b.h5", **SMALL | {"steps": 50_000}, tolerance=0.3, m="0.0001,0.0125,0.025", record_every=500)
    )
    town = sg.load(
        sweep(folder / "c.h5", city=census_town(neighbors=8), tolerance=0.5, steps=3, replicas=2, track=True)
    )
    one = sg.select(square, f1=0, f2=1)
    return {
        "curves": (sg.select(square, f2="0,1/2,1"),),
        "heat_map": (square, ["moran_color", "moran_tolerance", "c_index"]),
        "time_series": (long,),
        "scatter": (square,),
        "pattern": (one, "tolerance"),
        "patterns": (one,),
        **dict.fromkeys(("maps", "differences", "flows", "scale_profile"), (town,)),
        "posterior": (FIXTURES / "format-4-calibration.h5",),
    }


def shown_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_major_ticks(), strict=False)
    return [
        tick.label1
        for place, tick in ticks
        if low <= place <= high and tick.label1.get_visible() and tick.label1.get_text()
    ]


@pytest.mark.parametrize("name", plots.__all__)
def test_at_a_journals_widths_no_labels_overprint_and_styles_are_checked(pictures, name):
    draw = getattr(plots, name)
    for size in ((3.3, 4.5), (6.5, 3.5)):
        figure = np.ravel(draw(*pictures[name], figsize=size, dpi=72))[0].figure.figure
        figure.draw_without_rendering()
        assert figure.dpi == 72 and style.is_all_on_the_page(figure)
        titles = [ax.title.get_window_extent() for ax in figure.get_axes() if ax.get_title()]
        assert not any(one.overlaps(other) for one, other in combinations(titles, 2))
        for ax in [one for parent in figure.get_axes() for one in (parent, *parent.child_axes)]:
            for axis in (ax.xaxis, ax.yaxis):
                boxes = [label.get_window_extent() for label in shown_labels(axis)]
                assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    pyplot.close("all")
    with pytest.raises(UserError, match="the style wobble does not apply"):
        draw(*pictures[name], wobble=1)
    assert not pyplot.get_fignums() and "dpi" in inspect.signature(draw).parameters


def test_the_legends_of_tall_maps_stay_on_the_page():
    tall = sg.Model(size="12x20", groups=4, tolerance=0.3, variation=0.2, seed=1)
    for size in (None, (6.5, 3.5)):
        figure = plots.patterns(tall, figsize=size)[0].figure
        figure.draw_without_rendering()
        assert figure.get_tightbbox().y0 >= 0


def test_an_axis_names_its_unit_and_an_attitude_its_direction():
    town = census_town(neighbors=8)
    data = sg.load(sweep(city=town, tolerance=0.5, reach="100m,200m", steps=1, replicas=1))
    assert plots.curves(data, "moves").get_xlabel() == "Reach (m)"
    data = sg.load(sweep("b.h5", **SMALL, tolerance=0.5, attitude={"blue:green": "0,1/2"}))
    assert plots.curves(data, "moves").get_xlabel() == "Attitude of blue to green"


def texts_of(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.figure.findobj(Text)]


def test_gaps_in_a_heat_map_are_explained_and_one_is_spelled_alike(pictures):
    square = pictures["heat_map"][0]
    texts = texts_of(plots.heat_map(square, "moran_tolerance"))
    assert "undefined: all have\none threshold" in texts and "not in the sweep" not in texts
    assert "1" in texts and "24/24" not in texts + texts_of(plots.curves(square, x="f1"))
    assert "not in the sweep" in texts_of(plots.heat_map(square.isel(point=np.r_[:30, 31:300]), "c_index", x="f1"))


def test_many_curves_differ_in_more_than_a_shade(pictures):
    lines = plots.curves(pictures["heat_map"][0], "moran_color", x="f2", hue="f1").lines
    assert len({(line.get_linestyle(), line.get_marker()) for line in lines}) == len(lines) == 25


def test_no_title_shows_a_hash():
    starts = [sg.Model(size=12, tolerance=0, seed=seed).color for seed in range(3)]
    np.savetxt("town.csv", starts[0], "%d", ",")
    data = sg.load(sweep(initial=["town.csv", *starts[1:]], value=np.eye(12), tolerance="0,1/2", steps=2, replicas=1))
    texts = [text for draw in (plots.heat_map, plots.curves, plots.scatter) for text in texts_of(draw(data))]
    texts += texts_of(plots.pattern(sg.select(data, point=0)))
    assert not re.search(r"-[0-9a-f]{6}", " ".join(texts)) and {"town.csv", "your grid 1", "your grid 2"} <= set(texts)


def test_the_threshold_has_its_options_name_too():
    data = sg.load(sweep(**SMALL | {"density": "0.8,0.9"}, tolerance="1/4,1/2"))
    for part in (data, sg.unstack(data), sg.select(sg.unstack(data), point=[0, 3]), sg.measure(data, quiet=True)):
        assert part["tolerance"].values.tolist() == part["common_tolerance"].values.tolist()
    assert data["tolerance"].values.tolist() == [0.25, 0.25, 0.5, 0.5] and sg.select(data, point=3)["tolerance"] == 0.5
