"""The controls of a live model, from the options' declarations."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from schelling_gpu import limits
from schelling_gpu.declarations.options import (
    MODEL_OPTIONS,
    SETTLED_AT_THE_START,
    STREAM_OPTIONS,
    UTILITIES,
    Form,
    Later,
    Words,
    declared,
    is_group_threshold,
    is_spelled_as_later,
    is_threshold,
    later_in,
)
from schelling_gpu.live.replica import LiveReplica
from schelling_gpu.model.groups import threshold_names
from schelling_gpu.model.initial import STARTS
from schelling_gpu.model.point import Point
from schelling_gpu.plan.conflicts import NEEDED_CHOICES
from schelling_gpu.readers.numbers import parse_number, spell
from schelling_gpu.readers.text import is_number
from schelling_gpu.values.axes import spell_in

MOVE_RATES = ("0", "0.001", "0.002", "0.005", "0.01", "0.02", "0.05", "0.1", "0.2", "0.5", "1")
TWENTIETHS = tuple(spell(Fraction(number, 20)) for number in range(21))
DENSITIES = (*TWENTIETHS[1:-1], "0.96", "0.97", "0.98", "0.99", "1")
LABELS = {"tolerance": "friends wanted", "f1": "friends wanted by some (F1)", "f2": "and by the others (F2)"}
FINEST_SLIDER = 100  # steps
# Options that may name a file have only these words, and keep a file that the command line gave.
WORDS = {Form.UTILITY: UTILITIES, Form.START: STARTS, Form.MASK: (), Form.CITY: ()}
NEED_A_NEW_START = (*SETTLED_AT_THE_START, *STREAM_OPTIONS)


def controls_of(model: LiveReplica, ever_shown: dict[str, set[str]]) -> list[dict[str, Any]]:
    """One for each option that a request may change. `ever_shown` gathers their values."""
    spec, point = model.spec, model.point
    names = [name for name in (*MODEL_OPTIONS, *filter(is_group_threshold, spec)) if name in spec]
    names += map(Later, filter(is_spelled_as_later, spec))
    values = {name: spec[name] for name in names if name not in ("mask", "city")} | dict(spec.get("parameters", {}))
    values |= {"seed": model.seed, "replica": model.number}
    return [control_of(name, value, point, ever_shown[name]) for name, value in values.items()]


def control_of(name: str, value: Any, point: Point, ever_shown: set[str]) -> dict[str, Any]:
    option = declared(name)
    text = str((value.get("name") or value.get("kept_column", "a grid")) if isinstance(value, Mapping) else value)
    control: dict[str, Any] = {"name": name, "label": label_of(name), "help": option.help, "value": text}
    control |= {"part": part_of(name, point), "is_idle": is_idle(name, point)}
    if isinstance(option.kind, Words):
        return control | {"words": [word.replace("_", "-") for word in option.kind.choices]}
    if isinstance(option.kind, Form) and option.kind in WORDS:
        return control | {"words": list(WORDS[option.kind])}
    if usual := slider_stops(name, point):
        ever_shown.add(text)
        by_number = {parse_number(stop): stop for stop in (*ever_shown, *usual) if is_number(stop)}
        numbers = sorted(by_number)
        return control | {"stops": [by_number[number] for number in numbers], "stop": numbers.index(parse_number(text))}
    return control


def label_of(name: str) -> str:
    return LABELS.get(name) or (f"friends wanted, {name[2:]}" if is_group_threshold(name) else name).replace("_", " ")


def part_of(name: str, point: Point) -> str:
    """The part of the page where its control stands."""
    if (name == "density" and point.initial != "observed") or (name == "groups" and slider_stops(name, point)):
        return "lesson"
    if name in NEED_A_NEW_START:
        return "start"
    return "lesson" if declared(name).family and name != "alpha" else "rule"


def is_idle(name: str, point: Point) -> bool:
    """Whether the rule ignores it."""
    if name in NEEDED_CHOICES:
        return point.choice not in NEEDED_CHOICES[name] or (name == "forced" and point.accept == "always")
    counts_its_candidates = point.judges_vacancies and point.choice not in ("any", "nearest")
    idle = {
        "candidates": not counts_its_candidates,
        "counts_itself": not point.judges_vacancies or (point.choice == "any" and not point.housing.feedback),
        "boundary_reach": not point.space.has_c_index(len(point.names)),
    }
    return idle.get(name, False)


def slider_stops(name: str, point: Point) -> tuple[str, ...]:
    if is_threshold(name):
        whole = min(FINEST_SLIDER, point.preference.whole_window)
        return tuple(spell_in(f"/{whole}", Fraction(friends, whole)) for friends in range(whole + 1))
    if name == "groups":
        return tuple(map(str, range(2, limits.GROUPS + 1))) if isinstance(point.groups, int) else ()
    if name == "alpha" or later_in([name], "variation", "price_feedback"):
        return TWENTIETHS
    return {"move_rate": MOVE_RATES, "density": DENSITIES}.get(name, ())


def threshold_ways(spec: Mapping[str, Any], point: Point) -> tuple[dict[str, dict[str, str]], str]:
    """Each way of giving thresholds with the options that switch to it, and the present way."""
    lowest, highest = spell(point.thresholds[0], in_24ths=True), spell(point.thresholds[-1], in_24ths=True)
    ways = {
        "one for all": {"tolerance": highest},
        "two subgroups": {"f1": lowest, "f2": highest},
        "by group": dict.fromkeys(threshold_names(point.groups), highest),
        "beta-binomial": {"bb_a": "1", "bb_b": "1"},
        "with weights": {"distribution": f"{lowest}=1, {highest}=1" if lowest != highest else f"{highest}=1"},
    }
    if any(map(is_group_threshold, spec)):
        if "tolerance" in spec:  # a new one would then hold only for the other groups
            del ways["one for all"]
        return ways, "by group"
    return ways, next((way for way, options in ways.items() if options.keys() <= spec.keys()), "as given")
