"""Reserved homes in Bradford: the study of that name in docs/studies.md, and its picture.

    python -m scripts.pictures.reserved Bradford.shp

Its sweep takes a minute, stays in the working folder, and resumes.
"""

import sys
from pathlib import Path

import numpy as np

import schelling_gpu as sg
from schelling_gpu import plots
from schelling_gpu.plots import style

COLUMNS = {
    "white_low": ["whtb_lw"],
    "white_upper": ["whtb_md", "whtb_hg"],
    "asian_low": ["asin_lw"],
    "asian_upper": ["asin_md", "asn_hgh"],
    "other_low": ["blck_lw", "othr_lw"],
    "other_upper": ["blck_md", "blck_hg", "othr_md", "othr_hg"],
}
ETHNIC = {name: [f"{name}_low", f"{name}_upper"] for name in ("white", "asian", "other")}
STATUS = {status: [f"{name}_{status}" for name in ETHNIC] for status in ("low", "upper")}
POLICY_STEP, LAST_STEP = 50, 100


def reserved_homes(city: sg.City) -> np.ndarray:
    """A tenth of all homes, drawn from the quarter of them whose areas have the fewest people of low status."""
    low_share = (city.people[:, ::2].sum(axis=1) / city.people.sum(axis=1))[city.area]
    eligible = np.argsort(low_share, kind="stable")[: len(city) // 4]
    return np.random.default_rng(1).choice(eligible, len(city) // 10, replace=False)


def main() -> None:
    city = sg.City.from_areas(sys.argv[1], COLUMNS, people=10, vacancy=0.05)
    unreserved = np.zeros(len(city))
    unreserved[reserved_homes(city)] = np.nan
    rule = {
        "attitude": {pair: 1 for low, upper in ETHNIC.values() for pair in ((low, upper), (upper, low))},
        "f_group": {group: {"white": "1/24", "asian": "5/24", "other": 0}[group.split("_")[0]] for group in COLUMNS},
        "reach": "3km",
    }
    scenarios = [{"change": {POLICY_STEP: {"value": dict.fromkeys(STATUS["upper"], one)}}} for one in (0, unreserved)]
    run = {"initial": "observed", "track": True, "steps": LAST_STEP, "replicas": 20, "seed": 1}
    data = sg.load(sg.sweep(city=city, points=scenarios, **rule, **run, output="reserved.h5"))

    for name, merge in {"status": STATUS, "ethnic": ETHNIC}.items():
        by_step = sg.measure(data, indices="dissimilarity", merge=merge, quiet=True)["dissimilarity"].values
        control, gaps = by_step[0].mean(axis=0), by_step[1, :, -1] - by_step[0, :, -1]
        print(
            f"{name}: control {control.round(3)}, paired {gaps.mean():+.4f} ± {gaps.std(ddof=1) / len(gaps) ** 0.5:.4f}"
        )
    for point, name in enumerate(("control", "policy")):
        flows = sg.flows(sg.select(data, point=point), start=POLICY_STEP)
        left = flows[flows["origin"] != flows["destination"]].groupby("group")["agents"].sum()
        print(name, "left their area:", (left / flows.groupby("group")["agents"].sum()).round(3).to_dict())
        last = data["color"].values[point, :, -1][:, np.isnan(unreserved)]
        print(
            "Reserved homes by color, from vacant on:", np.bincount(last.ravel().astype(int), minlength=7) / last.size
        )

    figure = style.new_figure(8, 8)
    panels, policy = figure.subplots(2, 2).ravel(), sg.select(data, point=1)
    without, under_it = (sg.areas(sg.select(data, point=point), merge=STATUS) for point in (0, 1))
    gain = 100 * (under_it["low_mean"] - without["low_mean"]) / (without["low_mean"] + without["upper_mean"])
    print(f"Points of low status against the control: from {gain.min():.1f} to {gain.max():.1f}")
    under_it.plot(gain, ax=panels[1], cmap=style.DIFFERENCE_COLORS, vmin=-15, vmax=15, legend=True)
    panels[1].set_title("People of low status against the control,\nin percent of the area's people", fontsize="medium")
    panels[1].set_axis_off()
    plots.pattern(policy, "closed_white_upper", ax=panels[0]).set_title("Reserved homes", fontsize="medium")
    plots.flows(policy, start=POLICY_STEP, merge=STATUS, ax=panels[2:])
    style.save(figure, Path(__file__).parents[2] / "docs/pictures/reserved.png", 100)


if __name__ == "__main__":
    main()
