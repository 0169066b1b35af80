"""Draw docs/pictures/groups.png: the paper's mixed pattern with two, three and four groups.

python -m scripts.pictures.groups [SWEEP.h5]

It runs the sweep first, unless that file holds it already. That takes a few minutes.
"""

import sys
from pathlib import Path

import schelling_gpu as sg
from schelling_gpu import plots
from schelling_gpu.plots import style

SHOWN = {"f1": "3/24", "f2": "20/24"}

if __name__ == "__main__":
    output = sys.argv[1] if sys.argv[1:] else "groups.h5"
    data = sg.load(sg.sweep(groups="2:4", f1="0, 3/24", f2="4/24:1:2/24", replicas=6, seed=1, output=output))
    figure = style.new_figure(12, 8.6)
    above, below = figure.subfigures(2, height_ratios=(3.2, 5.4))
    curves = above.subplots(1, 3)
    mixed = sg.select(data, f1=SHOWN["f1"])
    for ax, index in zip(curves, ("moran_color", "moran_tolerance", "like_share"), strict=True):
        plots.curves(mixed, index, x="f2", hue="groups", ax=ax, legend=ax is curves[-1]).set_title("")
    above.suptitle("$F_1$ = 3/24, at step 50,000", fontsize="medium")
    cases = [("3/24", 2), ("3/24", 3), ("3/24", 4), ("0", 4)]
    for axes, (f1, groups) in zip(below.subplots(2, len(cases)).T, cases, strict=True):
        point = sg.select(data, f1=f1, f2=SHOWN["f2"], groups=groups)
        plots.patterns(point, ["color", "tolerance"], ax=axes, legend=False)
        axes[0].set_title(f"{groups} groups, $F_1$ = {f1}, $F_2$ = {SHOWN['f2']}", fontsize="medium")
        axes[1].set_title("Threshold: dark is $F_1$", fontsize="medium")
    style.save(figure, Path(__file__).parents[2] / "docs/pictures/groups.png", 90)
