"""From counts of people by area to agents, homes and their neighbors."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy import spatial

from schelling_gpu import limits
from schelling_gpu.cities.tables import TEXT_SUFFIXES, area_name, counts_in, parse_columns, read_table
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.declarations.options import SHARE, Number, whole
from schelling_gpu.errors import UserError, about
from schelling_gpu.limits import usable_cores
from schelling_gpu.model.point import round_half_up
from schelling_gpu.progress import Reporter
from schelling_gpu.readers.text import is_path
from schelling_gpu.space.areas import tract_measures
from schelling_gpu.space.space import Links
from schelling_gpu.text import fold, storable
from schelling_gpu.values.options import parse_single

PEOPLE = Number(0, 10**9, low_excluded=True)
MOST_SHIFT = 0.02  # of a group's dissimilarity by rounding, before a warning
LINKS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Housing:
    people: Fraction  # that an agent stands for
    vacancy: Fraction
    neighbors: int | None  # None for all others in the area

    def homes(self, counts: np.ndarray) -> np.ndarray:
        """By area and color: the vacant ones, and then those of each group."""
        totals = [round_half_up(Fraction(total) / self.people) for total in counts.sum(axis=0).tolist()]
        agents = np.transpose([shared_out(total, people) for total, people in zip(totals, counts.T, strict=True)])
        vacant = round_half_up(sum(totals) / (1 - self.vacancy)) - sum(totals)
        return np.c_[shared_out(vacant, agents.sum(axis=1)), agents]

    def excess(self, table: Any, counts: np.ndarray) -> str:
        """Which limit the city would pass, if any."""
        if (total := counts.sum() / float(self.people * (1 - self.vacancy))) > limits.HOMES - limits.GROUPS:
            return f"the city would have {total:,.0f} homes, and the limit is {limits.HOMES:,}"
        homes = self.homes(counts).sum(axis=1)
        if self.neighbors is None and homes.max() - 1 > limits.NEIGHBORS:
            where = area_name(table, int(homes.argmax()))
            return f"a home in {where} would have {homes.max() - 1:,} neighbors, and the limit is {limits.NEIGHBORS:,}"
        if (links := int((homes * (self.neighbors or homes - 1)).sum())) > limits.LINKS:
            return f"the city would have {links:,} links, and the limit is {limits.LINKS:,}"
        return ""


def parts_of_areas(
    source: Any,
    groups: Any,
    people: Any,
    vacancy: Any,
    neighbors: Any,
    seed: Any,
    layer: str | None,
    crs: Any,
    reporter: Reporter,
) -> dict[str, Any]:
    """The fields of a Network."""
    housing = Housing(
        Fraction(parse_single("people", people, PEOPLE)),
        Fraction(parse_single("vacancy", vacancy, SHARE)),
        None if fold(neighbors) == "area" else parse_single("neighbors", neighbors, whole(1, 10**9)),
    )
    if housing.vacancy == 1:
        raise UserError("vacancy: 1 leaves no home for anybody", "Use a share like 0.05.")
    if (housing.neighbors or 0) > limits.NEIGHBORS:
        people = math.ceil(housing.people * (housing.neighbors or 0) / limits.NEIGHBORS)
        fix = f"Use people={people} and neighbors={limits.NEIGHBORS}, which reach as far."
        raise UserError(f"neighbors: a home has at most {limits.NEIGHBORS:,}", fix)
    random = np.random.default_rng(parse_single("seed", seed))
    with about("groups"):
        columns = parse_columns(groups)
    with about(source if is_path(source) else None):
        table = table_of(source, {column for given in columns.values() for column in given}, layer, crs)
        counts = counts_in(table, columns)
        homes = checked_homes(table, counts, housing, list(columns))
        drawing: dict[str, Any] = {}
        ground = None
        if has_geometry(table):
            drawing, ground = placed(table, crs, homes.sum(axis=1), random)
        elif housing.neighbors:
            raise UserError(
                "the table has no polygons to tell the nearest homes by", 'Give some, or use neighbors="area".'
            )

    area = np.arange(len(homes), dtype=np.int32).repeat(homes.sum(axis=1))
    colors = np.tile(np.arange(VACANT, homes.shape[1], dtype=np.int8), len(homes)).repeat(homes.ravel())
    color = colors[np.argsort(area + random.random(len(area)), kind="stable")]  # shuffled within each area
    if housing.neighbors and ground is not None:
        seen = nearest_homes(ground, min(housing.neighbors, len(area) - 1), reporter)
    else:
        seen = all_in_each_area(homes.sum(axis=1))
    name = storable(Path(source).stem) if is_path(source) else "areas"
    return dict(seen=seen, area=area, color=color, name=name, groups=tuple(columns), people=counts, **drawing)


def table_of(source: Any, wanted: set[str], layer: str | None, crs: Any) -> Any:
    if is_path(source) and (Path(source).suffix.lower() not in TEXT_SUFFIXES or Path(source).is_dir()):
        from schelling_gpu.cities.geometry import read_areas

        return read_areas(Path(source).expanduser(), layer)
    table = read_table(source, wanted)
    if layer is not None or (crs is not None and not has_geometry(table)):
        raise UserError(
            f"this table has no {'layers' if layer else 'coordinates'}", f"Leave {'layer' if layer else 'crs'} out."
        )
    return table


def has_geometry(table: Any) -> bool:
    return getattr(table, "active_geometry_name", None) in table.columns


def shared_out(total: int, weights: np.ndarray) -> np.ndarray:
    """Whole parts of the total, by largest remainder. Ties go to the earlier area."""
    if not total:
        return np.zeros(len(weights), np.int64)
    parts, remainders = np.divmod(weights * total, weights.sum())
    parts[np.argsort(-remainders, kind="stable")[: total - int(parts.sum())]] += 1
    return parts.astype(np.int64)


def checked_homes(table: Any, counts: np.ndarray, housing: Housing, names: Sequence[str]) -> np.ndarray:
    if excess := housing.excess(table, counts):
        people = math.floor(housing.people) + 1
        while replace(housing, people=Fraction(people)).excess(table, counts):
            people += 1 + people // 20
        raise UserError(excess, f"Let an agent stand for more: people={people} fits.")
    homes = housing.homes(counts)
    if homes[:, 1:].sum() < 2:
        raise UserError(
            f"{counts.sum():,.0f} people make {homes[:, 1:].sum()} agents", "Use a smaller number for people."
        )
    exact, rounded = tract_measures(np.array([counts, homes[:, 1:]]))["group_dissimilarity"]
    for name, of_people, of_agents in zip(names, exact, rounded, strict=True):
        if np.isnan(of_agents) and not np.isnan(of_people):
            warnings.warn(
                f"rounding to agents leaves {name} none, or all. Use a smaller number for people.", stacklevel=2
            )
        elif abs(of_agents - of_people) > MOST_SHIFT:
            shift = f"moves the dissimilarity of {name} from {of_people:.3f} to {of_agents:.3f}"
            warnings.warn(f"rounding to agents {shift}. A smaller number for people keeps it.", stacklevel=2)
    return homes


def placed(table: Any, crs: Any, homes: np.ndarray, random: np.random.Generator) -> tuple[dict[str, Any], np.ndarray]:
    """What a Network keeps for drawing, and the places as distances are judged."""
    from schelling_gpu.cities import geometry

    shapes = geometry.projected(table, crs)
    polygons, areas = geometry.polygons_of(shapes)
    places = geometry.random_places(table, polygons, areas, homes, random)
    drawing = {
        "places": places,
        "crs": shapes.crs.to_wkt() if shapes.crs else "",
        **geometry.outlines_of(polygons, areas),
    }
    return drawing, geometry.on_the_ground(places, shapes)


def nearest_homes(places: np.ndarray, neighbors: int, reporter: Reporter) -> Links:
    count, stride = len(places), max(1, LINKS_AT_ONCE // neighbors)
    tree, seen = spatial.KDTree(places), np.empty((count, neighbors), np.int32)
    with (reporter if count > stride else Reporter(quiet=True)).progress(count, 0, "homes") as show:
        for start in range(0, count, stride):
            nearest = tree.query(places[start : start + stride], neighbors + 1, workers=usable_cores())[1]
            # A home is its own nearest, unless another lies at the very same place.
            is_itself = nearest == np.arange(start, start + len(nearest))[:, None]
            others = np.sort(np.where(is_itself, count, nearest), axis=1)
            seen[start : start + stride] = others[:, :neighbors]
            show(start + len(nearest))
    return Links(np.arange(count + 1, dtype=np.int32) * neighbors, seen.ravel())


def all_in_each_area(homes: np.ndarray) -> Links:
    first = np.r_[0, (homes - 1).repeat(homes).cumsum()].astype(np.int32)
    seen, start = np.empty(first[-1], np.int32), 0
    for count in homes.tolist():
        others = np.nonzero(~np.eye(count, dtype=bool))[1]
        seen[first[start] : first[start + count]] = start + others
        start += count
    return Links(first, seen)
