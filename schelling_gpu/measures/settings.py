"""How a pattern is measured and in what space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from schelling_gpu.declarations.options import MEASURING_OPTIONS, MODEL_OPTIONS
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.options import parse_single, parse_values, parse_word
from schelling_gpu.measures.survey import Survey
from schelling_gpu.model.groups import Groups, names_of
from schelling_gpu.space.lattice import Lattice
from schelling_gpu.space.space import Space
from schelling_gpu.text import choose

GRID_SETTINGS = ("metric_radius", "boundary_reach", "radius", "window", "edges")  # that each point on a grid has


@dataclass(frozen=True)
class Settings:
    space: Space  # with the agents' own window
    metric_radius: int
    boundary_reach: int
    join: str
    groups: Groups
    survey: Survey

    @property
    def names(self) -> tuple[str, ...]:
        return names_of(self.groups)

    @classmethod
    def parse(cls, shape: Sequence[int], **given: Any) -> "Settings":
        """Those that are None or missing take their defaults. That of the radius is the metric radius."""
        given = {name: value for name, value in given.items() if value is not None}
        values = {name: option.default for name, option in (MODEL_OPTIONS | MEASURING_OPTIONS).items()} | given
        joins: Any = MEASURING_OPTIONS["join"].kind
        with about("join"):
            join = choose(values["join"], joins.choices, "value")
        if values["city"]:
            if for_grids := [name for name in (*GRID_SETTINGS, "tract") if name in given]:
                cause = f"{for_grids[0]} is for a grid, and a city has its own neighbors and areas"
                raise UserError(cause, "Leave it out.")
            if join == "corners":
                raise UserError("the homes of a city have no corners", "Join by sides, which are its links.")
        metric_radius = parse_single("metric_radius", values["metric_radius"])
        window = parse_single("radius", given.get("radius", metric_radius)), parse_word("window", values["window"])
        space = values["city"] or Lattice(shape[0], shape[1], *window, parse_word("edges", values["edges"]) == "torus")
        reach = parse_single("boundary_reach", given.get("boundary_reach", 2 * metric_radius))
        groups = parse_values("groups", values["groups"])[0]
        return cls(space, metric_radius, reach, join, groups, Survey.parse(space, names_of(groups), given))

    @classmethod
    def over(cls, shape: Sequence[int], brought: Mapping[str, Any], given: Mapping[str, Any]) -> "Settings":
        """Those that a snapshot brings, unless others are given. A new metric radius brings its own reach."""
        given = {name: value for name, value in given.items() if value is not None}
        left_out = ["boundary_reach"] if "metric_radius" in given else []
        if given.get("city") or brought.get("city"):
            left_out += GRID_SETTINGS
        return cls.parse(shape, **{**brought, **dict.fromkeys(left_out), **given})
