"""What a city tells before any run: its facts, and the measures of its census."""

import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from schelling_gpu.declarations.measures import QUANTITIES, further_dimensions
from schelling_gpu.errors import UserError
from schelling_gpu.measures.survey import Survey
from schelling_gpu.space.columns import columns_as_frame
from schelling_gpu.space.network import Network

if TYPE_CHECKING:
    import xarray as xr

FOR_A_CENSUS = ("scales", "bounds", "merge", "target")


def describe_city(city: Network) -> str:
    facts = {"City": f"{city.name}, with {city.summary}", "Reach": city.neighborhood}
    if city.people is not None:
        totals = zip(city.people.sum(axis=0), city.groups, strict=True)
        facts["People"] = ", ".join(f"{total:,.0f} {name}" for total, name in totals)
    if city.columns is not None:
        facts["Columns"] = ", ".join(columns_as_frame(city.columns, city.areas(1)[1]))
    system = re.match(r'\w+\["([^"]*)', city.crs)
    places = "outlines and homes" if city.corners is not None else "homes"
    facts["Places"] = "none" if city.places is None else f"{places}, in {system[1] if system else 'no known system'}"
    return "\n".join(f"{name + ':':<11}{fact}" for name, fact in facts.items())


def census_survey(city: Network, options: Mapping[str, Any]) -> Survey:
    if given := [name for name, value in options.items() if value is not None and name not in FOR_A_CENSUS]:
        raise UserError(f"{given[0]} has no meaning for a census, which is measured over its areas", "Leave it out.")
    return Survey.parse(city, city.groups, options)


def measure_census(survey: Survey, wanted: Collection[str]) -> "xr.Dataset":
    """Of its people, and not of the agents that they were rounded to."""
    import xarray as xr

    if survey.observed is None:
        raise UserError(f"{survey.space} is a network without people", "Measure a sweep or a model that runs on it.")
    variables = {
        name: (further_dimensions(name), values[0], {"long_name": QUANTITIES[name].description})
        for name, values in survey.measure(survey.census[None], wanted).items()
    }
    return xr.Dataset(variables, survey.coordinates(wanted))


def describe_census(city: Network, options: Mapping[str, Any]) -> str:
    """One `name value` per line."""
    survey = census_survey(city, options)
    lines: dict[str, object] = {"homes": len(city), "links": len(city.seen.homes)}
    if survey.observed is not None:
        lines["areas"] = len(survey.census)
        lines |= {name: f"{total:.0f}" for name, total in zip(survey.names, survey.census.sum(axis=0), strict=True)}
        measured = survey.one_by_one(survey.measure(survey.census[None], survey.possible))
        lines |= {name: f"{value:.6f}" for name, (value,) in measured.items()}
    return "\n".join(f"{name:<15} {value}" for name, value in lines.items())
