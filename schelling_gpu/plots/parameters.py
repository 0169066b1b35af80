"""Words for what a picture shows: its points, its step and its stopped replicas."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.carried import plan_of
from schelling_gpu.analysis.datasets.columns import applies, column_of, notation_of, parameters_in, spell_stored
from schelling_gpu.analysis.datasets.draws import POOLED
from schelling_gpu.analysis.studies.averages import AVERAGED
from schelling_gpu.analysis.studies.effects import AGAINST
from schelling_gpu.declarations.keys import SCENARIO, is_threshold, key_of
from schelling_gpu.declarations.measures import ON_SNAPSHOTS, split_part
from schelling_gpu.declarations.options import FROM_GRID, MODEL_OPTIONS
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import label_values
from schelling_gpu.inputs.starts import Files
from schelling_gpu.plan.layers import model_table, parse_layer
from schelling_gpu.plots.style import plain, symbol
from schelling_gpu.text import fold, shortened

USUAL = {name: (option.default,) for name, option in MODEL_OPTIONS.items() if option.default is not None}
LETTERS_PER_INCH = 13
MOST_TITLE_LINES = 2  # of options that no point varies


def names_a_point(name: str) -> bool:
    return (is_threshold(name) and not key_of(name).is_change) or name in ("bb_a", "bb_b")


def value_label(data: xr.Dataset, name: str, value: Any) -> str:
    """As the user wrote it. A grid or a map is stored under a digest, and shown by its file's name or its number."""
    if not isinstance(value, str) or not re.fullmatch(r"(grid|map)-[0-9a-f]{6,}", value):
        return spell_stored(name, value, notation_of(data, name))
    sources: dict[str, str] = {}
    with suppress(KeyError, UserError):
        sources = {str(one): getattr(one, "source", "") for one in plan_of(data).points.values[name]}
    sources.setdefault(value, "")
    alike = [label for label, source in sources.items() if source == sources[value] and label[:3] == value[:3]]
    word = sources[value] or f"your {value.partition('-')[0]}"
    return f"{word} {alike.index(value) + 1}" if len(alike) > 1 else word


def point_label(data: xr.Dataset, names: list[str], index: int = 0) -> str:
    texts = {
        name: value_label(data, name, column[index])
        for name in names
        if applies(column := column_of(data, name))[index]
    }
    return ", ".join(f"{symbol(name)} = {shortened(text, 45)[:60].replace('$', '')}" for name, text in texts.items())


def swept_in(data: xr.Dataset) -> list[str]:
    """Return the parameters that the whole sweep varied, if the data tell."""
    with suppress(KeyError, UserError):
        return plan_of(data).points.varied
    return []


def held(data: xr.Dataset, swept: list[str]) -> list[str]:
    """The parameters that these points share, and that the sweep varied or that differ from their model's."""
    columns = {name: column_of(data, name) for name in parameters_in(data)}
    shared = {name: column[0] for name, column in columns.items() if (column == column[0]).all() and column[0] != ""}
    implied = {"boundary_reach"} if (columns["boundary_reach"] == 2 * columns["metric_radius"]).all() else set()
    if str(shared.get("initial")).startswith("grid"):
        implied |= set(FROM_GRID)
    elif "mask" in shared:
        implied.add("size")
    elif applies(columns["city"]).all():
        implied |= {"size", *{"density", "groups"}.difference(swept)}
    models = [fold(model) for model in columns["model"].tolist() if isinstance(model, str) and model]
    usual = [USUAL | parse_layer(model_table(model), Files()) for model in set(models)] or [USUAL]

    def is_usual(name: str) -> bool:
        label = spell_stored(name, shared[name])
        return all(name in defaults and label_values(name, defaults[name]) == label for defaults in usual)

    return [name for name in shared if name not in implied and (name in swept or not is_usual(name))]


def held_in_words(data: xr.Dataset, room: float) -> list[str]:
    """Return as many labels as fit so many letters, and count the rest."""
    swept = swept_in(data)
    labels = {name: label for name in held(data, swept) if (label := point_label(data, [name]))}
    by_weight = sorted(labels, key=lambda name: name not in swept)
    lengths = np.cumsum([len(re.sub(r"\$|\\mathrm|[{}]", "", labels[name])) + 2 for name in by_weight])
    left_out = [name for name, length in zip(by_weight, lengths, strict=True) if length > room and name not in swept]
    if len(left_out) < 2:
        return list(labels.values())
    return [*(label for name, label in labels.items() if name not in left_out), f"{len(left_out)} more options"]


def title(data: xr.Dataset, when: str, inches: float) -> str:
    """What was held, in lines of about that width."""
    parts = [*held_in_words(data, MOST_TITLE_LINES * LETTERS_PER_INCH * inches), *filter(None, [when])]
    runs = "draws" if POOLED in data.attrs else "replicas"
    if "finished" in data.variables and not data["finished"].all():
        parts.append(f"only {int(data['finished'].sum()):,} of {data['finished'].size:,} {runs}")
    elif POOLED in data.attrs:
        parts.append(f"{data.attrs[POOLED]:,} draws")
    lines = [""]
    for part in parts:
        if lines[-1] and len((lines[-1] + part).replace("$", "")) > LETTERS_PER_INCH * inches:
            lines.append("")
        lines[-1] += f"{part}, "
    return "\n".join(map(str.rstrip, lines)).rstrip(",")


def effect_note(data: xr.Dataset, names: list[str]) -> str:
    control = data[names[0]].attrs.get(AGAINST)
    return against_note(control) if control else ""


def against_note(control: str) -> str:
    return f"against {plain(control.removeprefix(f'{SCENARIO} = '))}"


def step_note(data: xr.Dataset, names: list[str]) -> str:
    """Return when these variables were taken, and against what if they are effects."""
    return ", ".join(filter(None, [effect_note(data, names), time_note(data, names)]))


def time_note(data: xr.Dataset, names: list[str]) -> str:
    if span := data[names[0]].attrs.get(AVERAGED):
        return "mean of t = {:,} to {:,}".format(*map(int, span.split("..")))
    recorded = any(split_part(name)[0] not in ON_SNAPSHOTS for name in names)
    for time in ("step", "snapshot_step") if recorded else ("snapshot_step", "step"):
        if time in data.coords:
            stopped = stopped_note(data, step := int(data[time]))
            return f"t = {step:,} or where stopped\n{stopped}" if stopped else f"t = {step:,}"
    return ""


def stop_steps(data: xr.Dataset) -> np.ndarray:
    """Of the replicas that met the stop condition. Their later records and snapshots only repeat that state."""
    steps = np.ravel(data["stop_step"]) if "stop_step" in data else np.zeros(0)
    return steps[steps >= 0]


def stopped_note(data: xr.Dataset, before: int) -> str:
    """Empty if no replica stopped before that step."""
    steps = stop_steps(data)
    if not len(early := steps[steps < before].astype(int)):
        return ""
    when = f"{early.min():,} to {early.max():,}" if early.max() > early.min() else f"{early.min():,}"
    return f"{len(early):,} of {int(data['finished'].sum()):,} replicas stopped at t = {when}"


def snapshot_time(snapshot: xr.Dataset) -> str:
    step, stops = int(snapshot["snapshot_step"]), stop_steps(snapshot)
    return f"stopped at t = {int(stops[0]):,}" if len(stops) and stops[0] <= step else f"t = {step:,}"
