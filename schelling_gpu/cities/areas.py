"""From counts of people by area to agents, homes and their neighbors."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import spatial

from schelling_gpu import limits
from schelling_gpu.cities.census import Source, read_census, with_wkt_read
from schelling_gpu.cities.frames import area_name, has_geometry, wkt_column
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.declarations.kinds import Number, whole
from schelling_gpu.declarations.options import SHARE
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.areas import meters_in
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.limits import usable_cores
from schelling_gpu.measures.over_areas import tract_measures
from schelling_gpu.model.point import round_half_up
from schelling_gpu.progress import Reporter
from schelling_gpu.readers.archives import stem_of
from schelling_gpu.readers.text import is_path
from schelling_gpu.space.columns import stored_columns
from schelling_gpu.space.ground import on_the_ground, scale_of
from schelling_gpu.space.network import Network
from schelling_gpu.space.space import Links
from schelling_gpu.text import fold, shown, storable

PEOPLE = Number(0, 10**9, low_excluded=True)
MOST_SHIFT = 0.02  # of a group's dissimilarity by rounding, before a warning
LINKS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Settlement:
    people: Fraction  # that an agent stands for
    vacancy: Fraction
    neighbors: int | None  # the nearest so many, or with a reach all homes within it, or else all in the area
    reach: float | None = None  # in meters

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
        if self.reach:  # the homes' places will tell
            return ""
        if self.neighbors is None and homes.max() - 1 > limits.NEIGHBORS:
            where = area_name(table, int(homes.argmax()))
            return f"a home in {where} would have {homes.max() - 1:,} neighbors, and the limit is {limits.NEIGHBORS:,}"
        if (links := int((homes * (self.neighbors or homes - 1)).sum())) > limits.LINKS:
            return f"the city would have {links:,} links, and the limit is {limits.LINKS:,}"
        return ""


def parts_of_areas(
    source: Source, people: Any, vacancy: Any, neighbors: Any, seed: Any, reporter: Reporter
) -> tuple[dict[str, Any], str]:
    """Return the fields of a Network, and a sentence on its people by which a user can check them."""
    with about("neighbors"):
        reach = parse_distance(neighbors)
    settlement = Settlement(
        Fraction(parse_single("people", people, PEOPLE)),
        Fraction(parse_single("vacancy", vacancy, SHARE)),
        None if reach or fold(neighbors) == "area" else parse_single("neighbors", neighbors, whole(1, 10**9)),
        reach,
    )
    if settlement.vacancy == 1:
        raise UserError("vacancy: 1 leaves no home for anybody", "Use a share like 0.05.")
    if (settlement.neighbors or 0) > limits.NEIGHBORS:
        people = math.ceil(settlement.people * (settlement.neighbors or 0) / limits.NEIGHBORS)
        fix = f"Use people={people} and neighbors={limits.NEIGHBORS}, which reach as far."
        raise UserError(f"neighbors: a home has at most {limits.NEIGHBORS:,}", fix)
    random = np.random.default_rng(parse_single("seed", seed))
    census = read_census(source)
    with about(source.table if is_path(source.table) else None):
        homes = checked_homes(census.table, census.counts, settlement, census.groups)
        drawing = placed(census.table, source.crs, homes.sum(axis=1), settlement, random)

    area = np.arange(len(homes), dtype=np.int32).repeat(homes.sum(axis=1))
    colors = np.tile(np.arange(VACANT, homes.shape[1], dtype=np.int8), len(homes)).repeat(homes.ravel())
    color = colors[np.argsort(area + random.random(len(area)), kind="stable")]  # shuffled within each area
    unlinked = Network(
        Links(np.zeros(len(area) + 1, np.int32), np.zeros(0, np.int32)),
        area=area,
        color=color,
        name=storable(stem_of(Path(source.table))) if is_path(source.table) else "areas",
        groups=census.groups,
        people=census.counts,
        columns=stored_columns(census.kept, has_id=bool(source.id)),
        **drawing,
    )
    if unlinked.crs:
        unlinked = on_the_ground(unlinked, scale_of(unlinked.crs, unlinked.positions))
    parts = {one.name: getattr(unlinked, one.name) for one in fields(Network)}
    return parts | {"seen": links_in(unlinked, settlement, reporter)}, census.overview


def links_in(city: Network, settlement: Settlement, reporter: Reporter) -> Links:
    if settlement.reach and not city.meters_per_unit:
        cause = "a distance needs a coordinate system, and the areas name none"
        raise UserError(cause, "Add --crs, or crs= in Python.")
    if settlement.reach:
        return homes_within(city.ground_places, settlement, reporter)
    if settlement.neighbors:
        return nearest_homes(city.ground_places, min(settlement.neighbors, len(city) - 1), reporter)
    area, count = city.areas(1)
    return all_in_each_area(np.bincount(area if area is not None else [], minlength=count))


def parse_distance(value: Any) -> float | None:
    """In meters. None if it has no unit."""
    if (meters := meters_in(value)) is not None and meters <= 0:
        raise UserError(f"{shown(value)} is no plain distance above 0", "Write it like 800m or 1.5km.")
    return meters


def placed(
    table: Any, crs: Any, homes: np.ndarray, settlement: Settlement, random: np.random.Generator
) -> dict[str, Any]:
    """Return the fields of a Network that say where things lie."""
    needs_outlines = settlement.neighbors or settlement.reach
    if not has_geometry(table) and wkt_column(table) is not None and (needs_outlines or find_spec("geopandas")):
        # Outlines that are only drawn must not change who lives in which home.
        table, random = with_wkt_read(table), random if needs_outlines else random.spawn(1)[0]
    no_polygons = UserError(
        "the table has no polygons to tell the nearest homes by", 'Give some with --outlines, or use neighbors="area".'
    )
    if not has_geometry(table):
        if needs_outlines:
            raise no_polygons
        if crs is not None:
            raise UserError("this table has no coordinates", "Leave crs out.")
        return {}
    from schelling_gpu.cities import geometry

    shapes = geometry.projected(table, crs)
    drawing: dict[str, Any] = {"crs": shapes.crs.to_wkt() if shapes.crs else ""}
    if (places := geometry.points_of(shapes, homes)) is None:
        polygons, areas = geometry.polygons_of(shapes)
        places = geometry.random_places(table, polygons, areas, homes, random)
        drawing |= geometry.outlines_of(polygons, areas)
    elif needs_outlines:
        raise no_polygons
    return drawing | {"places": places}


def homes_within(places: np.ndarray, settlement: Settlement, reporter: Reporter) -> Links:
    """The links are counted before they are made, first for a sample of the homes."""
    tree, count = spatial.KDTree(places), len(places)
    for sample in (places[:: -(-count // 500)], places):
        lengths = tree.query_ball_point(sample, settlement.reach, return_length=True, workers=usable_cores()) - 1
        most, links = lengths.max(), lengths.mean() * count
        if (excess := max(most / limits.NEIGHBORS, math.sqrt(links / limits.LINKS))) > 1:
            amounts = f"up to {most:,} others, and the city about {links:,.0f} links"
            cause = f"within {settlement.reach:,g} m a home has {amounts}"
            allowed = f"The limits are {limits.NEIGHBORS:,} and {limits.LINKS:,}."
            raise UserError(
                cause,
                f"{allowed} Use a shorter distance, or about people={math.ceil(1.3 * excess * settlement.people)}.",
            )
    first = np.r_[0, lengths.cumsum()].astype(np.int32)
    seen = np.empty(first[-1], np.int32)
    stride = max(1, LINKS_AT_ONCE // (most + 1))
    with (reporter if count > stride else Reporter(quiet=True)).progress(count, 0, "homes") as show:
        for start in range(0, count, stride):
            end = min(count, start + stride)
            lists = tree.query_ball_point(
                places[start:end], settlement.reach, return_sorted=True, workers=usable_cores()
            )
            near = np.concatenate(lists)
            seen[first[start] : first[end]] = near[near != np.arange(start, end).repeat(lengths[start:end] + 1)]
            show(end)
    return Links(first, seen)


def shared_out(total: int, weights: np.ndarray) -> np.ndarray:
    """Whole parts of the total, by largest remainder. Ties go to the earlier area."""
    if not total:
        return np.zeros(len(weights), np.int64)
    parts, remainders = np.divmod(weights * total, weights.sum())
    parts[np.argsort(-remainders, kind="stable")[: total - int(parts.sum())]] += 1
    return parts.astype(np.int64)


def checked_homes(table: Any, counts: np.ndarray, settlement: Settlement, names: Sequence[str]) -> np.ndarray:
    if excess := settlement.excess(table, counts):
        people = math.floor(settlement.people) + 1
        while replace(settlement, people=Fraction(people)).excess(table, counts):
            people += 1 + people // 20
        raise UserError(excess, f"Let an agent stand for more: people={people} fits.")
    homes = settlement.homes(counts)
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
