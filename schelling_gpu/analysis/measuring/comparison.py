"""The measures by which runs are compared with an observed population, and that population's values."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.carried import city_of, observed_grids
from schelling_gpu.analysis.datasets.columns import column_of, distinct_values, group_names, point_rows
from schelling_gpu.declarations.measures import ALONG, OVER_AREAS, QUANTITIES, QUANTITY_ALIASES, part_name, split_part
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.areas import parse_merge, parse_scales
from schelling_gpu.measures.settings import Settings
from schelling_gpu.measures.survey import USUAL_SCALES, Survey, no_observed_population
from schelling_gpu.numbers import real_scalar
from schelling_gpu.store.layout import SIDES
from schelling_gpu.text import choose, fold, shown

OfCounts = Callable[[np.ndarray], Any]


def survey_of(points: xr.Dataset, given: Mapping[str, Any]) -> Survey:
    """The one that all these points share."""
    if any(len(distinct_values(column_of(points, name))) > 1 for name in ("city", "mask", "size")):
        raise UserError("these points run in several cities", "Select one.")
    names, city, edges = group_names(points), city_of(points), distinct_values(column_of(points, "edges"))
    if len(edges) > 1 and given.get("scales") is not None:
        raise UserError("distances differ between a torus and a bounded grid", "Select one value of edges.")
    brought = {"edges": edges[0] if len(edges) else None, "groups": len(names), "city": city}
    shape = [int(np.ravel(points[side])[0]) for side in SIDES]
    space = Settings.over(shape, brought, {name: given.get(name) for name in ("tract", "edges")}).space
    return Survey.parse(space, names, {**given, "observed": observed_grids(points).get(column_of(points, "mask")[0])})


def survey_for_all(points: xr.Dataset, given: Mapping[str, Any]) -> tuple[Survey, bool]:
    """One with the groups and scales of all these points, and whether they share the rest too."""
    spaces = point_rows(points, ["city", "mask", "size", "edges"])
    if not spaces.any():
        return survey_of(points, given), True
    surveys = [
        survey_of(points.isel(point=spaces == number), {**given, "merge": None}) for number in range(spaces.max() + 1)
    ]
    example = next((survey for survey in surveys if survey.observed is None), surveys[0])
    return replace(example, counted_as=parse_merge(given.get("merge"), group_names(points))), False


def observed_pattern(points: xr.Dataset) -> np.ndarray:
    """Its colors, in the shape of the points' snapshots. It has their groups."""
    if (color := survey_of(points, {}).observed) is not None:
        return color
    if (city := city_of(points)) and city.groups:
        raise UserError(f"the observed groups are {', '.join(city.groups)}, and the points have others", "Select such.")
    if (color := observed_grids(points).get(column_of(points, "mask")[0])) is not None:
        cause = f"{color.max()} groups were observed, and the points have {len(group_names(points))}"
        raise UserError(cause, "Select others.")
    raise no_observed_population()


class Comparison:
    """`census` holds the values of the observed people, and `rounded` those of the agents that stand for them."""

    def __init__(self, survey: Survey, measures: Any) -> None:
        """The measures are names, or functions of the people by area and group, which a dict may name."""
        names, self.functions = names_and_functions(measures)
        wanted = [parsed_name(name, survey) for name in names]
        if not survey.scales and survey.space.is_network and ("spatial_theil", "") in wanted:
            survey = survey.at_scales(USUAL_SCALES)
        self.quantities, self.names = {quantity for quantity, _ in wanted}, []
        for quantity, part in wanted:
            if quantity not in ALONG:
                self.names.append(quantity)
            else:
                self.names += [part_name(quantity, one) for one in (survey.parts(quantity) if part == "" else [part])]
        if twice := self.functions.keys() & set(self.names):
            raise UserError(f"{min(twice)} names both a measure and a function of yours", "Call yours otherwise.")
        scales = (float(part) for quantity, part in map(split_part, self.names) if quantity == "spatial_theil")
        self.survey = survey.at_scales(tuple(dict.fromkeys(scales)))
        self.names = [*dict.fromkeys(self.names), *self.functions]
        self.census = self.of_people(self.survey.reference.people[None])[0]
        self.rounded = self.of_counts(self.survey.reference.agents[None])[0]
        for name in np.array(self.names)[~np.isfinite(self.census + self.rounded)]:
            raise UserError(f"{name} is undefined for the observed population", "Leave it out.")

    def of_counts(self, agents: np.ndarray) -> np.ndarray:
        """By pattern and measure, from agents by pattern, area and group."""
        return self.of_people(agents * self.survey.people_per_agent if self.functions else agents)

    def of_people(self, people: np.ndarray) -> np.ndarray:
        values = self.survey.one_by_one(self.survey.measure(people, self.quantities))
        for name, function in self.functions.items():
            values[name] = np.array([number_from(name, function(counts.astype(float))) for counts in people])
        return np.transpose([values[name] for name in self.names])


def names_and_functions(measures: Any) -> tuple[list[str], dict[str, OfCounts]]:
    names: list[str] = []
    functions: list[tuple[str, Any]] = []
    for item in measures if isinstance(measures, Iterable) and not isinstance(measures, str | Mapping) else [measures]:
        if isinstance(item, str):
            names += [name.strip() for name in item.split(",")]
        else:
            functions += item.items() if isinstance(item, Mapping) else [(getattr(item, "__name__", "function"), item)]
    named: dict[str, OfCounts] = {}
    for name, function in functions:
        if not callable(function):
            raise UserError(f"{shown(function)} is neither a measure nor a function", "Give names like theil.")
        name = str(name).strip("<>")  # that of a lambda has these
        named[f"{name}_{len(named) + 1}" if name in named else name] = function
    if not names and not named:
        raise UserError("no measure is given", "Name some, like dissimilarity and theil.")
    return names, named


def parsed_name(name: str, survey: Survey) -> tuple[str, Any]:
    """The quantity, and its group or scale, or else an empty text."""
    quantity, part = split_part(name)
    quantity = choose(quantity, QUANTITIES, "index", QUANTITY_ALIASES)
    if quantity not in OVER_AREAS:
        raise UserError(f"{name} is no measure over areas or tracts", f"Use {', '.join(OVER_AREAS)}.")
    if not part:
        return quantity, part
    if ALONG[quantity] == "scale":
        return quantity, parse_scales([part], survey.space.is_network)[0]
    parts = {fold(own): own for own in survey.parts(quantity)}
    return quantity, parts[choose(part, parts, ALONG[quantity])]


def number_from(name: str, value: Any) -> float:
    if (number := real_scalar(value)) is None:
        raise UserError(f"the function {name} gives {shown(value)}", "Let it give one number.")
    return float(number)
