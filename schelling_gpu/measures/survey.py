"""How the people of a space are counted and measured by area, and what was observed there."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.declarations.measures import ALONG, LATER_MEASURES, OF_PAIRS, OVER_AREAS, part_name, places_of_parts
from schelling_gpu.declarations.options import AREA_OPTIONS
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.areas import parse_bounds, parse_merge, parse_scales
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.measures.over_areas import (
    counts_by_tract,
    misplaced_share,
    pair_measures,
    pairs_within,
    shares_by_bounds,
    spatial_theil,
    tract_measures,
)
from schelling_gpu.measures.targets import Target, matched, target_city
from schelling_gpu.space.ground import corrected
from schelling_gpu.space.network import Network
from schelling_gpu.space.space import Space

USUAL_SCALES = (1000.0, 2000.0)  # meters


@dataclass(frozen=True, eq=False)
class Survey:
    """*Counts* are by pattern, area and merged group."""

    space: Space
    tract: int
    scales: tuple[float, ...]
    bounds: tuple[float, float]
    counted_as: tuple[str, ...]  # by group: the name under which it counts
    observed: np.ndarray | None  # the colors of the observed agents
    target: Target | None = None

    @classmethod
    def parse(cls, space: Space, names: Sequence[str], given: Mapping[str, Any]) -> "Survey":
        """`given` may have AREA_OPTIONS, and on a grid the `observed` colors."""
        values = {
            name: option.default if given.get(name) is None else given[name] for name, option in AREA_OPTIONS.items()
        }
        observed = given.get("observed")
        if isinstance(space, Network):
            observed = space.color if tuple(names) == space.groups else None
        elif observed is not None and observed.max() > len(names):
            observed = None
        tract = parse_single("tract", values["tract"], AREA_OPTIONS["tract"].kind)
        survey = cls(space, tract, (), parse_bounds(values["bounds"]), parse_merge(values["merge"], names), observed)
        if target := target_city(values["target"]):
            survey = replace(survey, target=matched(space, target))
        return (
            survey if values["scales"] is None else survey.at_scales(parse_scales(values["scales"], space.is_network))
        )

    def at_scales(self, scales: tuple[float, ...]) -> "Survey":
        if any(scales) and not self.knows_distances:
            cause = "scales need the areas' outlines in a known coordinate system, and this city has none"
            raise UserError(cause, "Make it from a vector file, or with --outlines.")
        if scales and isinstance(self.space, Network):
            return replace(self, scales=scales, space=corrected(self.space))
        return replace(self, scales=scales)

    @property
    def names(self) -> list[str]:
        """Of the merged groups."""
        return list(dict.fromkeys(self.counted_as))

    @property
    def knows_distances(self) -> bool:
        space = self.space
        return not isinstance(space, Network) or (space.corners is not None and bool(space.meters_per_unit))

    @property
    def has_usual_scales(self) -> bool:
        """Whether it has been given scales, or USUAL_SCALES can stand in."""
        return bool(self.scales) or (self.space.is_network and self.knows_distances)

    @property
    def possible(self) -> list[str]:
        """The measures that it has all that it takes for, but for those of pairs."""
        lacking = {"spatial_theil": not self.scales, "misplaced": self.observed is None}
        return [name for name in OVER_AREAS if not lacking.get(name) and name not in OF_PAIRS]

    def check_can_measure(self, names: Collection[str]) -> None:
        if "spatial_theil" in names and not self.scales:
            raise UserError(
                "spatial_theil needs a scale", "Add scales, like --scales 1km,2km, or on a grid --scales 10."
            )
        if "misplaced" in names and self.observed is None:
            raise no_observed_population()

    def merged(self, counts: np.ndarray) -> np.ndarray:
        if len(self.names) == len(self.counted_as):
            return counts
        return counts @ np.equal.outer(self.counted_as, self.names).astype(counts.dtype)

    def merged_colors(self, color: np.ndarray) -> np.ndarray:
        new_color = np.array([VACANT, *(self.names.index(name) + 1 for name in self.counted_as)], color.dtype)
        return np.where(color > VACANT, new_color[color.clip(VACANT)], color)

    def counts(self, color: np.ndarray) -> np.ndarray:
        """Of a stack of patterns."""
        return self.merged(counts_by_tract(color, self.space, self.tract, len(self.counted_as)))

    @cached_property
    def rounded(self) -> np.ndarray:
        """The observed agents, by area and merged group."""
        if self.observed is None:
            raise no_observed_population()
        return self.counts(self.observed[None])[0]

    @cached_property
    def census(self) -> np.ndarray:
        """The people that those were rounded from."""
        people = getattr(self.space, "people", None)
        return self.rounded if people is None or self.observed is None else self.merged(people)

    @cached_property
    def reference(self) -> Target:
        """Return what runs are compared with: any target, and otherwise the city's own census."""
        if not self.target or self.observed is None:
            return Target(self.census, self.rounded)
        return Target(*map(self.merged, self.target))

    @property
    def people_per_agent(self) -> float:
        city = self.space
        if not isinstance(city, Network) or city.people is None or city.color is None:
            return 1.0
        return float(city.people.sum() / np.count_nonzero(city.color))

    def measure(self, counts: np.ndarray, wanted: Collection[str]) -> dict[str, np.ndarray]:
        """Those of the wanted that are over areas: by pattern, and then by any group or scale."""
        self.check_can_measure(wanted)
        measured: dict[str, np.ndarray] = {}
        if any(name in OVER_AREAS and name not in LATER_MEASURES for name in wanted):
            measured |= tract_measures(counts)
        if "spatial_theil" in wanted:
            by_scale = [spatial_theil(counts, pairs_within(self.space, self.tract, scale)) for scale in self.scales]
            measured["spatial_theil"] = np.transpose(by_scale)
        if "mixed_share" in wanted or "segregated_share" in wanted:
            measured |= shares_by_bounds(counts, self.bounds)
        if "misplaced" in wanted:
            measured["misplaced"] = misplaced_share(counts, self.reference.people)
        if any(name in wanted for name in OF_PAIRS):
            measured |= pair_measures(counts)
        return {name: measured[name] for name in OVER_AREAS if name in wanted}

    def parts(self, quantity: str) -> dict[Any, tuple[int, ...]]:
        return places_of_parts(quantity, self.scales if ALONG[quantity] == "scale" else self.names)

    def one_by_one(self, measured: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """With a variable for each group, pair and scale, like group_isolation_blue."""
        variables: dict[str, np.ndarray] = {}
        for name, values in measured.items():
            if name in ALONG:
                by_part = np.moveaxis(values, 0, -1)
                variables |= {part_name(name, part): by_part[place] for part, place in self.parts(name).items()}
            else:
                variables[name] = values
        return variables

    def coordinates(self, wanted: Collection[str]) -> dict[str, Any]:
        """For a Dataset of these measures."""
        coordinates: dict[str, Any] = {"group": self.names}
        if self.scales:
            coordinates["scale"] = "scale", list(self.scales), {"units": "m" if self.space.is_network else "cells"}
        if any(name in wanted for name in OF_PAIRS):
            coordinates["other_group"] = self.names
        return coordinates


def no_observed_population() -> UserError:
    fix = "Run the sweep with a --city that was made from areas, or a grid, and keep its groups."
    return UserError("these data have no observed population", fix)
