"""Whole figures for `schelling-gpu plot`, which picks the kind that fits the data."""

import re
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from schelling_gpu.analysis.datasets.columns import (
    applies,
    column_of,
    is_a_sample,
    is_product,
    label_at,
    point_rows,
    varied,
)
from schelling_gpu.analysis.datasets.draws import has_draws
from schelling_gpu.analysis.datasets.loading import load
from schelling_gpu.analysis.datasets.pairs import treated_among, with_partners
from schelling_gpu.analysis.datasets.selection import at_step, parse_where, select
from schelling_gpu.analysis.measuring.variables import (
    as_dataset,
    check_are_used,
    default_variables,
    variable_names,
    with_own_parts,
)
from schelling_gpu.analysis.studies.averages import Span
from schelling_gpu.analysis.studies.derived import derived
from schelling_gpu.declarations.keys import SCENARIO
from schelling_gpu.declarations.measures import split_part
from schelling_gpu.declarations.options import STEP
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.area_maps import differences, flows
from schelling_gpu.plots.comparisons import MOST_POINTS, posterior, scale_profile
from schelling_gpu.plots.finishing import refusing
from schelling_gpu.plots.heat_maps import heat_map
from schelling_gpu.plots.lines import curves, time_series
from schelling_gpu.plots.observed import maps
from schelling_gpu.plots.scatters import scatter
from schelling_gpu.plots.snapshots import patterns
from schelling_gpu.progress import Reporter
from schelling_gpu.space.network import Network
from schelling_gpu.store.calibrations import holds_a_calibration
from schelling_gpu.store.files import check_new
from schelling_gpu.store.reading import city_in, open_file, reading
from schelling_gpu.text import choose, fold, shown

ANY_NUMBER = 10**9
PRINT_DPI = 300
MOST_CURVES, MOST_PANELS = 30, 6  # unless asked for
# For each kind of picture: its roles, and the most values of a parameter that gets one unasked.
ROLES = {
    "curves": {"x": ANY_NUMBER, "hue": MOST_CURVES, "col": MOST_PANELS},
    "heat_map": {"x": ANY_NUMBER, "y": ANY_NUMBER, "col": MOST_PANELS},
    "time": {"hue": MOST_CURVES, "col": MOST_PANELS},
    "scatter": {"x": ANY_NUMBER},
    "patterns": {},
    "maps": {},
    "scales": {"hue": MOST_POINTS},
    "differences": {},
    "flows": {},
}
TEXT_KEYWORDS = ("label", "marker", "linestyle", "ls", "gid", "url")
WORDS = {"true": True, "false": False}
KIND_ALIASES = {
    "heatmap": "heat_map",
    "time_series": "time",
    "pattern": "patterns",
    "map": "maps",
    "scale": "scales",
    "scale_profile": "scales",
    "difference": "differences",
}
OTHER_CHOICES = {
    "curves": ("step", "spread"),
    "heat_map": ("step",),
    "time": ("spread",),
    "scatter": ("step",),
    "patterns": ("step", "replica"),
    "maps": ("step", "replica"),
    "scales": ("step",),
    "differences": ("step", "replica"),
    "flows": ("step", "replica", "by", "start"),
}
KINDS = ("auto", *ROLES, "posterior")
# The kinds that draw areas or homes in place of variables, and the settings of the measures that they take.
SETTINGS_TAKEN = {
    "patterns": ("merge",),
    "maps": ("merge",),
    "scales": ("merge", "tract", "scales"),
    "differences": ("merge", "tract", "target"),
    "flows": ("merge", "tract"),
}
MAPS_OF_EFFECTS = ("differences", "flows")


@dataclass(frozen=True)
class Wanted:
    kind: str
    where: list[str] | None
    indices: list[str] | None  # or the layers of a pattern
    settings: dict[str, Any]  # of the measures
    keywords: list[str] | None  # matplotlib's, as NAME=VALUE
    choices: dict[str, Any]  # the given ones among the roles and OTHER_CHOICES
    looks: dict[str, Any]  # the palette and the resolution
    against: list[str] | None = None

    @property
    def layers(self) -> list[str] | None:
        return [name for item in self.indices or () for name in item.split(",")] or None


def plot_file(path: Path, output: Path, overwrite: bool, wanted: Wanted, say: Callable[[str], None]) -> None:
    style.check_format(output)
    check_new(output, overwrite, source=path)
    keywords: dict[str, Any] = {"dpi": PRINT_DPI} | dict(map(parse_keyword, wanted.keywords or ()))
    keywords |= {name: value for name, value in wanted.looks.items() if value is not None}
    with ExitStack() as files, reading(path), style.without_pyplot():
        source = city_in(path) or files.enter_context(load(path))
        with refusing([name for name in keywords if name != "dpi"]):  # matplotlib reads some only as it saves
            if isinstance(source, Network):
                figure = draw_city(source, wanted, keywords)
            elif wants_the_posterior(path, wanted):
                refuse_all_but((), wanted, "the posterior")
                figure = posterior(path, **keywords)[0].figure.figure
            else:
                figure = draw(as_dataset(source), wanted, keywords, say)
            style.save(figure, output, figure.dpi)


def kind_of(wanted: Wanted) -> str:
    return choose(wanted.kind, KINDS, "kind", KIND_ALIASES)


def wants_the_posterior(path: Path, wanted: Wanted) -> bool:
    if (
        kind_of(wanted) != "auto"
        or wanted.choices
        or wanted.indices
        or wanted.where
        or wanted.against
        or not path.is_file()
    ):
        return kind_of(wanted) == "posterior"
    with open_file(path, whole=False) as file:
        return holds_a_calibration(file)


def refuse_all_but(taken: Collection[str], wanted: Wanted, picture: str) -> None:
    options = (
        wanted.choices | wanted.settings | {"where": wanted.where, "index": wanted.indices, "against": wanted.against}
    )
    if given := [name for name, value in options.items() if value is not None and name not in taken]:
        raise UserError(f"--{given[0]} is for a sweep, and this is {picture}", "Leave it out.")


def draw_city(city: Network, wanted: Wanted, keywords: dict[str, Any]) -> Any:
    merge = wanted.settings.get("merge")
    if kind_of(wanted) == "scales":
        refuse_all_but(("merge", "scales"), wanted, "a city")
        return scale_profile(city, wanted.settings.get("scales"), merge=merge, **keywords).figure
    if kind_of(wanted) not in ("auto", "maps", "patterns"):
        raise UserError("--kind is for a sweep, and this is a city", "Leave it out to get the city's map.")
    refuse_all_but(("merge", "index"), wanted, "a city")
    return maps(city, wanted.layers, merge=merge, **keywords).flat[0].figure


def draw_by_area(kind: str, data: xr.Dataset, wanted: Wanted, choices: dict[str, Any]) -> Any:
    """`choices` hold matplotlib's keywords too."""
    settings: dict[str, Any] = {name: wanted.settings.get(name) for name in SETTINGS_TAKEN[kind]}
    check_are_used({name: value for name, value in wanted.settings.items() if name not in settings}, [])
    if kind in ("patterns", "maps"):
        return (maps if kind == "maps" else patterns)(data, wanted.layers, **settings, **choices)
    if wanted.indices or choices.pop("hue", None):
        raise UserError(f"--index and --hue have no meaning for --kind {kind}", "Leave them out.")
    if (replica := choices.pop("replica", None)) is not None:
        if replica not in data["replica"]:
            raise UserError(f"there is no replica {replica}", f"Choose one up to {int(data['replica'].max())}.")
        data = data.sel(replica=replica)
    if wanted.against:
        choices["against"] = wanted.against
    if kind == "flows":
        return flows(data, end=choices.pop("step", None), **settings, **choices)
    return (differences if kind == "differences" else scale_profile)(data, **settings, **choices)


def parse_keyword(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise UserError(f"--style {shown(text)} has no value", "Write it like --style linewidth=2.")
    name = fold(name)
    is_a_color = name.endswith("color") or name in ("c", "mfc", "mec")
    if name in TEXT_KEYWORDS or (is_a_color and "," not in value):  # to matplotlib, the text 0.5 is a gray
        return name, value
    return name, typed(value)


def typed(text: str) -> Any:
    """As Python would read it: a truth value, None, a whole number, a float, a tuple of numbers, or else the text."""
    if text.lower() in WORDS or text == "None":
        return WORDS.get(text.lower())
    with suppress(ValueError):
        parts = re.split("[,x]", text.strip("()[]"))
        numbers = tuple(int(part) if re.fullmatch(r"\s*[-+]?\d+\s*", part) else float(part) for part in parts)
        return numbers if len(numbers) > 1 else numbers[0]
    return text


def fitting_kind(data: xr.Dataset, choices: dict[str, Any]) -> str:
    if "y" in choices:
        return "heat_map"
    are_pooled = panels.are_pooled(data, *map(choices.get, ROLES["curves"]))
    if not varied(data) or (are_pooled and SCENARIO not in varied(data)):
        return "curves" if Span.in_text(choices.get("step")) else "time"
    if are_pooled:
        return "curves"
    if is_a_sample(data) and not choices.keys() & {"hue", "col", "spread"}:
        return "scatter"
    is_flat = len(varied(data)) - ("col" in choices) > 1 and is_product(data)
    return "heat_map" if is_flat and not choices.keys() & {"hue", "spread"} else "curves"


def hold_surplus(data: xr.Dataset, kind: str, choices: dict[str, Any], say: Callable[[str], None]) -> xr.Dataset:
    """Hold the parameters that get no role at their first value."""
    while True:
        named, rest = panels.chosen_roles(data, **{role: choices.get(role) for role in ROLES[kind]})
        room = [most for role, most in ROLES[kind].items() if role not in named]
        counts = [point_rows(data, [name]).max() + 1 for name in rest]
        is_listed = not is_product(data) and kind != "heat_map" and room and data["point"].size <= room[0]
        if is_listed or (
            len(rest) <= len(room) and all(count <= most for count, most in zip(counts, room, strict=False))
        ):
            return data
        data = hold_first(data, rest[-1], say)


def hold_first(data: xr.Dataset, name: str, say: Callable[[str], None]) -> xr.Dataset:
    data = data.isel(point=point_rows(data, [name]) == 0)
    if applies(column_of(data, name))[0]:
        say(f"Showing {name} = {label_at(data, name, 0)}. Choose another with --where {name}=VALUE.")
    else:
        say(f"Showing the points without {name}. Choose others with --where, like --where point=1.")
    return data


def draw(whole: xr.Dataset, wanted: Wanted, keywords: dict[str, Any], say: Callable[[str], None]) -> Figure:
    kind, choices = kind_of(wanted), dict(wanted.choices)
    data = as_dataset(select(whole, **parse_where(whole, wanted.where)))
    if wanted.against:
        data = treated_among(whole, data, wanted.against)
    kind = fitting_kind(data, choices) if kind == "auto" else kind
    for name in choices.keys() - {*ROLES[kind], *OTHER_CHOICES[kind]}:
        del choices[name]
        say(f"--{name} is left out, since it has no meaning for --kind {kind.replace('_', '-')}.")
    span = Span.in_text(choices.get("step"))
    if span and kind in SETTINGS_TAKEN:
        raise UserError(f"--kind {kind} shows one snapshot, and no average", "Give one step.")
    if wanted.against and kind in SETTINGS_TAKEN and kind not in MAPS_OF_EFFECTS:
        raise UserError(f"--kind {kind} shows no effect", "For a map of one, use --kind differences or --kind flows.")
    if "step" in choices:
        choices["step"] = None if span else parse_single("step", choices["step"], STEP)

    if kind in MAPS_OF_EFFECTS and wanted.against and has_draws(data):
        data = hold_first(data, SCENARIO, say) if SCENARIO in varied(data) else data
    elif kind != "scatter" and not (
        kind in ("curves", "time") and panels.are_pooled(data, *map(choices.get, ROLES[kind]))
    ):
        data = hold_surplus(data, kind, choices, say)
    if wanted.against:
        data = with_partners(whole, data, wanted.against)
    if kind in SETTINGS_TAKEN:
        return np.ravel(draw_by_area(kind, data, wanted, choices | keywords))[0].figure

    names = variable_names(data, wanted.indices, wanted.settings) if wanted.indices else default_variables(data)
    check_are_used(wanted.settings, names)
    data = with_own_parts(data, names)
    if kind != "time" and not span and any(split_part(name)[0] not in data for name in names):
        data = at_step(data, choices.get("step"), "snapshot_step")
    data = derived(data, names, wanted.settings, span, wanted.against, Reporter())
    functions: dict[str, Any] = {"curves": curves, "heat_map": heat_map, "time": time_series, "scatter": scatter}
    return functions[kind](data, names, **choices, **keywords).figure
