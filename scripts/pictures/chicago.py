"""The study of Chicago in docs/studies.md, which says where the data are, and its pictures.

    python -m scripts.pictures.chicago Chicago_Precincts.zip

Its files stay in the working folder, and it resumes from them. The three calibrations take half an hour on one core.
"""

import sys
from pathlib import Path

import numpy as np

import schelling_gpu as sg
from schelling_gpu import plots
from schelling_gpu.measures.over_areas import misplaced_share
from schelling_gpu.plots import style
from schelling_gpu.store.calibrations import varied_options

GROUPS = {
    "white": ["NH_WHITE"],
    "black": ["NH_BLACK"],
    "hispanic": ["HISP"],
    "other": ["NH_ASIAN", "NH_AMIN", "NH_NHPI", "NH_OTHER", "NH_2MORE"],
}
RANGES = {f"f_{group}": (0, 0.8) for group in GROUPS} | {f"variation_{group}": (0, 1) for group in GROUPS}
MATCHED = {"match": "dissimilarity,spatial_theil,mixed_share,segregated_share", "scales": "0,1km,2km,4km"}
FORECAST_STEPS = [1, 3, 10, 30, 100, 300]
PICTURES = Path(__file__).parents[2] / "docs" / "pictures"


def calibrated(source: str, neighbors: int):
    city, output = Path(f"chicago-{neighbors}.h5"), Path(f"calibrated-{neighbors}.h5")
    if not city.exists():
        sg.City.from_areas(source, GROUPS, people=100, neighbors=neighbors, id="JOINID", keep="ward").save(city)
    return sg.calibrate(city=city, vary=RANGES, steps=300, seed=1, output=output, **MATCHED)


def scenario(found) -> None:
    """From the census, at the posterior's medians. After step 100 the white threshold is halved, or stays."""
    medians = {name: round(float(found[name].median()), 2) for name in varied_options(found)}
    change = {100: {"f_white": [medians["f_white"], medians["f_white"] / 2]}}
    run = {"city": "chicago-400.h5", "initial": "observed", "steps": 300, "replicas": 10, "seed": 1, "track": True}
    data = sg.load(sg.sweep(**medians, **run, change=change, output="scenario.h5"))
    measured = sg.measure(data.isel(snapshot_step=-1), scales="2km", quiet=True).squeeze()
    print(medians)
    for name in ("theil", "spatial_theil", "mixed_share"):
        control, changed = measured[name].values
        gaps = changed - control
        print(
            f"{name}: {control.mean():.3f}, and paired {gaps.mean():+.3f} ± {gaps.std(ddof=1) / len(gaps) ** 0.5:.3f}"
        )
    for point in (0, 1):
        flows = sg.flows(sg.select(data, point=point), by="ward", start=100)
        left = flows[flows["origin"] != flows["destination"]]
        print((left.groupby("group")["agents"].sum() / flows.groupby("group")["agents"].sum()).round(3).to_dict())
    style.save(plots.flows(sg.select(data, point=1), "ward", 100)[0].figure, PICTURES / "chicago-flows.png", 100)


def forecast(source: str, found) -> None:
    """The runs' mean change is added to the 2010 census, so that rounding to agents does not count against them."""
    later = sg.City.from_areas(
        source,
        {name: [f"{one}19" for one in own] for name, own in GROUPS.items()},
        people=100,
        neighbors="area",
        quiet=True,
    ).people
    design = {name: found[name].values[::5] for name in varied_options(found)}
    run = {"city": "chicago-400.h5", "initial": "observed", "steps": 300, "replicas": 1, "seed": 1}
    data = sg.load(sg.sweep(design=design, snapshot_steps=FORECAST_STEPS, output="forecast.h5", **run))

    def mean_people(step: int) -> np.ndarray:
        tables = (sg.areas(data.isel(point=row), step=step) for row in range(data.sizes["point"]))
        return np.mean([table[[f"{group}_mean" for group in GROUPS]] for table in tables], axis=0)

    census, start = sg.City.load("chicago-400.h5").people, mean_people(0)
    for step in (0, *FORECAST_STEPS):
        change = mean_people(step) - start
        agreement = np.corrcoef(change.ravel(), (later - census).ravel())[0, 1] if step else np.nan
        misplaced = misplaced_share((census + change).clip(0)[None], later)[0]
        print(f"Step {step}: {misplaced:.4f} misplaced, r = {agreement:.2f}")


def main() -> None:
    found = {neighbors: calibrated(sys.argv[1], neighbors) for neighbors in (24, 100, 400)}
    for neighbors, one in found.items():
        print(f"With {neighbors} neighbors:\n{one.summary}")
    style.save(plots.posterior(found[400])[0].figure.figure, PICTURES / "chicago-posterior.png", 100)
    scenario(found[400])
    forecast(sys.argv[1], found[400])


if __name__ == "__main__":
    main()
