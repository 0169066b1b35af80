"""How one point differs from its partner, area by area and flow by flow."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from schelling_gpu.analysis.datasets.columns import point_rows
from schelling_gpu.analysis.datasets.draws import draws_by_point, has_draws
from schelling_gpu.analysis.datasets.pairs import Pairs
from schelling_gpu.analysis.datasets.selection import single_point, without_padding
from schelling_gpu.analysis.measuring.comparison import survey_of
from schelling_gpu.analysis.measuring.snapshot_stacks import have_run
from schelling_gpu.analysis.measuring.variables import as_dataset
from schelling_gpu.analysis.studies.area_counts import FLOW, counts_by_replica, numbered_flows, point_and_survey
from schelling_gpu.analysis.studies.statistics import mean_and_error
from schelling_gpu.declarations.keys import ROW, SCENARIO
from schelling_gpu.errors import UserError
from schelling_gpu.measures.survey import Survey


class Paired(NamedTuple):
    """One point and its partner, or one scenario over a calibration's draws. Only pairs that have run are in it."""

    points: list[tuple[xr.Dataset, xr.Dataset]]
    draws: np.ndarray | None  # how many each of those stands for
    survey: Survey
    treated: xr.Dataset  # all of them, for titles
    control: str

    @classmethod
    def of(cls, data: Any, against: Any, settings: dict[str, Any]) -> "Paired":
        whole = as_dataset(data)
        pairs = Pairs.among(whole, against)
        treated = whole.isel(point=pairs.treated)
        are_draws = has_draws(treated) and not point_rows(treated, [SCENARIO]).any()
        if not are_draws:
            single_point(treated, "beside its partner, this takes")
        have_both_run = have_run(treated) & have_run(whole)[pairs.partners]
        if not len(kept := np.flatnonzero(have_both_run.any(axis=1))):
            raise UserError("no run and its partner have both finished yet", "Let the sweep run on.")

        def runs_of(place: int, position: int) -> xr.Dataset:
            own = whole.isel(point=position, replica=have_both_run[place], missing_dims="ignore")
            return without_padding(own)

        points = [
            (runs_of(place, pairs.treated[place]), runs_of(place, pairs.partners[place])) for place in kept.tolist()
        ]
        survey = point_and_survey(points[0][0], settings)[1]
        if point_rows(whole, ["city", "mask", "size"]).any() or survey_of(points[0][1], settings).names != survey.names:
            raise UserError("the partner has other areas or groups", "Compare runs of one city.")
        return cls(points, draws_by_point(treated)[kept] if are_draws else None, survey, treated, pairs.control)

    def differences(self, of_counts: Callable[[np.ndarray], np.ndarray], step: int | None) -> np.ndarray:
        """Return them by replica or draw. The function takes the agents by replica, area and group."""
        by_point = []
        for pair in self.points:
            treated, partner = (of_counts(counts_by_replica(point, self.survey, step)) for point in pair)
            by_point.append(treated - partner if self.draws is None else mean_and_error(treated - partner, axis=0)[0])
        return by_point[0] if self.draws is None else np.repeat(by_point, self.draws, axis=0)

    def net_flows(self, by: str | None, start: int, end: int | None) -> pd.DataFrame:
        """As `numbered_flows`, without those that are the same in both. Over draws it has the column `row`."""
        tables = []
        for pair in self.points:
            treated, partner = (
                numbered_flows(point, self.survey, by, start, end).set_index(["replica", *FLOW])["agents"]
                for point in pair
            )
            net = treated.sub(partner, fill_value=0).astype(np.int64)
            tables.append(net[net != 0].reset_index())
            if self.draws is not None:
                tables[-1].insert(0, str(ROW), int(pair[0][ROW]))
        return pd.concat(tables, ignore_index=True)

    @property
    def runs(self) -> int:
        return sum(point.sizes.get("replica", 1) for point, _ in self.points)
