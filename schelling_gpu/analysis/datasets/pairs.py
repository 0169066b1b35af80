"""Each run's *partner*: the same replica, with some axes at the control's values and all else alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.carried import has_scenarios
from schelling_gpu.analysis.datasets.columns import (
    applies,
    column_of,
    label_at,
    notation_of,
    parameter_name,
    point_rows,
    rows_in,
    varied,
)
from schelling_gpu.analysis.datasets.selection import matching
from schelling_gpu.declarations.keys import SCENARIO
from schelling_gpu.declarations.options import CONTROL
from schelling_gpu.errors import UserError
from schelling_gpu.text import shortened, shown

NO_PARTNER = -1
EXAMPLE = (
    'Write it like --against control or --against tolerance_at_100=8/24, or in Python {"tolerance_at_100": "8/24"}.'
)


class Pairs(NamedTuple):
    """Positions along `point`."""

    treated: np.ndarray
    partners: np.ndarray
    control: str  # in words, like "scenario = control"

    @classmethod
    def among(cls, points: xr.Dataset, against: Any, chosen: np.ndarray | None = None) -> "Pairs":
        """`chosen` marks the points that need a partner, if not all do."""
        wanted = parse_against(points, against)
        is_control = np.ones(points.sizes.get("point", 1), bool)
        for name, value in wanted.items():
            is_control = control_by(points, name, value, is_control)
        control = ", ".join(f"{name} = {label_at(points, name, int(is_control.argmax()))}" for name in wanted)
        treated = np.flatnonzero(~is_control if chosen is None else ~is_control & chosen)
        if not len(treated):
            raise UserError(f"all these points have {control}, so there is nothing to compare", "Select others too.")
        others = [name for name in varied(points) if name not in wanted]
        rows = point_rows(points, [*others, *(rows_in(points) if list(wanted) == [SCENARIO] else [])])
        control_of_row = np.full(rows.max() + 1, NO_PARTNER)
        control_of_row[rows[is_control]] = np.flatnonzero(is_control)
        partners = control_of_row[rows[treated]]
        if len(lone := treated[partners == NO_PARTNER]):
            values = [
                f"{name} = {label_at(points, name, lone[0])}"
                for name in others
                if applies(column_of(points, name))[lone[0]]
            ]
            cause = f"{len(lone):,} of {len(treated):,} points have no partner with {control} and all else alike"
            fix = "Select those that have one, add the partners with --extend, or name more axes in against."
            raise UserError(f"{cause}, such as that with {shortened(', '.join(values), 120)}", fix)
        return cls(treated, partners, control)


def control_by(points: xr.Dataset, name: str, value: Any, kept: np.ndarray) -> np.ndarray:
    try:
        is_control, is_single = matching(name, value, column_of(points, name), kept, notation_of(points, name))
    except UserError as error:
        raise UserError(
            f"the runs have no partner, since {error.cause}", f"Keep the control among the data. {error.fix}"
        ) from None
    if not is_single:
        raise UserError(f"against: {name} has several values", "Give the control's one.")
    return is_control


def parse_against(points: xr.Dataset, against: Any) -> dict[str, Any]:
    """Return the control's values by parameter. A bare word names a scenario."""
    against = CONTROL if against is None or against is True else against
    if not isinstance(against, Mapping):
        texts = [str(text) for text in (against if isinstance(against, list | tuple) else [against])]
        if any("=" not in text for text in texts) and not has_scenarios(points):
            raise UserError("these runs have no scenarios, so they have no control of their own", EXAMPLE)
        against = dict(text.split("=", 1) if "=" in text else [SCENARIO, text] for text in texts)
    if not against:
        raise UserError(f"against: {shown(against)} names no axis", EXAMPLE)
    return {parameter_name(points, name, may_be_implied=True): value for name, value in against.items()}


def treated_among(whole: xr.Dataset, chosen: xr.Dataset, against: Any) -> xr.Dataset:
    """Return those of the chosen points that are not the control."""
    return whole.isel(point=Pairs.among(whole, against, np.isin(whole["point"], chosen["point"])).treated)


def with_partners(whole: xr.Dataset, chosen: xr.Dataset, against: Any) -> xr.Dataset:
    pairs = Pairs.among(whole, against, np.isin(whole["point"], chosen["point"]))
    return whole.isel(point=np.union1d(pairs.treated, pairs.partners))
