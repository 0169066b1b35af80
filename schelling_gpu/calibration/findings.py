"""What a calibration has found, as a Dataset and in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from schelling_gpu.analysis.measuring.comparison import Comparison
from schelling_gpu.analysis.studies.drift import CANNOT_TELL, DRIFTING, SETTLED
from schelling_gpu.calibration.priors import Prior
from schelling_gpu.store.calibrations import variable_name, varied_options

DRAWS = 200
LIKE_THE_PRIOR = 0.2  # the most by which their cumulative distributions differ, where the data say nothing
LEAST_DEFINED = 20  # runs at the best values, for a measure to fit
MOST_UNSETTLED = 0.1  # of the runs at the draws, if all are to be called settled
CAUTION = "These values let this rule give the pattern. They are not what people prefer."
CAUTION_OF_A_MISFIT = "So these values are only the least bad ones. They are not what people prefer."


class Outcome(NamedTuple):
    """Some rows of the last round."""

    rows: range
    values: np.ndarray  # by run and option
    measures: np.ndarray  # by run and measure
    verdicts: np.ndarray  # on their drift


def as_dataset(
    priors: Sequence[Prior], draws: Outcome, best: Outcome, compared: Comparison, within: float
) -> xr.Dataset:
    """Where the runs at the draws are few, they are repeated."""
    runs = np.arange(len(draws.rows)).repeat(-(-DRAWS // len(draws.rows)))
    variables: dict[str, tuple] = {}
    for prior, own, own_best in zip(priors, draws.values.T, best.values[0], strict=True):
        name = variable_name(prior.name)
        dtype = np.int64 if prior.is_whole else np.float64
        variables[name] = (
            "draw",
            own[runs].astype(dtype),
            {"low": prior.low, "high": prior.high, "best": dtype(own_best)},
        )
    variables |= {
        "observed": ("index", compared.census, {"long_name": "the census's own people"}),
        "rounded": ("index", compared.rounded, {"long_name": "the census, rounded to agents"}),
        "predicted": (("draw", "index"), draws.measures[runs]),
    }
    coordinates = {"draw": np.arange(len(runs)), "index": compared.names, "point": ("draw", draws.rows.start + runs)}
    units = "m" if compared.survey.space.is_network else "cells"
    found = xr.Dataset(variables, coordinates, {"within": within, "scale_units": units})
    has_enough = np.isfinite(best.measures).sum(axis=0) >= LEAST_DEFINED
    lowest, highest = np.where(has_enough, middle_95(best.measures), np.nan)
    of_the_best = {"points": np.array(best.rows), "lowest": lowest, "highest": highest}
    found["fits"] = (), False, of_the_best
    found["fits"] = (), not is_missed(found).any(), of_the_best
    return found


def middle_95(measures: np.ndarray) -> np.ndarray:
    """Return both ends by measure, of the runs where it is defined."""
    return pd.DataFrame(measures).quantile([0.025, 0.975]).to_numpy()


def judged_interval(found: xr.Dataset) -> np.ndarray:
    """Return that of the runs at the best values. Earlier releases went by the runs at the draws."""
    if "lowest" not in found["fits"].attrs:
        return middle_95(found["predicted"].values)
    return np.array([np.atleast_1d(found["fits"].attrs[end]) for end in ("lowest", "highest")])


def is_missed(found: xr.Dataset) -> np.ndarray:
    low, high = judged_interval(found)
    rounded, within = found["rounded"].values, found.attrs["within"]
    return ~((low - within <= rounded) & (rounded <= high + within))


def is_like_its_prior(draws: xr.DataArray) -> bool:
    """Compare the two cumulative distributions just below each draw, and at it."""
    low, high, is_whole = draws.attrs["low"], draws.attrs["high"], draws.dtype.kind == "i"
    values = np.sort(draws.values)
    below = np.searchsorted(values, values, "left") / values.size - (values - low) / (high - low + is_whole)
    up_to = np.searchsorted(values, values, "right") / values.size - (values - low + is_whole) / (high - low + is_whole)
    return bool(abs(np.r_[below, up_to]).max() < LIKE_THE_PRIOR)


def drift_verdict(draws: Outcome, best: Outcome) -> str:
    if best.verdicts[0] == DRIFTING or (draws.verdicts == DRIFTING).mean() > MOST_UNSETTLED:
        return DRIFTING
    have_settled = best.verdicts[0] == SETTLED and (draws.verdicts != SETTLED).mean() <= MOST_UNSETTLED
    return SETTLED if have_settled else CANNOT_TELL


def summary_of(found: xr.Dataset, searched: np.ndarray, draws: Outcome, best: Outcome) -> str:
    """`searched` has the measures of the earlier rounds."""
    lines = [*about_the_options(found), *about_the_fit(found, best)]
    lines += about_undefined_runs(found, np.r_[searched, draws.measures, best.measures], draws, best)
    lines.append(about_the_drift(found, draws, best))
    return "\n".join([*lines, CAUTION if found["fits"] else CAUTION_OF_A_MISFIT])


def about_the_options(found: xr.Dataset) -> list[str]:
    lines = [f"At step {found.attrs['step']:,}. The median, the 90% interval, the range and the best value:"]
    for name in varied_options(found):
        low, median, high = np.quantile(found[name], [0.05, 0.5, 0.95])
        about_it = found[name].attrs
        of_range = f"of {about_it['low']:g} to {about_it['high']:g}"
        lines.append(f"  {name}: {median:.3g} ({low:.3g} to {high:.3g}), {of_range}, best {about_it['best']:.4g}")
    if uninformed := [name for name in varied_options(found) if is_like_its_prior(found[name])]:
        lines.append(f"The data say nothing on {', '.join(uninformed)}: the draws are much like the prior.")
    return lines


def about_the_fit(found: xr.Dataset, best: Outcome) -> list[str]:
    names, within = found["index"].values, found.attrs["within"]
    runs = f"{len(best.rows)} runs at the best values"
    lines = [f"The census, the census rounded to agents, and the middle 95% of {runs}:"]
    columns = found["observed"].values, found["rounded"].values, *judged_interval(found)
    for name, observed, rounded, low, high in zip(names, *columns, strict=True):
        interval = "undefined too often" if np.isnan(low) else f"{low:.3f} to {high:.3f}"
        lines.append(f"  {name}: {observed:.3f}, {rounded:.3f}, {interval}")
    if not found["fits"]:
        missed = ", ".join(names[is_missed(found)])
        return [*lines, f"The model does not fit: the runs miss {missed} by more than {within:g}."]
    at_best = (abs(best.measures - found["rounded"].values) <= within).all(axis=1).mean()
    at_draws = float((abs(found["predicted"] - found["rounded"]) <= within).all("index").mean())
    single_runs = f"Of single runs, {at_best:.0%} there and {at_draws:.0%} at the draws come that near in all at once."
    return [*lines, f"The model fits within {within:g}. {single_runs}"]


def about_undefined_runs(found: xr.Dataset, of_all_runs: np.ndarray, draws: Outcome, best: Outcome) -> list[str]:
    def counted(measures: np.ndarray) -> str:
        return f"{np.isnan(measures).any(axis=1).sum():,} of {len(measures):,}"

    is_undefined = np.isnan(of_all_runs).any(axis=0)
    if not is_undefined.any():
        return []
    names = " or ".join(found["index"].values[is_undefined])
    return [
        f"{names} is undefined in {counted(of_all_runs)} runs, which count as far from the census. "
        f"That holds for {counted(best.measures)} at the best values, and {counted(draws.measures)} at the draws. "
        f"So {counted(found['predicted'].values)} draws lack a prediction."
    ]


def about_the_drift(found: xr.Dataset, draws: Outcome, best: Outcome) -> str:
    if found.attrs["verdict"] == DRIFTING:
        return f"The runs still drift, so all this holds for step {found.attrs['step']:,} only."
    if found.attrs["verdict"] == SETTLED:
        return "The runs have settled."
    if best.verdicts[0] != SETTLED:
        return "Cannot tell whether the runs still drift. Later snapshots or more steps would show it."
    unknown = f"{(draws.verdicts != SETTLED).sum():,} of the {len(draws.rows):,} at the draws"
    return f"Those at the best values no longer drift. Cannot tell that of {unknown}, which have one run each."
