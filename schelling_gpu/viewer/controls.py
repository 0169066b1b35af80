"""The controls of a live model, from the options' declarations."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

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
from schelling_gpu.model.groups import threshold_names
from schelling_gpu.model.initial import STARTS
from schelling_gpu.model.point import Point
from schelling_gpu.readers.numbers import parse_number, spell

MOVE_RATES = ("0", "0.001", "0.002", "0.005", "0.01", "0.02", "0.05", "0.1", "0.2", "0.5", "1")
TWENTIETHS = tuple(spell(Fraction(number, 20)) for number in range(21))
FINEST_SLIDER = 100  # steps
# Options that may name a file have only these words, and keep a file that the command line gave.
WORDS = {Form.UTILITY: UTILITIES, Form.START: STARTS, Form.MASK: (), Form.CITY: ()}
NEED_A_NEW_START = (*SETTLED_AT_THE_START, *STREAM_OPTIONS)


def controls_of(spec: Mapping[str, Any], point: Point, seed: int, replica: int) -> list[dict[str, Any]]:
    """One for each option that a request may change."""
    names = [name for name in (*MODEL_OPTIONS, *filter(is_group_threshold, spec)) if name in spec]
    names += map(Later, filter(is_spelled_as_later, spec))
    values = {name: spec[name] for name in names if name not in ("mask", "city")} | dict(spec.get("parameters", {}))
    controls = [control_of(name, value, point) for name, value in values.items()]
    numbers = ("seed", "The seed of all random numbers.", seed), ("replica", "The replica's number.", replica)
    for name, text, number in numbers:
        controls.append({"name": name, "label": name, "help": text, "value": str(number), "part": part_of(name)})
    return controls


def control_of(name: str, value: Any, point: Point) -> dict[str, Any]:
    option = declared(name)
    text = str((value.get("name") or value.get("kept_column", "a grid")) if isinstance(value, Mapping) else value)
    control = {"name": name, "label": name.replace("_", " "), "help": option.help, "value": text, "part": part_of(name)}
    if isinstance(option.kind, Words):
        return control | {"words": [word.replace("_", "-") for word in option.kind.choices]}
    if isinstance(option.kind, Form) and option.kind in WORDS:
        return control | {"words": list(WORDS[option.kind])}
    if stops := slider_stops(name, point):
        distances = [abs(parse_number(stop) - parse_number(text)) for stop in stops]
        return control | {"stops": stops, "stop": distances.index(min(distances))}
    return control


def part_of(name: str) -> str:
    """The part of the page where its control stands."""
    if name in NEED_A_NEW_START:
        return "start"
    return "main" if declared(name).family or name == "move_rate" else "rule"


def slider_stops(name: str, point: Point) -> tuple[str, ...]:
    if is_threshold(name):
        whole = min(FINEST_SLIDER, point.preference.whole_window)
        return tuple(f"{friends}/{whole}" for friends in range(whole + 1))
    return {"move_rate": MOVE_RATES, "alpha": TWENTIETHS}.get(
        name, TWENTIETHS * bool(later_in([name], "variation", "price_feedback"))
    )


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
