"""What the declaration of an option can say. options.py has the declarations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from typing import Any

FORMAT_WITH_PARAMETERS = 3  # of result files. From then on, users have named parameters of their own.


@dataclass(frozen=True)
class Number:
    low: int
    high: int
    whole: bool = False
    low_excluded: bool = False
    is_threshold: bool = False  # written in 24ths where it can be
    highest_word: str = ""  # stands for `high`
    is_distance: bool = False  # in a city it has a unit
    takes_maps: bool = False  # in place of one number for all homes


def whole(low: int, high: int) -> Number:
    return Number(low, high, whole=True)


@dataclass(frozen=True)
class Words:
    choices: tuple[str, ...]
    aliases: Mapping[str, str] = field(default_factory=dict)


class Form(Enum):
    """The kinds of value that have a parser of their own. Each stands for its placeholder in --help."""

    DISTRIBUTION = "PAIRS"
    START = "START"
    UTILITY = "UTILITY"
    MASK = "GRID"
    GROUPS = "GROUPS"
    CITY = "CITY"
    CODES = "CODES"
    FILE = "FILE"
    FUNCTION = "FILE:NAME"
    CONDITION = "CONDITION"
    NAMED_VALUES = "NAME=VALUES"
    CHANGES = "STEP:NAME=VALUES"
    SCENARIOS = "NAME:STEP:OPTION=VALUE"
    LABEL = "NAME"
    DISTANCES = "DISTANCES"
    BOUNDS = "LOW,HIGH"
    SWITCH = ""


@dataclass(frozen=True)
class Idle:
    """A case in which an option has no effect."""

    reason: str  # It ends a sentence that begins "decay plays no part".
    holds_at: Callable[[Any], bool]  # It takes a Point.


def since(reason: str, holds_at: Callable[[Any], bool]) -> Idle:
    return Idle(f", since {reason}", holds_at)


@dataclass(frozen=True)
class Option:
    kind: Number | Words | Form
    default: Any
    help: str
    topic: str  # its heading in --help
    many: bool = False  # whether it takes lists and ranges
    is_common: bool = False  # whether --help shows it, and not only --help-all
    since: int = FORMAT_WITH_PARAMETERS  # the first format of result files that knew it, if that is a later one

    # Its names
    aliases: tuple[str, ...] = ()
    flag: str = ""  # and keyword, if that is not its own name
    singular: str = ""  # its flag, if that is given once for each of its entries
    dataset: str = ""  # in a result file, if that is not its own name
    symbol: str = ""  # in plots
    meaning: str = ""  # stands before the symbol on an axis

    # How it goes by group
    by_group: int = 0  # how many groups one value can be for: one, or a pair
    group_prefix: str = ""  # of the groups' keys, if that is not its own name
    is_alike_in_flips: bool = False  # whether flips refuse a value for one group

    # When it has an effect
    way: str = ""  # the way of giving thresholds that it belongs to. It applies only with that one.
    needs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # It is refused without such words of others.
    needs_vacancies: bool = False  # whether swaps and flips refuse it
    idle: tuple[Idle, ...] = ()  # It gets a warning if one of these holds throughout a sweep.
    selects_engine: bool = False  # whether points that differ in it may need different compiled engines

    @property
    def is_recent(self) -> bool:
        """Whether it came after users could name parameters. Theirs may have its name, and older files no column."""
        return self.since > FORMAT_WITH_PARAMETERS

    @property
    def description(self) -> str:
        """Return the help, with the words to choose from and the default."""
        sentences = [self.help]
        if isinstance(self.kind, Words):
            sentences.append(f"One of: {', '.join(self.kind.choices).replace('_', '-')}.")
        if self.default is not None:
            sentences.append(f"Default: {self.spelled_default}.")
        return " ".join(sentences)

    @property
    def spelled_default(self) -> str:
        if isinstance(self.kind, Number) and self.kind.highest_word and self.default == self.kind.high:
            return self.kind.highest_word
        return str(float(self.default) if isinstance(self.default, Fraction) else self.default)

    def why_idle(self, point: Any) -> str:
        """Return the reason why it has no effect at this point, or nothing if it has one."""
        for other, words in self.needs.items():
            if getattr(point, other) not in words:
                return f", since {other} is {getattr(point, other)}"
        return next((case.reason for case in self.idle if case.holds_at(point)), "")
