"""How a pattern is measured, and in what space."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from schelling_gpu.errors import UserError
from schelling_gpu.model.groups import Groups, names_of
from schelling_gpu.options import MODEL_OPTIONS, SNAPSHOT_OPTIONS
from schelling_gpu.spec.cities.files import find_city
from schelling_gpu.spec.cities.survey import Survey
from schelling_gpu.spec.options import about, choose, parse_single, parse_values, parse_word

GRID_SETTINGS = ("metric_radius", "boundary_reach", "radius", "window", "edges")  # that each point on a grid has


@dataclass(frozen=True)
class Settings:
    metric_radius: int
    boundary_reach: int
    radius: int  # of the agents' own window
    window: str
    edges: str
    tract: int
    join: str
    groups: Groups
    city: Survey | None  # then a pattern is a grid of one row

    @property
    def names(self) -> tuple[str, ...]:
        return names_of(self.groups)

    @classmethod
    def parse(cls, **given: Any) -> "Settings":
        """Those that are None or missing take their defaults. That of the radius is the metric radius."""
        given = {name: value for name, value in given.items() if value is not None}
        values = {name: option.default for name, option in (MODEL_OPTIONS | SNAPSHOT_OPTIONS).items()} | given
        joins: Any = SNAPSHOT_OPTIONS["join"].kind
        with about("join"):
            join = choose(values["join"], joins.choices, "value")
        if values["city"]:
            if for_grids := [name for name in (*GRID_SETTINGS, "tract") if name in given]:
                cause = f"{for_grids[0]} is for a grid, and a city has its own neighbors and areas"
                raise UserError(cause, "Leave it out.")
            if join == "corners":
                raise UserError("the homes of a city have no corners", "Join by sides, which are its links.")
        metric_radius = parse_single("metric_radius", values["metric_radius"])
        return cls(
            metric_radius,
            parse_single("boundary_reach", given.get("boundary_reach", 2 * metric_radius)),
            parse_single("radius", given.get("radius", metric_radius)),
            parse_word("window", values["window"]),
            "bounded" if values["city"] else parse_word("edges", values["edges"]),
            parse_single("tract", values["tract"], SNAPSHOT_OPTIONS["tract"].kind),
            join,
            parse_values("groups", values["groups"])[0],
            values["city"],
        )

    @classmethod
    def over(cls, brought: Mapping[str, Any], given: Mapping[str, Any]) -> "Settings":
        """Those that a snapshot brings, unless others are given. A new metric radius brings its own reach."""
        given = {name: value for name, value in given.items() if value is not None}
        left_out = ["boundary_reach"] if "metric_radius" in given else []
        if given.get("city") or brought.get("city"):
            left_out += GRID_SETTINGS
        return cls.parse(**{**brought, **dict.fromkeys(left_out), **given})


def carried_settings(snapshot: Any) -> dict[str, Any]:
    """Those of its point, if it is out of a Dataset."""
    coordinates = getattr(snapshot, "coords", {})
    names = [name for name in (*GRID_SETTINGS, "groups") if name in coordinates]
    return {name: coordinates[name].values.item() for name in names} | {"city": city_of(snapshot)}


def city_of(data: Any, label: str | None = None) -> Survey | None:
    """The one with this label, or else that of the data's first point. None on a grid."""
    if "city" not in getattr(data, "coords", ()) or "digests" not in data["city"].attrs:
        return None
    return find_city(json.loads(data["city"].attrs["digests"])[label or data["city"].values.flat[0]])
