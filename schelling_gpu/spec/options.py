"""The names that flags, specs and Python share, and the values that each may take."""

import difflib
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.model.point import Point
from schelling_gpu.model.schedule import INDICES, StopRule
from schelling_gpu.model.tolerance import Distribution
from schelling_gpu.spec.numbers import LOOKALIKES, parse_number, parse_numbers, shown, spell, spell_list, split_list


@dataclass(frozen=True)
class Bounds:
    low: int
    high: int
    whole: bool = False
    low_excluded: bool = False


SHARE = Bounds(0, 1)
THRESHOLD_OPTIONS = ("tolerance", "f1", "f2", "f_blue", "f_green")
DISTRIBUTION_OPTIONS = ("distribution", "distribution_blue", "distribution_green")
BOUNDS = {
    **dict.fromkeys((*THRESHOLD_OPTIONS, "threshold", "alpha", "move_rate", "blue_fraction"), SHARE),
    **dict.fromkeys(("bb_a", "bb_b"), Bounds(0, 10**6, low_excluded=True)),
    "bb_n": Bounds(1, limits.CLASSES - 1, whole=True),
    "size": Bounds(3, limits.SIZE, whole=True),
    "density": Bounds(0, 1, low_excluded=True),
    **dict.fromkeys(("radius", "metric_radius"), Bounds(1, limits.RADIUS, whole=True)),
    "candidates": Bounds(1, limits.SIZE**2, whole=True),
    "boundary_reach": Bounds(0, limits.BOUNDARY_REACH, whole=True),
    **dict.fromkeys(("steps", "step", "snapshot_steps", "initial_step"), Bounds(0, limits.STEPS, whole=True)),
    **dict.fromkeys(("record_every", "snapshot_every"), Bounds(1, limits.STEPS, whole=True)),
    "replicas": Bounds(1, limits.TOTAL_REPLICAS, whole=True),
    **dict.fromkeys(("initial_point", "initial_replica"), Bounds(0, limits.TOTAL_REPLICAS, whole=True)),
    "seed": Bounds(0, limits.SEED, whole=True),
    "threads": Bounds(1, limits.THREADS, whole=True),
    "devices": Bounds(0, 1023, whole=True),
}

# The order of these is the order of a sweep's points: the first varies slowest.
MODEL_OPTIONS = tuple(field.name for field in fields(Point))
# Each way of giving thresholds: the options that it needs, and those that it has defaults for.
FAMILIES: dict[tuple[str, ...], dict[str, Any]] = {
    ("tolerance",): {},
    ("f1", "f2"): {"alpha": Fraction(1, 2)},
    ("bb_a", "bb_b"): {"bb_n": 24},
    ("f_blue", "f_green"): {},
    ("distribution",): {},
    ("distribution_blue", "distribution_green"): {},
}
GRID_OPTIONS = ("initial_thresholds", "initial_point", "initial_replica", "initial_step")
BLOCK_OPTIONS = (*MODEL_OPTIONS, *GRID_OPTIONS, "triangle")
RUN_OPTIONS = ("steps", "replicas", "seed", "record_every", "snapshot_every", "snapshot_steps", "stop_when")
MACHINE_OPTIONS = ("backend", "threads", "devices")
SPEC_KEYS = (*BLOCK_OPTIONS, *RUN_OPTIONS, *MACHINE_OPTIONS, "points")
COMMAND_ONLY = ("output", "overwrite", "extend", "shard", "scheduler", "dry_run", "quiet")
ALIASES = {
    "w": "candidates",
    "m": "move_rate",
    "beta": "blue_fraction",
    "common_tolerance": "tolerance",
    "point": "points",
}
INDEX_ALIASES = {"i_c": "moran_color", "i_t": "moran_tolerance", "c": "c_index"}


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Say what an error inside concerns."""
    try:
        yield
    except UserError as error:
        raise (UserError(f"{subject}: {error}") if subject else error) from None


def fold(name: object) -> str:
    return re.sub(r"[-\s]+", "_", str(name).translate(LOOKALIKES).strip().lstrip("-").lower())


def choose(word: object, choices: Iterable[str], what: str, aliases: Mapping[str, str] | None = None) -> str:
    """One of `choices`, in any letter case and with - for _."""
    choices, name = list(choices), (aliases or {}).get(fold(word), fold(word))
    if name in choices:
        return name
    nearest = difflib.get_close_matches(name[:100], choices, n=1)
    hint = f"Did you mean {nearest[0]}?" if nearest else f"Use one of: {', '.join(choices)}."
    raise UserError(f"unknown {what} {shown(word)}. {hint}")


def known_keys(table: Mapping[Any, Any], allowed: Iterable[str] = SPEC_KEYS) -> dict[str, Any]:
    """The table under its keys' proper names, without the entries that are None."""
    known: dict[str, Any] = {}
    for key, value in table.items():
        if fold(key) in COMMAND_ONLY:
            raise UserError(f"{fold(key)} is no part of a spec. Give it on the command line.")
        if fold(key) in SPEC_KEYS and fold(key) not in allowed:
            raise UserError(f"{fold(key)} holds for the whole sweep. Move it above the first [[points]].")
        name = choose(key, allowed, "option", ALIASES)
        if name in known and value is not None:
            raise UserError(f"{name} is given twice. Keep one.")
        if value is not None:
            known[name] = value
    return known


def within_bounds(name: str, value: Fraction, written: Any = None) -> Any:
    bounds = BOUNDS[name]
    too_low = value <= bounds.low if bounds.low_excluded else value < bounds.low
    if not too_low and value <= bounds.high and not (bounds.whole and value.denominator != 1):
        return int(value) if bounds.whole else value
    low = f"above {bounds.low}, up" if bounds.low_excluded else f"from {bounds.low}"
    hint = ""
    if bounds.high == 1 and 1 < value <= 100:
        in_24ths = f"{value}/24 or " if name in (*THRESHOLD_OPTIONS, "threshold") and value in range(25) else ""
        hint = f" Did you mean {in_24ths}{spell(value)}%?"
    if not bounds.whole and re.search(r"(?<![\d./])\d+, ?\d+(?![\d.])", shown(written)):
        hint += " If that is a decimal comma, write a point: commas part the values of a list."
    text = spell(value) if abs(value) < 10**30 else "that"
    raise UserError(f"{text} is out of range. Use a {'whole ' * bounds.whole}number {low} to {bounds.high:,}.{hint}")


def parse_values(name: str, value: Any) -> tuple[Any, ...]:
    """The distinct values of an option that can be swept, in the order given."""
    with about(name):
        if name in DISTRIBUTION_OPTIONS:
            several = isinstance(value, list | tuple) and all(isinstance(item, str | Mapping) for item in value)
            return tuple(dict.fromkeys(map(parse_distribution, value if several and value else [value])))
        values = tuple(dict.fromkeys(within_bounds(name, number, value) for number in parse_numbers(value)))
    if isinstance(value, str) and not BOUNDS[name].whole and re.fullmatch(r"\d+,\d+", value):
        warnings.warn(
            f"{name}: {value} is read as two values. If that is a decimal comma, write {value.replace(',', '.')}.",
            stacklevel=2,
        )
    return values


def parse_single(name: str, value: Any) -> int:
    with about(name):
        if isinstance(value, list | tuple) or (isinstance(value, str) and ":" in value):
            raise UserError(f"{shown(value)} is a list or a range. Give one value for the whole sweep.")
        return within_bounds(name, parse_number(value))


def parse_switch(name: str, value: Any) -> bool:
    with about(name):
        return choose(value, ("true", "false"), "value", {"yes": "true", "no": "false"}) == "true"


def parse_distribution(value: Any) -> Distribution:
    """Thresholds with weights: text like `0=30%, 12/24=70%`, a table, or a list of pairs."""
    if isinstance(value, str):
        value = [item.split("=") for item in split_list(value)]
    pairs = list(value.items()) if isinstance(value, Mapping) else value
    if not isinstance(pairs, list | tuple) or any(
        not isinstance(pair, list | tuple) or len(pair) != 2 for pair in pairs
    ):
        raise UserError('give thresholds with weights, like "0=30%, 12/24=70%", with decimal points and not commas.')
    if len(pairs) > limits.CLASSES:
        raise UserError(f"{len(pairs):,} thresholds are too many. Use at most {limits.CLASSES}.")
    if any(isinstance(weight, Mapping) for _, weight in pairs):
        raise UserError('a threshold with a decimal point needs quotes as a key, like { "0.25" = 1 }.')
    weighted = [(within_bounds("threshold", parse_number(key)), parse_number(weight)) for key, weight in pairs]
    if not any(weight for _, weight in weighted) or any(weight < 0 for _, weight in weighted):
        raise UserError("the weights are negative or all 0. Give at least one above 0, and none below.")
    return Distribution.of(weighted)


def parse_stop_rule(value: Any) -> StopRule:
    with about("stop_when"):
        match = re.fullmatch(r"([^<>]+)([<>])=([^<>]+)", str(value))
        if not match:
            raise UserError(f'{shown(value)} is not a condition. Write it with >= or <=, like "moran_color >= 0.8".')
        index, level = choose(match[1], INDICES, "index", INDEX_ALIASES), parse_number(match[3])
        if abs(level) > 1:
            raise UserError(f"{spell(level)} is out of range. Use a number from -1 to 1.")
        return StopRule(index, match[2] == ">", level)


def spell_value(name: str, value: Any) -> str:
    """Text for one value of any option. It parses back, unless it names a grid."""
    if isinstance(value, Distribution):
        pairs = zip(value.thresholds, value.shares, strict=True)
        return ", ".join(f"{spell(threshold, in_24ths=True)}={spell(share)}" for threshold, share in pairs)
    if isinstance(value, StopRule):
        return f"{value.index} {'>=' if value.rising else '<='} {spell(value.value)}"
    if isinstance(value, tuple):
        return spell_values(name, value)
    return spell(value, name in THRESHOLD_OPTIONS) if isinstance(value, Fraction) else str(value)


def spell_values(name: str, values: tuple[Any, ...]) -> str:
    if name in BOUNDS:
        return spell_list(values, name in THRESHOLD_OPTIONS)
    return "; ".join(spell_value(name, value) for value in values)
