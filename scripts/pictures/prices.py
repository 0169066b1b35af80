"""Whether it takes prejudice: the picture of docs/studies/prices.md.

    python -m scripts.pictures.prices

Its sweep takes a few minutes, stays in the working folder, and resumes.
"""

from pathlib import Path

import schelling_gpu as sg
from schelling_gpu import plots
from schelling_gpu.plots import style

CLASSES = {
    "groups": {"a_poor": 15, "a_rich": 35, "b_poor": 35, "b_rich": 15},
    "attitude": dict.fromkeys(["a_poor:a_rich", "a_rich:a_poor", "b_poor:b_rich", "b_rich:b_poor"], 1),
    "income": {"a_poor": 1, "b_poor": 1, "a_rich": 3, "b_rich": 3},
}
MERGES = {
    "ethnic": {"a": ["a_poor", "a_rich"], "b": ["b_poor", "b_rich"]},
    "income": {"poor": ["a_poor", "b_poor"], "rich": ["a_rich", "b_rich"]},
}

if __name__ == "__main__":
    axes = {"tolerance": "0:8/24:1/24", "price_feedback": "0:1:0.1"}
    run = {"density": 0.9, "steps": 5000, "snapshot_steps": 2500, "replicas": 10, "seed": 1}
    data = sg.load(sg.sweep(**CLASSES, **axes, **run, output="prices.h5"))
    figure = style.new_figure(8, 3.4)
    for ax, (name, merge) in zip(figure.subplots(1, 2), MERGES.items(), strict=True):
        measured = sg.measure(data, indices="dissimilarity", merge=merge, quiet=True)
        plots.heat_map(measured, "dissimilarity", x="price_feedback", y="tolerance", ax=ax, vmin=0, vmax=1)
        ax.set_title(f"{name.capitalize()} dissimilarity")
        by_step = sg.unstack(measured)["dissimilarity"]
        for step in (2500, 5000):
            print(name, step, by_step.sel(snapshot_step=step).mean("replica").to_pandas().round(2), sep="\n")
        print("The largest standard error:", float(by_step.std("replica", ddof=1).max()) / run["replicas"] ** 0.5)
    style.save(figure, Path(__file__).parents[2] / "docs/pictures/prices.png", 100)
