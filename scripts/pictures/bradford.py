"""Fit thresholds to Bradford's census, and draw docs/pictures/bradford.png. docs/studies.md says where the data are.

python -m scripts.pictures.bradford Bradford.shp

Its two sweeps take about a minute, and stay in the working folder.
"""

import sys
from pathlib import Path

import schelling_gpu as sg
from schelling_gpu import plots
from schelling_gpu.analysis.studies.fitting import describe_fit
from schelling_gpu.plots import style

GROUPS = {
    "white": ["whtb_hg", "whtb_md", "whtb_lw"],
    "asian": ["asn_hgh", "asin_md", "asin_lw"],
    "black": ["blck_hg", "blck_md", "blck_lw"],
    "other": ["othr_hg", "othr_md", "othr_lw"],
}

if __name__ == "__main__":
    run = {"city": sg.City.from_areas(sys.argv[1], GROUPS, people=20), "steps": 2000, "seed": 1}
    one_for_all = sg.load(sg.sweep(tolerance="4/48:10/48:1/48", replicas=10, output="bradford-one.h5", **run))
    own = {"white": "0:4/24:1/24", "asian": "3/24:7/24:1/24"}
    by_group = sg.load(sg.sweep(f_group=own, tolerance="1/48", replicas=5, output="bradford-groups.h5", **run))
    for data in (one_for_all, by_group):
        print(describe_fit(sg.fit(data)))
    panels = plots.maps(sg.select(by_group, f_white="1/24", f_asian="5/24"))
    style.save(panels[0, 0].figure, Path(__file__).parents[2] / "docs/pictures/bradford.png", 100)
