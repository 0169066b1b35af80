"""A live model's measures over time."""

from itertools import islice
from typing import Any

import numpy as np

from schelling_gpu.analysis.measuring.variables import title_of
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.declarations.measures import COLUMNS, OVER_AREAS, part_name, split_part
from schelling_gpu.declarations.own_variables import RECORD, name_of
from schelling_gpu.live.replica import LiveReplica
from schelling_gpu.measures.survey import USUAL_SCALES, Survey
from schelling_gpu.viewer.explaining import MEANINGS
from schelling_gpu.viewer.frames import numbers

OF_A_GROUP, OF_THE_UPDATE = "How many live in the city.", "Your update records it."
MOST_PARTS = 8  # of an array that is recorded
MOST_RECORDS = 400  # then every other one is dropped
SCALE = USUAL_SCALES[-1]
AT_THE_SCALE = {"spatial_theil": part_name("spatial_theil", SCALE)}


class Curves:
    def __init__(self, model: LiveReplica) -> None:
        self.records: dict[int, dict[str, float]] = {}  # by step
        self.own: dict[str, None] = {}  # the names of the curves that only this run has
        self.survey: Survey | None = None
        if model.point.city and model.point.city.area is not None:
            survey = model.settings().survey
            self.survey = survey.at_scales((SCALE,)) if survey.knows_distances else survey
        self.observed = self.over_areas(self.survey.observed) if self.survey else {}

    def over_areas(self, color: np.ndarray | None) -> dict[str, float]:
        if not self.survey or color is None:
            return {}
        wanted = [name for name in self.survey.possible if name in MEANINGS]
        measured = self.survey.measure(self.survey.counts(color[None]), wanted)
        return {name: values.item() for name, values in measured.items()}

    def record(self, model: LiveReplica, kept_steps: list[int]) -> None:
        if model.time in self.records:  # as in a sweep, a step's record is from before its change
            return
        if len(self.records) >= MOST_RECORDS:
            kept = {*list(self.records)[::2], *kept_steps[-MOST_RECORDS // 4 :]}
            self.records = {step: values for step, values in self.records.items() if step in kept}
        recorded = model.record()
        values = {name: recorded[column] for name, column in COLUMNS.items()}
        values["dissatisfied"] /= max(1, int((model.steered.color > VACANT).sum()))
        own = own_curves(model)
        self.own |= dict.fromkeys(own)
        self.records[model.time] = values | own | (self.over_areas(model.field("color")) if self.survey else {})

    def described(self) -> list[dict[str, Any]]:
        """A curve's number keeps its color the same, whichever others are undefined."""
        curves = []
        own = {name: OF_A_GROUP if split_part(name)[0] == "group_size" else OF_THE_UPDATE for name in self.own}
        for number, (name, meaning) in enumerate((MEANINGS | own).items()):
            values = np.array([record.get(name, np.nan) for record in self.records.values()])
            if np.isfinite(values).any():
                title = name if meaning == OF_THE_UPDATE else title_of(AT_THE_SCALE.get(name, name)).replace("$", "")
                about_it = {"name": name, "title": title, "meaning": meaning, "number": number}
                # Beside the measures over areas, the others would crowd the chart.
                about_it["is_shown"] = not self.survey or name in OVER_AREAS or name in own
                about_it["now"] = in_words(name, values[-1])
                curves.append(about_it | {"values": numbers(values), "observed": numbers([self.observed.get(name)])[0]})
        return curves


def in_words(name: str, value: float) -> str:
    if not np.isfinite(value):
        return "undefined"
    if name in ("like_share", "dissatisfied"):
        return f"{value:.0%}"
    if name in MEANINGS:
        return f"{value:z.2f}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def own_curves(model: LiveReplica) -> dict[str, float]:
    """Return the groups' sizes where they can change, and what an update has recorded."""
    values: dict[str, float] = {}
    sizes = model.steered.stepper.sizes.tolist()
    if any(model.point.by_group("growth")) or sizes != model.point.group_sizes:
        values |= {part_name("group_size", name): size for name, size in zip(model.point.names, sizes, strict=True)}
    for key, array in model.steered.present.items():
        if key.startswith(f"{RECORD}."):
            for place, value in islice(np.ndenumerate(array), MOST_PARTS):
                values["_".join(map(str, [name_of(key), *place]))] = float(value)
    return values
