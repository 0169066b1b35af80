"""What a calibration has found, as a Dataset and in words."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from schelling_gpu.analysis.measuring.comparison import Comparison
from schelling_gpu.analysis.studies.drift import CANNOT_TELL, DRIFTING
from schelling_gpu.calibration.priors import Prior

DRAWS = 200
LIKE_THE_PRIOR = 0.2  # the most by which their cumulative distributions differ, where the data say nothing
OWN_NAMES = ("draw", "index", "point", "observed", "rounded", "predicted", "fits")
CAUTION = "These values let this rule give the pattern. They are not what people prefer."
CAUTION_OF_A_MISFIT = "So these values are only the least bad ones. They are not what people prefer."


def as_dataset(
    priors: Sequence[Prior], scores: np.ndarray, rows: range, predicted: np.ndarray, compared: Comparison, within: float
) -> xr.Dataset:
    """From the last round: its scores, its rows in the file and its measures. A short one is repeated."""
    runs = np.arange(len(rows)).repeat(-(-DRAWS // len(rows)))
    variables: dict[str, tuple] = {}
    for prior, own in zip(priors, scores.T, strict=True):
        name = f"parameter_{prior.name}" if prior.name in OWN_NAMES else prior.name
        variables[name] = "draw", prior.values(own)[runs], {"low": prior.low, "high": prior.high}
    variables |= {
        "observed": ("index", compared.census, {"long_name": "the census's own people"}),
        "rounded": ("index", compared.rounded, {"long_name": "the census, rounded to agents"}),
        "predicted": (("draw", "index"), predicted[runs]),
    }
    coordinates = {"draw": np.arange(len(runs)), "index": compared.names, "point": ("draw", rows.start + runs)}
    units = "m" if compared.survey.space.is_network else "cells"
    found = xr.Dataset(variables, coordinates, {"within": within, "scale_units": units})
    return found.assign(fits=not is_missed(found).any())


def varied_options(found: xr.Dataset) -> list[str]:
    return [str(name) for name in found if "low" in found[name].attrs]


def predicted_interval(found: xr.Dataset) -> np.ndarray:
    """The middle 95%: both ends, by index."""
    predicted = found["predicted"].to_pandas()
    return predicted.quantile([0.025, 0.975]).to_numpy()


def is_missed(found: xr.Dataset) -> np.ndarray:
    (low, high), rounded, within = predicted_interval(found), found["rounded"].values, found.attrs["within"]
    return ~((low - within <= rounded) & (rounded <= high + within))


def is_like_its_prior(draws: xr.DataArray) -> bool:
    low, high, is_whole = draws.attrs["low"], draws.attrs["high"], draws.dtype.kind == "i"
    values = np.unique(draws)
    under_the_prior = (values - low + is_whole) / (high - low + is_whole)
    among_the_draws = np.searchsorted(np.sort(draws), values, "right") / draws.size
    return bool(abs(among_the_draws - under_the_prior).max() < LIKE_THE_PRIOR)


def summary_of(found: xr.Dataset, verdict: str) -> str:
    lines, uninformed, within = ["The median, and the 90% interval:"], [], found.attrs["within"]
    for name in varied_options(found):
        (low, median, high), prior = np.quantile(found[name], [0.05, 0.5, 0.95]), found[name].attrs
        lines.append(f"  {name}: {median:.3g} ({low:.3g} to {high:.3g}), of {prior['low']:g} to {prior['high']:g}")
        if is_like_its_prior(found[name]):
            uninformed.append(name)
    if uninformed:
        lines.append(f"The data say nothing on {', '.join(uninformed)}: the draws are much like the prior.")

    lines.append("The census, the census rounded to agents, and the middle 95% of runs at these values:")
    names, missed = found["index"].values, is_missed(found)
    columns = found["observed"].values, found["rounded"].values, *predicted_interval(found)
    for name, observed, rounded, low, high in zip(names, *columns, strict=True):
        lines.append(f"  {name}: {observed:.3f}, {rounded:.3f}, {low:.3f} to {high:.3f}")
    if missed.any():
        lines.append(f"The model does not fit: the runs miss {', '.join(names[missed])} by more than {within:g}.")
    else:
        together = float((abs(found["predicted"] - found["rounded"]) <= within).all("index").mean())
        lines.append(f"The model fits within {within:g}. Of single runs, {together:.0%} come that near in all at once.")
    settling = {
        DRIFTING: "The runs still drift, so all this holds for their last step only.",
        CANNOT_TELL: "Cannot tell whether the runs still drift.",
    }
    lines.append(settling.get(verdict, "The runs have settled."))
    return "\n".join([*lines, CAUTION if found["fits"] else CAUTION_OF_A_MISFIT])
