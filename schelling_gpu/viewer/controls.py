"""The controls of a live model, from the options' declarations."""

import math
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

from schelling_gpu import limits
from schelling_gpu.declarations.keys import Key, is_threshold, key_of, keys_among, parameter_key
from schelling_gpu.declarations.kinds import Form, Number, Words
from schelling_gpu.declarations.options import (
    HOMES,
    MODEL_OPTIONS,
    MONEY,
    OPEN_CITY,
    SETTLED_AT_THE_START,
    STREAM_OPTIONS,
    UTILITIES,
)
from schelling_gpu.inputs.axes import spell_in
from schelling_gpu.inputs.parameters import is_taken
from schelling_gpu.inputs.updates import default_parameters
from schelling_gpu.live.replica import LiveReplica
from schelling_gpu.model.groups import group_keys
from schelling_gpu.model.initial import STARTS
from schelling_gpu.model.point import Point
from schelling_gpu.numbers import parse_number, spell
from schelling_gpu.plan.blocks import order_of_axes
from schelling_gpu.plan.thresholds import own_keys
from schelling_gpu.readers.text import is_number

RATES = ("0", "0.001", "0.002", "0.005", "0.01", "0.02", "0.05", "0.1", "0.2", "0.5", "1")
TWENTIETHS = tuple(spell(Fraction(number, 20)) for number in range(21))
UNEVEN_STOPS = {
    "move_rate": RATES,
    "turnover": RATES,
    "growth": (*(f"-{rate}" for rate in RATES[1:8]), *RATES[:8]),
    "density": (*TWENTIETHS[1:-1], "0.96", "0.97", "0.98", "0.99", "1"),
}
LABELS = {"tolerance": "friends wanted", "f1": "friends wanted by some (F1)", "f2": "and by the others (F2)"}
LABELS |= {name: option.flag for name, option in MODEL_OPTIONS.items() if option.flag}
# A spec leaves these out while they are at their defaults.
NOT_IN_A_SPEC = {
    name: "" if option.default is None else option.spelled_default.removesuffix(".0")
    for name, option in MODEL_OPTIONS.items()
    if option.is_recent and name not in SETTLED_AT_THE_START
}
WIDEST_SLIDER = 10
LONGEST_NUMBER, SHOWN_DIGITS = 7, 4  # letters that fit a field, and the digits of a longer one
FINEST_SLIDER = 100  # steps
# Options that may name a file have only these words, and keep a file that the command line gave.
WORDS = {Form.UTILITY: UTILITIES, Form.START: STARTS, Form.MASK: (), Form.CITY: ()}
NEED_A_NEW_START = (*SETTLED_AT_THE_START, *STREAM_OPTIONS)


def controls_of(model: LiveReplica, given: Collection[str], ever_shown: dict[str, set[str]]) -> list[dict[str, Any]]:
    """One for each option that a request may change, those that were given first. `ever_shown` gathers their values."""
    spec, point = model.spec, model.point
    known = NOT_IN_A_SPEC | spec
    values = {
        name: known[name] for name in order_of_axes(point.groups) if name in known and name not in ("mask", "city")
    }
    defaults = default_parameters(spec["update"]) if "update" in spec else {}
    parameters = {name: value for name, value in defaults.items() if not is_taken(name)} | spec.get("parameters", {})
    values = {name: value for name, value in values.items() if name not in parameters}
    values |= {parameter_key(name): value for name, value in parameters.items()}
    values |= {"seed": model.seed, "replica": model.number}
    controls = []
    for key in sorted(map(key_of, values), key=lambda key: key not in given and not key.is_parameter):
        part = "lesson" if key in given else part_of(key, point)
        controls.append(control_of(key, text_of(values[key]), point, ever_shown[key]) | {"part": part})
    return controls


def given_options(spec: Mapping[str, Any]) -> list[str]:
    """Return the model options that are no defaults, neither ours nor a named model's."""
    defaults = str(spec.get("defaults", "")).split(", ")
    return [name for name in spec if key_of(name).is_model_option and name not in defaults]


def text_of(value: Any) -> str:
    """A map stands under its name, and a long number is rounded."""
    if isinstance(value, Mapping):
        return str(value.get("name") or value.get("kept_column", "a grid"))
    if isinstance(value, str) and len(value) > LONGEST_NUMBER and is_number(value) and not value.isdigit():
        return f"{float(parse_number(value)):.{SHOWN_DIGITS}g}"
    return str(value)


def control_of(name: Key, text: str, point: Point, ever_shown: set[str]) -> dict[str, Any]:
    option = name.declared
    control: dict[str, Any] = {"name": name, "label": label_of(name), "help": option.help, "value": text}
    control["is_idle"] = is_idle(name, point)
    if isinstance(option.kind, Words):
        return control | {"words": [word.replace("_", "-") for word in option.kind.choices]}
    if isinstance(option.kind, Form) and option.kind in WORDS:
        return control | {"words": list(WORDS[option.kind])}
    if is_number(text) and (usual := slider_stops(name, text, point, ever_shown)):
        ever_shown.add(text)
        by_number = {parse_number(stop): stop for stop in (*ever_shown, *usual) if is_number(stop)}
        numbers = sorted(by_number)
        return control | {"stops": [by_number[number] for number in numbers], "stop": numbers.index(parse_number(text))}
    return control


def is_idle(key: Key, point: Point) -> bool:
    """Whether no value that the page can give it would have an effect."""
    option = key.declared
    if point.initial == "observed" and key in ("density", "blue_fraction"):
        return True
    if option.needs_vacancies and point.relocation != "vacancy":
        return True
    if key.is_of("income"):  # Prices cannot begin without one.
        return point.relocation == "flip"
    if isinstance(option.kind, Number) and option.kind.is_distance:  # It is idle only while it is too long.
        return point.city is not None and point.city.places is None
    return bool(option.why_idle(point))


def label_of(key: Key) -> str:
    if key.is_parameter:
        return key.replace("_", " ")
    if not key.groups:
        return LABELS.get(key, key).replace("_", " ")
    return f"{LABELS.get(key.option, key.option)}, {key.groups}".replace("_", " ")


def part_of(key: Key, point: Point) -> str:
    """The part of the page where its control stands, unless the command line gave it."""
    if key.is_parameter or key == "density" or (key == "groups" and isinstance(point.groups, int)):
        return "lesson"
    if key in NEED_A_NEW_START:
        return "start"
    if key.declared.way and key != "alpha":
        return "lesson"
    return "homes" if key.declared.topic in (HOMES, OPEN_CITY) else "rule"


def slider_stops(key: Key, text: str, point: Point, ever_shown: set[str]) -> tuple[str, ...]:
    """They follow from its declared range. Whole numbers and wide ranges are typed."""
    kind = key.declared.kind
    if key.is_parameter or (isinstance(kind, Number) and kind.high == MONEY.high):
        return stops_around(text, ever_shown)
    if is_threshold(key):
        whole = min(FINEST_SLIDER, point.space.whole_window)
        return tuple(spell_in(f"/{whole}", Fraction(friends, whole)) for friends in range(whole + 1))
    if key == "groups":
        return tuple(map(str, range(2, limits.GROUPS + 1)))
    if key.option in UNEVEN_STOPS:
        return UNEVEN_STOPS[key.option]
    if not isinstance(kind, Number) or kind.whole or kind.high > WIDEST_SLIDER:
        return ()
    return TWENTIETHS if kind.high == 1 else tuple(spell(Fraction(number, 4)) for number in range(4 * kind.high + 1))


def stops_around(text: str, ever_shown: set[str]) -> tuple[str, ...]:
    """Return those of a number without a range. They reach to a round number twice as far from 0 as its first value."""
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
