"""Every option, declared once. Flags, help, spec keys, checks, datasets and plot labels follow from these."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from fractions import Fraction
from functools import lru_cache
from typing import Any, Self

from schelling_gpu import limits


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
    CONDITION = "CONDITION"
    NAMED_VALUES = "NAME=VALUES"
    CHANGES = "STEP:NAME=VALUES"
    DISTANCES = "DISTANCES"
    BOUNDS = "LOW,HIGH"
    SWITCH = ""


@dataclass(frozen=True)
class Option:
    kind: Number | Words | Form
    default: Any
    help: str
    topic: str  # its heading in --help
    many: bool = False  # whether it takes lists and ranges
    aliases: tuple[str, ...] = ()
    symbol: str = ""  # in plots
    meaning: str = ""  # stands before the symbol on an axis
    family: str = ""  # the way of giving thresholds that it belongs to. It applies only with that one.
    dataset: str = ""  # in a result file, if not under its own name

    @property
    def description(self) -> str:
        """The help, with the words to choose from and the default."""
        sentences = [self.help]
        if isinstance(self.kind, Words):
            sentences.append(f"One of: {', '.join(self.kind.choices).replace('_', '-')}.")
        if self.default is not None:
            sentences.append(f"Default: {float(self.default) if isinstance(self.default, Fraction) else self.default}.")
        return " ".join(sentences)


def whole(low: int, high: int) -> Number:
    return Number(low, high, whole=True)


UTILITIES = ("ramp", "step", "count", "peaked")
ORDERS = ("shuffled", "listed", "drawn")
CHOICES = ("best", "first", "satisfying", "any", "nearest", "logit")
ACCEPTANCES = ("improving", "better", "no_worse", "always")
RELOCATIONS = ("vacancy", "swap", "flip")
MODELS = ("schelling", "netlogo", "mesa", "agents_jl", "gauvin")
SHARE = Number(0, 1)
THRESHOLD = Number(0, 1, is_threshold=True)
THRESHOLDS, CITY, RULE, START, MEASURING = "Thresholds", "The city", "The rule", "The start", "Measuring"
HOMES, RUN, MACHINE = "Homes that differ", "The run", "Where it runs"
TOPICS = (THRESHOLDS, CITY, RULE, HOMES, START, RUN, MEASURING, MACHINE)


def parameter(*declared: Any, **more: Any) -> Any:
    option = replace(Option(*declared, **more), many=True)
    return field(default=None if option.family else option.default, metadata={"option": option})


def threshold(help_text: str, family: str, symbol: str, **more: Any) -> Any:
    labels = {"symbol": symbol, "meaning": "Tolerance threshold"}
    return parameter(THRESHOLD, None, help_text, THRESHOLDS, family=family, **labels, **more)


def word(choices: tuple[str, ...], help_text: str, topic: str, **aliases: str) -> Any:
    """The first choice is the default."""
    return parameter(Words(choices, aliases), choices[0], help_text, topic)


def shape(name: str) -> Any:
    labels = {"symbol": f"${name}$", "meaning": "Beta-binomial"}
    kind = Number(0, 10**6, low_excluded=True)
    return parameter(
        kind,
        None,
        f"The shape {name} of a beta-binomial distribution of thresholds.",
        THRESHOLDS,
        family="beta",
        **labels,
    )


def weights(help_text: str, family: str) -> Any:
    return parameter(Form.DISTRIBUTION, None, help_text, THRESHOLDS, family=family)


# fmt: off
@dataclass(frozen=True)
class Parameters:
    """The model's options. Their order is that of a sweep's points: the first varies slowest."""

    tolerance: Fraction | None = threshold(
        "The least share of friends that satisfies an agent, F, the same for all.", "common", "$F$",
        dataset="common_tolerance")
    f1: Fraction | None = threshold("The threshold of the first of two subgroups.", "subgroups", "$F_1$")
    f2: Fraction | None = threshold("The threshold of the second of two subgroups.", "subgroups", "$F_2$")
    alpha: Fraction | None = parameter(
        SHARE, Fraction(1, 2), "The share of agents who have the threshold f1.", THRESHOLDS,
        family="subgroups", symbol=r"$\alpha$", meaning="Share with $F_1$,")
    bb_a: Fraction | None = shape("a")
    bb_b: Fraction | None = shape("b")
    bb_n: int | None = parameter(
        whole(1, limits.CLASSES - 1), 24, "The n of beta-binomial thresholds, which run from 0/n to n/n.", THRESHOLDS,
        family="beta")
    f_blue: Fraction | None = threshold("The threshold of blue agents.", "colors", r"$F_\mathrm{blue}$")
    f_green: Fraction | None = threshold("The threshold of green agents.", "colors", r"$F_\mathrm{green}$")
    distribution: Any = weights('The thresholds with their weights, like "0=30%,12/24=70%".', "weights")
    distribution_blue: Any = weights("The thresholds of blue agents, with their weights.", "weights by color")
    distribution_green: Any = weights("The thresholds of green agents, with their weights.", "weights by color")
    size: Any = parameter(whole(3, limits.SIZE), 50, "The cells along a side, or rows by columns like 13x16.", CITY)
    density: Fraction = parameter(
        Number(0, 1, low_excluded=True), Fraction(98, 100), "The share of cells with an agent.", CITY)
    radius: int = parameter(whole(1, limits.RADIUS), 2, "How far an agent sees: 2 is the 5x5 window.", CITY)
    candidates: int = parameter(
        Number(1, limits.SIZE**2, whole=True, highest_word="all"), 30, "How many vacancies a mover considers, or all.",
        RULE,
        aliases=("w",), symbol="$w$", meaning="Candidates")
    move_rate: Fraction = parameter(
        SHARE, Fraction(1, 100), "The chance that a satisfied agent tries to move in a step.", RULE,
        aliases=("m",), symbol="$m$", meaning="Move rate")
    blue_fraction: Fraction = parameter(
        SHARE, Fraction(1, 2), "The share of blue agents, of two groups.", CITY,
        aliases=("beta",), symbol=r"$\beta$", meaning="Share of blue agents,")
    initial: Any = parameter(
        Form.START, "random",
        "The pattern at step 0: random, segregated, observed, a grid file or a result file.", START)
    metric_radius: int = parameter(whole(1, limits.RADIUS), 2, "The radius of the indices' window.", MEASURING)
    boundary_reach: int = parameter(
        whole(0, limits.BOUNDARY_REACH), 4,
        "How far from a pure agent C counts cells as boundary. Default: twice the metric radius.", MEASURING)
    edges: str = word(("torus", "bounded"), "Whether windows wrap around the grid, or end at its edges.", CITY)
    window: str = word(
        ("square", "diamond", "disc"), "The neighborhood's shape.", CITY, moore="square", von_neumann="diamond")
    mask: Any = parameter(Form.MASK, None, "A grid file whose zeros lie outside the city. It sets the size.", CITY)
    utility: Any = parameter(
        Form.UTILITY, "ramp", f"What a cell is worth: {', '.join(UTILITIES)}, or a CSV file of your own.", RULE)
    alone: str = word(("dissatisfied", "satisfied", "friendless"), "How an agent without neighbors feels.", RULE)
    counts_itself: str = word(
        ("yes", "no"), "Whether a mover counts itself as a neighbor of a vacancy near its home.", RULE,
        true="yes", false="no")
    order: str = word(ORDERS, "Which agents have a turn in a step, and when.", RULE)
    choice: str = word(CHOICES, "Which vacancy a mover takes.", RULE)
    temperature: Fraction = parameter(
        Number(0, 100), Fraction(0), "How much chance counts against utility in the logit choice.", RULE,
        symbol="$T$", meaning="Temperature")
    accept: str = word(ACCEPTANCES, "Which offers an agent accepts, under the choices best and first.", RULE)
    forced: Fraction = parameter(
        SHARE, Fraction(0), "The chance that a try accepts any offer, under the choices best and first.", RULE)
    relocation: str = word(
        RELOCATIONS, "Whether an agent moves to a vacancy, swaps homes with another, or yields to a newcomer.", RULE)
    groups: Any = parameter(
        Form.GROUPS, 2,
        f'The number of equal groups, up to {limits.GROUPS}, or names with shares like "white=60%,black=40%".', CITY)
    city: Any = parameter(Form.CITY, None, "A file that `schelling-gpu city` made, to run on in place of a grid.", CITY)


MODEL_OPTIONS: dict[str, Option] = {one.name: one.metadata["option"] for one in fields(Parameters)}
MODEL_OPTIONS["boundary_reach"] = replace(MODEL_OPTIONS["boundary_reach"], default=None)  # see plan/points.py

STEP, INTERVAL, POSITION = whole(0, limits.STEPS), whole(1, limits.STEPS), whole(0, limits.TOTAL_REPLICAS)
READING_OPTIONS = {
    "codes": Option(Form.CODES, None, 'What a grid file\'s values mean, like "B=blue,M=green,F=vacant".', START),
    "layout": Option(
        Words(("bare", "header", "index", "margins", "packed")), None,
        "What a text grid has besides its cells, where that is not plain.", START, many=True),
}
GRID_OPTIONS = READING_OPTIONS | {
    "initial_thresholds": Option(Form.FILE, None, "A grid file with the threshold of each agent of --initial.", START),
    "initial_point": Option(POSITION, None, "The point to start from, if --initial is a result file.", START),
    "initial_replica": Option(POSITION, 0, "The replica to start from, if --initial is a result file.", START),
    "initial_step": Option(
        STEP, None, "The snapshot to start from, if --initial is a result file. Default: the last.", START),
}
MONEY, UNLIMITED = Number(0, 10**12), 10**8
# The options that only some sweeps have, by the name of their axis. See `Later`.
LATER_AXES = {
    "variation": Option(
        SHARE, Fraction(0),
        "How far thresholds spread around a group's own, from 0 to 1. For one group, like white=0.3.",
        THRESHOLDS, True, symbol="$V$", meaning="Variation", family="common"),
    "attitude": Option(
        SHARE, Fraction(0),
        "How much of a friend a neighbor of one group is to another, like poor:rich=1/2. Give it once for each.", RULE,
        True, symbol="attitude"),
    "home_value": Option(
        replace(SHARE, takes_maps=True), Fraction(0),
        "A map of what each home is worth, from 0 to 1. For one group, like poor=MAP. No data bars the group.", HOMES,
        True, symbol="value"),
    "value_weight": Option(
        Number(0, 10), Fraction(1), "How much a home's value counts beside the utility.", HOMES, True,
        symbol="$A$", meaning="Weight of the value"),
    "income": Option(
        MONEY, None, "The highest price that a group can pay, like poor=1. Give it once for each.", HOMES, True,
        symbol="income"),
    "price": Option(
        replace(MONEY, takes_maps=True), Fraction(0), "A map of each home's fixed price, in the units of the incomes.",
        HOMES, True),
    "price_feedback": Option(
        SHARE, Fraction(0), "The share of a price that is the neighbors' mean income.", HOMES, True,
        symbol="$E$", meaning="Price feedback"),
    "reach": Option(
        Number(0, UNLIMITED, low_excluded=True, highest_word="unlimited", is_distance=True), None,
        "How far a mover looks: in cells, or in a city like 3km. Default: unlimited.", HOMES, True),
    "decay": Option(
        Number(0, 8), Fraction(0), "Candidates are drawn with the weight distance^-decay.", HOMES, True,
        symbol="$B$", meaning="Decay"),
}
# These give each group or pair of groups an axis of its own, like income_poor. By the name of their option.
BY_GROUP = {"variation": "variation", "attitude": "attitude", "value": "home_value", "income": "income"}
# Those that a [[points]] table may hold.
BLOCK_OPTIONS = MODEL_OPTIONS | GRID_OPTIONS | {
    "model": Option(Words(MODELS), None, "A published model, which supplies the defaults.", RULE, many=True),
    "f_group": Option(
        Form.NAMED_VALUES, None,
        "One group's threshold, like white=0:1:1/4. Give it once for each. The others take --tolerance.", THRESHOLDS),
    **{name: replace(LATER_AXES[axis], kind=Form.NAMED_VALUES, family="") for name, axis in BY_GROUP.items()},
    **{name: option for name, option in LATER_AXES.items() if name not in BY_GROUP.values()},
    "parameters": Option(
        Form.NAMED_VALUES, None, "Sweep a parameter of your own utility, like cap=4,9. Give it once for each.", RULE),
    "change": Option(
        Form.CHANGES, None, "Change an option after a step, like 100:tolerance=1/2. Give it once for each.", RUN),
    "design": Option(Form.FILE, None, "Run a table with a column for each option. Point i is row i.", RUN),
    "triangle": Option(Form.SWITCH, None, "Run only F1 <= F2 of a symmetric grid.", THRESHOLDS),
    "track": Option(Form.SWITCH, None, "Keep in each snapshot where every agent lived at step 0.", MEASURING),
}
RUN_OPTIONS = {
    "steps": Option(STEP, 50_000, "The number of time steps of each run.", RUN),
    "replicas": Option(whole(1, limits.TOTAL_REPLICAS), 30, "The number of runs of each point.", RUN),
    "seed": Option(whole(0, limits.SEED), None, "The seed of all random numbers. Default: drawn, and stored.", RUN),
    "record_every": Option(INTERVAL, None, "The steps between two records. Default: 100 log-spaced ones.", MEASURING),
    "record_steps": Option(STEP, None, "The steps to record, in place of log-spaced ones.", MEASURING, many=True),
    "snapshot_every": Option(INTERVAL, None, "The steps between two snapshots. Default: first and last.", MEASURING),
    "snapshot_steps": Option(STEP, None, "Further steps at which to take a snapshot.", MEASURING, many=True),
    "stop_when": Option(Form.CONDITION, None, 'Stop a replica once, say, "moran_color>=0.8" or "dissatisfied<1".', RUN),
}
MACHINE_OPTIONS = {
    "backend": Option(
        Words(("auto", "cpu", "cuda"), {"gpu": "cuda"}), "auto", "The engine to run on, which changes no result.",
        MACHINE),
    "threads": Option(whole(1, limits.THREADS), None, "The number of CPU threads. Default: all cores.", MACHINE),
    "devices": Option(whole(0, 1023), None, "The GPUs to use: all, or like 0,2. Default: one.", MACHINE, True),
}
SNAPSHOT_OPTIONS = {
    "tract": Option(whole(1, limits.SIZE), 5, "The side of a tract, for measures over tracts.", MEASURING),
    "join": Option(Words(("sides", "corners", "vacancies")), "sides", "What joins agents into a cluster.", MEASURING),
    "scales": Option(Form.DISTANCES, None, "The scales of spatial_theil, like 1km,2km, or on a grid 10,20.", MEASURING),
    "bounds": Option(
        Form.BOUNDS, "0.6,0.8", "The largest group's shares that part mixed areas from segregated ones.", MEASURING),
    "merge": Option(
        Form.NAMED_VALUES, None, "Count groups as one over areas, like white=poor+rich. Repeatable.", MEASURING),
}
# fmt: on
OPTIONS = BLOCK_OPTIONS | RUN_OPTIONS | MACHINE_OPTIONS
AREA_OPTIONS = {name: option for name, option in SNAPSHOT_OPTIONS.items() if name != "join"}
LIVE_OPTIONS = {name: option for name, option in BLOCK_OPTIONS.items() if name not in ("design", "triangle")}
REPLICA = Option(POSITION, 0, "The replica's number.", RUN)
USER_PARAMETER = Option(Number(-(10**15), 10**15), None, "A parameter of a user's utility.", RULE, many=True)
# Users' parameters had these names first, and may keep them.
LATER_OPTIONS = ("change", "track", *LATER_AXES)
# Of datasets, dimensions, columns of exports, and arguments that stand beside parameters.
RESERVED_NAMES = (
    *("point", "replica", "step", "snapshot_step", "class", "x", "y", "slot", "height", "width", "thresholds"),
    *("color", "tolerance_class", "vacancies", "moves_by_class", "stall_step", "stop_step", "finished"),
    *("group", "home", "cities"),
    *("data", "path", "spec", "every", "value", "low", "high"),
)

ALIASES = {alias: name for name, option in OPTIONS.items() for alias in (*option.aliases, option.dataset) if alias}
NUMBERS = {
    name: option.kind for name, option in OPTIONS.items() if isinstance(option.kind, Number) and name not in LATER_AXES
}
THRESHOLD_OPTIONS = tuple(name for name, kind in NUMBERS.items() if kind.is_threshold)
DISTRIBUTION_OPTIONS = tuple(name for name, option in OPTIONS.items() if option.kind is Form.DISTRIBUTION)
FROM_GRID = ("size", "density", "blue_fraction")  # an initial grid settles these
GRID_ONLY = ("size", "edges", "radius", "window", "mask", "metric_radius", "boundary_reach")
SETTLED_AT_THE_START = (
    *FROM_GRID,
    "initial",
    "mask",
    "groups",
    "city",
    "model",
    "design",
    "change",
    "track",
    *GRID_OPTIONS,
)
STREAM_OPTIONS = ("seed", "replica")  # a change of either gives the steps to come other random numbers
DATASETS = {name: option.dataset or name for name, option in MODEL_OPTIONS.items()}


class Changed(str):
    """The name of an option's value after a change in mid-run, like tolerance_at_100.

    Its type tells it from a parameter or a group that a user has given such a name.
    """

    option: str
    step: int

    def __new__(cls, option: str, step: int) -> Self:
        name = super().__new__(cls, f"{option}_at_{step}")
        name.option, name.step = option, step
        return name

    def __reduce__(self) -> tuple[Any, ...]:
        return Changed, (self.option, self.step)


class Later(str):
    """The name of one of LATER_AXES, perhaps with the groups that it is for, like decay or attitude_poor_rich.

    Its type tells it from a user's parameter of that name.
    """

    @property
    def stem(self) -> str:
        return stem_among_later(self)

    @property
    def groups(self) -> str:
        """What follows the stem."""
        return self[len(self.stem) + 1 :]


def stem_among_later(name: str) -> str:
    """Empty if the name is not spelled like any."""
    if name in LATER_AXES:
        return name
    return next((stem for stem in BY_GROUP.values() if name.startswith(f"{stem}_")), "")


def is_spelled_as_later(name: str) -> bool:
    return bool(stem_among_later(name)) and not isinstance(name, Changed)


def group_axis(stem: str, *groups: str) -> Later:
    return Later("_".join([stem, *(group_threshold(group.replace(":", "_"))[2:] for group in groups)]))


def later_in(names: Iterable[str], *stems: str) -> list[Later]:
    """Those with one of these stems, or with any."""
    return [name for name in names if isinstance(name, Later) and (name.stem in stems or not stems)]


def takes_maps(name: str) -> bool:
    return getattr(declared(name).kind, "takes_maps", False)


def option_of(name: str) -> str:
    return name.option if isinstance(name, Changed) else name


@lru_cache(maxsize=256)
def group_threshold(group: str) -> str:
    """The name of the parameter that holds this group's threshold."""
    return "f_" + re.sub(r"[-\s]+", "_", group.lower())


def is_group_threshold(name: str) -> bool:
    return name.startswith("f_") and name != "f_group" and not isinstance(name, Changed)


def is_named_by_a_group(name: str) -> bool:
    """Whether it is a key like f_white or income_white."""
    return is_group_threshold(name) or is_spelled_as_later(name)


def is_model_option(name: str) -> bool:
    return name in MODEL_OPTIONS or is_group_threshold(name) or isinstance(name, Later)


def is_threshold(name: str) -> bool:
    return name in THRESHOLD_OPTIONS or is_group_threshold(name)


def declared(name: str) -> Option:
    """Any name that is no option's is that of a group's threshold, or of a user's parameter."""
    name = option_of(name)
    if isinstance(name, Later):
        return LATER_AXES[name.stem]
    if name in OPTIONS and name not in LATER_OPTIONS:
        return OPTIONS[name]
    if name == "replica":
        return REPLICA
    if is_group_threshold(name):
        return replace(OPTIONS["f_blue"], help="The threshold of one group.", symbol="")
    return USER_PARAMETER


def dataset_of(name: str) -> str:
    return DATASETS.get(name, str(name))
