"""What a city tells before any run: its facts, and the measures of its census."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from schelling_gpu.declarations.measures import BY_GROUP, QUANTITIES
from schelling_gpu.errors import UserError
from schelling_gpu.space.areas import columns_as_frame, tract_measures
from schelling_gpu.space.network import Network

if TYPE_CHECKING:
    import xarray as xr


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


def measure_census(city: Network) -> "xr.Dataset":
    """Of its people, and not of the agents that they were rounded to."""
    import xarray as xr

    if city.people is None:
        raise UserError(f"{city.name} is a network without people", "Measure a sweep or a model that runs on it.")
    variables = {
        name: (["group"] if name in BY_GROUP else [], values[0], {"long_name": QUANTITIES[name].description})
        for name, values in tract_measures(city.people[None]).items()
    }
    return xr.Dataset(variables, {"group": list(city.groups)})


def check_only_a_census(options: Mapping[str, Any]) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise UserError(f"{given[0]} has no meaning for a census, which is measured over its areas", "Leave it out.")


def describe_census(city: Network) -> str:
    """One `name value` per line."""
    lines: dict[str, object] = {"homes": len(city), "links": len(city.seen.homes)}
    if city.people is not None:
        lines["areas"] = len(city.people)
        lines |= {name: f"{total:.0f}" for name, total in zip(city.groups, city.people.sum(axis=0), strict=True)}
        for name, values in measure_census(city).items():
            labels = [f"{name}_{group}" for group in city.groups] if name in BY_GROUP else [str(name)]
            lines |= {label: f"{value:.6f}" for label, value in zip(labels, values.values.ravel(), strict=True)}
    return "\n".join(f"{name:<15} {value}" for name, value in lines.items())
