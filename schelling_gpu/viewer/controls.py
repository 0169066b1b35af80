"""The controls of a live model, from the options' declarations."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from schelling_gpu import limits
from schelling_gpu.declarations.keys import Key, is_threshold, key_of, keys_among, parameter_key
from schelling_gpu.declarations.kinds import Form, Words
from schelling_gpu.declarations.options import SETTLED_AT_THE_START, STREAM_OPTIONS, UTILITIES
from schelling_gpu.inputs.axes import spell_in
from schelling_gpu.inputs.parameters import is_taken
from schelling_gpu.inputs.updates import default_parameters
from schelling_gpu.live.replica import LiveReplica
from schelling_gpu.model.groups import group_keys
from schelling_gpu.model.initial import STARTS
from schelling_gpu.model.point import Point
from schelling_gpu.numbers import parse_number, spell
from schelling_gpu.plan.blocks import order_of_axes
from schelling_gpu.plan.thresholds import bears_on_thresholds, own_keys
from schelling_gpu.readers.text import is_number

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
    values = {name: spec[name] for name in order_of_axes(point.groups) if name in spec and name not in ("mask", "city")}
    defaults = default_parameters(spec["update"]) if "update" in spec else {}
    parameters = {name: value for name, value in defaults.items() if not is_taken(name)} | spec.get("parameters", {})
    values |= {parameter_key(name): value for name, value in parameters.items()}
    values |= {"seed": model.seed, "replica": model.number}
    return [control_of(key_of(name), value, point, ever_shown[name]) for name, value in values.items()]


def control_of(name: Key, value: Any, point: Point, ever_shown: set[str]) -> dict[str, Any]:
    option = name.declared
    text = str((value.get("name") or value.get("kept_column", "a grid")) if isinstance(value, Mapping) else value)
    control: dict[str, Any] = {"name": name, "label": label_of(name), "help": option.help, "value": text}
    control |= {"part": part_of(name, point), "is_idle": bool(option.why_idle(point))}
    if isinstance(option.kind, Words):
        return control | {"words": [word.replace("_", "-") for word in option.kind.choices]}
    if isinstance(option.kind, Form) and option.kind in WORDS:
        return control | {"words": list(WORDS[option.kind])}
    if usual := (stops_around(text, ever_shown) if name.is_parameter else slider_stops(name, point)):
        ever_shown.add(text)
        by_number = {parse_number(stop): stop for stop in (*ever_shown, *usual) if is_number(stop)}
        numbers = sorted(by_number)
        return control | {"stops": [by_number[number] for number in numbers], "stop": numbers.index(parse_number(text))}
    return control


def label_of(key: Key) -> str:
    label = f"friends wanted, {key.groups}" if key.groups and key.is_of("tolerance") else LABELS.get(key, key)
    return label.replace("_", " ")


def part_of(name: str, point: Point) -> str:
    """The part of the page where its control stands."""
    if (name == "density" and point.initial != "observed") or (name == "groups" and slider_stops(name, point)):
        return "lesson"
    if key_of(name).is_parameter:
        return "lesson"
    if name in NEED_A_NEW_START:
        return "start"
    return "lesson" if bears_on_thresholds(name) and name != "alpha" else "rule"


def slider_stops(name: str, point: Point) -> tuple[str, ...]:
    if is_threshold(name):
        whole = min(FINEST_SLIDER, point.space.whole_window)
        return tuple(spell_in(f"/{whole}", Fraction(friends, whole)) for friends in range(whole + 1))
    if name == "groups":
        return tuple(map(str, range(2, limits.GROUPS + 1))) if isinstance(point.groups, int) else ()
    if name == "alpha" or keys_among([name], "variation", "price_feedback", "mobility", "turnover"):
        return TWENTIETHS
    return {"move_rate": MOVE_RATES, "density": DENSITIES}.get(name, ())


def stops_around(text: str, ever_shown: set[str]) -> tuple[str, ...]:
    """Return a parameter's. They reach to a round number at least twice as far from 0 as its first value."""
    if ever_shown:
        return tuple(ever_shown)
    value = parse_number(text)
    if not value:
        stops = list(map(parse_number, TWENTIETHS))
    else:
        unit = Fraction(10) ** math.floor(math.log10(abs(2 * value)))
        end = next(end for end in (unit, 2 * unit, 5 * unit, 10 * unit) if end >= abs(2 * value))
        stops = [end * number / 20 * (1 if value > 0 else -1) for number in range(21)]
    # A whole number may well be a count.
    ever_shown.update(spell(stop) for stop in stops if stop.denominator == 1 or abs(value) < 2 or value.denominator > 1)
    return tuple(ever_shown)


def threshold_ways(spec: Mapping[str, Any], point: Point) -> tuple[dict[str, dict[str, str]], str]:
    """Each way of giving thresholds with the options that switch to it, and the present way."""
    lowest, highest = spell(point.thresholds[0], in_24ths=True), spell(point.thresholds[-1], in_24ths=True)
    ways: dict[str, dict[str, str]] = {
        "one for all": {"tolerance": highest},
        "two subgroups": {"f1": lowest, "f2": highest},
        "by group": dict.fromkeys(group_keys("tolerance", point.groups), highest),
        "beta-binomial": {"bb_a": "1", "bb_b": "1"},
        "with weights": {"distribution": f"{lowest}=1, {highest}=1" if lowest != highest else f"{highest}=1"},
    }
    if keys_among(own_keys(spec), "tolerance"):
        if "tolerance" in spec:  # a new one would then hold only for the other groups
            del ways["one for all"]
        return ways, "by group"
    return ways, next((way for way, options in ways.items() if options.keys() <= spec.keys()), "as given")
