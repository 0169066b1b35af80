"""Every option, declared once. Flags, help, spec keys, checks, datasets and plot labels follow from these."""

from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from typing import Any

from schelling_gpu import limits
from schelling_gpu.declarations.kinds import Form, Idle, Number, Option, Words, since, whole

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
OPEN_CITY, OWN_CODE = "An open city", "Your own code"
MONEY = Number(0, 10**12)
UNLIMITED = 10**8  # a reach
CHOICES_THAT_ACCEPT = ("best", "first")
TOPICS = (THRESHOLDS, CITY, RULE, HOMES, OPEN_CITY, OWN_CODE, START, RUN, MEASURING, MACHINE)


IN_TRADES = Idle(" in swaps and flips", lambda point: point.relocation != "vacancy")
UNSEEN = since("a mover takes its first candidate unseen", lambda point: not point.judges_vacancies)
ALL_ALIKE = since("no home has another value than the rest", lambda point: not point.has_uneven_values)
NO_COMPARING = since("the choice heeds only what is closed", lambda point: not point.compares_scores)


def unless_homes_are_barred(idle: Idle) -> Idle:
    return Idle(idle.reason, lambda point: not point.bars_homes and idle.holds_at(point))


def parameter(*declared: Any, **more: Any) -> Any:
    """Declare a model option. One that belongs to a way of giving thresholds is None under the other ways."""
    option = replace(Option(*declared, **more), many=True)
    return field(default=None if option.way else option.default, metadata={"option": option})


def threshold(help_text: str, way: str, symbol: str, **more: Any) -> Any:
    labels = {"symbol": symbol, "meaning": "Tolerance threshold"}
    return parameter(THRESHOLD, None, help_text, THRESHOLDS, way=way, **labels, **more)


def word(choices: tuple[str, ...], help_text: str, topic: str, synonyms: Any = None, **more: Any) -> Any:
    """The first choice is the default."""
    return parameter(Words(choices, synonyms or {}), choices[0], help_text, topic, selects_engine=True, **more)


def shape(name: str) -> Any:
    help_text = f"The shape {name} of a beta-binomial distribution of thresholds."
    labels = {"symbol": f"${name}$", "meaning": "Beta-binomial"}
    return parameter(Number(0, 10**6, low_excluded=True), None, help_text, THRESHOLDS, way="beta", **labels)


def weights(help_text: str, **more: Any) -> Any:
    return parameter(Form.DISTRIBUTION, None, help_text, THRESHOLDS, way="weights", **more)


def of_homes(kind: Number, default: Any, help_text: str, **more: Any) -> Any:
    return parameter(kind, default, help_text, HOMES, since=4, selects_engine=True, **more)


def of_an_open_city(kind: Number, help_text: str) -> Any:
    return parameter(
        kind, Fraction(0), help_text, OPEN_CITY, since=5, by_group=1, needs_vacancies=True, selects_engine=True
    )


# fmt: off
@dataclass(frozen=True)
class Parameters:
    """The model's options. Their order is that of a sweep's points: the first varies slowest."""

    tolerance: Fraction | None = threshold(
        "The least share of friends that satisfies an agent, F. For one group, like white=0.3.", "common", "$F$",
        dataset="common_tolerance", by_group=1, group_prefix="f", is_common=True)
    f1: Fraction | None = threshold(
        "The threshold of the first of two subgroups.", "subgroups", "$F_1$", is_common=True)
    f2: Fraction | None = threshold("The threshold of the second subgroup.", "subgroups", "$F_2$", is_common=True)
    alpha: Fraction | None = parameter(
        SHARE, Fraction(1, 2), "The share of agents who have the threshold f1.", THRESHOLDS,
        way="subgroups", symbol=r"$\alpha$", meaning="Share with $F_1$,")
    bb_a: Fraction | None = shape("a")
    bb_b: Fraction | None = shape("b")
    bb_n: int | None = parameter(
        whole(1, limits.CLASSES - 1), 24, "The n of beta-binomial thresholds, which run from 0/n to n/n.", THRESHOLDS,
        way="beta")
    f_blue: Fraction | None = threshold("The threshold of blue agents.", "common", r"$F_\mathrm{blue}$")
    f_green: Fraction | None = threshold("The threshold of green agents.", "common", r"$F_\mathrm{green}$")
    distribution: Any = weights(
        'Thresholds with their weights, like "0=30%,12/24=70%". For one group, like "white:0=30%,12/24=70%".',
        by_group=1)
    distribution_blue: Any = weights("The thresholds of blue agents, with their weights.")
    distribution_green: Any = weights("The thresholds of green agents, with their weights.")
    size: Any = parameter(
        whole(3, limits.SIZE), 50, "The cells along a side, or rows by columns like 13x16.", CITY,
        selects_engine=True, is_common=True)
    density: Fraction = parameter(
        Number(0, 1, low_excluded=True), Fraction(98, 100), "The share of cells with an agent.", CITY, is_common=True)
    radius: int = parameter(
        whole(1, limits.RADIUS), 2, "How far an agent sees: 2 is the 5x5 window.", CITY,
        selects_engine=True, is_common=True)
    candidates: int = parameter(
        Number(1, limits.SIZE**2, whole=True, highest_word="all"), 30, "How many vacancies a mover considers, or all.",
        RULE, aliases=("w",), symbol="$w$", meaning="Candidates", is_common=True,
        idle=(IN_TRADES, UNSEEN, since("the choice draws none", lambda point: point.choice in ("any", "nearest"))))
    move_rate: Fraction = parameter(
        SHARE, Fraction(1, 100), "The chance that a satisfied agent tries to move in a step.", RULE,
        aliases=("m",), symbol="$m$", meaning="Move rate", is_common=True,
        idle=(since("no utility reaches 1, and so nobody is satisfied", lambda point: not point.can_satisfy),))
    blue_fraction: Fraction = parameter(
        SHARE, Fraction(1, 2), "The share of blue agents, of two groups.", CITY,
        aliases=("beta",), symbol=r"$\beta$", meaning="Share of blue agents,")
    initial: Any = parameter(
        Form.START, "random", "The pattern at step 0: random, segregated, observed, a grid file or a result file.",
        START, is_common=True)
    metric_radius: int = parameter(whole(1, limits.RADIUS), 2, "The radius of the indices' window.", MEASURING)
    boundary_reach: int = parameter(
        whole(0, limits.BOUNDARY_REACH), 4,
        "How far from a pure agent C counts cells as boundary. Default: twice the metric radius.", MEASURING,
        idle=(since("the C index is only for two groups on a grid", lambda point: not point.has_c_index),))
    edges: str = word(("torus", "bounded"), "Whether windows wrap around the grid, or end at its edges.", CITY)
    window: str = word(
        ("square", "diamond", "disc"), "The neighborhood's shape.", CITY, {"moore": "square", "von_neumann": "diamond"})
    mask: Any = parameter(Form.MASK, None, "A grid file whose zeros lie outside the city. It sets the size.", CITY)
    utility: Any = parameter(
        Form.UTILITY, "ramp",
        f"What a cell is worth: {', '.join(UTILITIES)}, or a CSV file of your own. For one group, like white=peaked.",
        RULE, by_group=1, is_alike_in_flips=True, selects_engine=True)
    alone: str = word(("dissatisfied", "satisfied", "friendless"), "How an agent without neighbors feels.", RULE)
    counts_itself: str = word(
        ("yes", "no"), "Whether a mover counts itself as a neighbor of a vacancy near its home.", RULE,
        {"true": "yes", "false": "no"},
        idle=(IN_TRADES, UNSEEN, since("the choice any heeds no neighbor", lambda point: point.ignores_neighbors)))
    order: str = word(ORDERS, "Which agents have a turn in a step, and when.", RULE)
    choice: str = word(CHOICES, "Which vacancy a mover takes.", RULE)
    temperature: Fraction = parameter(
        Number(0, 100), Fraction(0), "How much chance counts against utility in the logit choice.", RULE,
        symbol="$T$", meaning="Temperature", needs={"choice": ("logit",)}, selects_engine=True)
    accept: str = word(
        ACCEPTANCES, "Which offers an agent accepts, under the choices best and first.", RULE,
        needs={"choice": CHOICES_THAT_ACCEPT})
    forced: Fraction = parameter(
        SHARE, Fraction(0), "The chance that a try accepts any offer, under the choices best and first.", RULE,
        needs={"choice": CHOICES_THAT_ACCEPT, "accept": ("improving", "better", "no_worse")}, selects_engine=True)
    relocation: str = word(
        RELOCATIONS, "Whether an agent moves to a vacancy, swaps homes with another, or yields to a newcomer.", RULE)
    groups: Any = parameter(
        Form.GROUPS, 2,
        f'The number of equal groups, up to {limits.GROUPS}, or names with shares like "white=60%,black=40%".', CITY,
        selects_engine=True, is_common=True)
    city: Any = parameter(
        Form.CITY, None, "A file that `schelling-gpu city` made, to run on in place of a grid.", CITY,
        selects_engine=True, is_common=True)
    variation: Fraction = parameter(
        SHARE, Fraction(0),
        "How far thresholds spread around a group's own, from 0 to 1. For one group, like white=0.3.",
        THRESHOLDS, since=4, by_group=1, is_alike_in_flips=True, symbol="$V$", meaning="Variation")
    attitude: Fraction = parameter(
        SHARE, Fraction(0), "How much of a friend a neighbor of one group is to another, like poor:rich=1/2.", RULE,
        since=4, by_group=2, selects_engine=True)
    home_value: Any = of_homes(
        replace(SHARE, takes_maps=True), Fraction(0),
        "A map of what each home is worth, from 0 to 1. For one group, like poor=MAP. No data bars the group.",
        flag="value", symbol="value", by_group=1, needs_vacancies=True,
        idle=tuple(map(unless_homes_are_barred, (
            ALL_ALIKE, NO_COMPARING, since("its weight is 0", lambda point: point.value_weight == 0)))))
    value_weight: Fraction = of_homes(
        Number(0, 10), Fraction(1), "How much a home's value counts beside the utility.",
        symbol="$A$", meaning="Weight of the value", idle=(ALL_ALIKE, NO_COMPARING))
    income: Fraction | None = of_homes(
        MONEY, None, "The highest price that a group can pay, like poor=1.", by_group=1,
        idle=(since("there is neither a price nor a price feedback", lambda point: not point.has_prices),))
    price: Any = of_homes(
        replace(MONEY, takes_maps=True), Fraction(0), "A map of each home's fixed price, in the units of the incomes.",
        needs_vacancies=True)
    price_feedback: Fraction = of_homes(
        SHARE, Fraction(0), "The share of a price that is the neighbors' mean income.",
        symbol="$E$", meaning="Price feedback", needs_vacancies=True)
    reach: Fraction | int = of_homes(
        Number(0, UNLIMITED, low_excluded=True, highest_word="unlimited", is_distance=True), UNLIMITED,
        "How far a mover looks: in cells, or in a city like 3km.", needs_vacancies=True,
        idle=(since("no two homes lie farther apart", lambda point: point.reaches_every_home),))
    decay: Fraction = of_homes(
        Number(0, 8), Fraction(0), "Candidates are drawn with the weight distance^-decay.",
        symbol="$B$", meaning="Decay", needs_vacancies=True,
        idle=(since("the choice nearest draws no candidates", lambda point: point.choice == "nearest"),))
    mobility: Fraction = parameter(
        SHARE, Fraction(1), "The chance that an agent who would try to move does so. For one group, like white=0.2.",
        RULE, since=5, by_group=1, selects_engine=True)
    repetition: int = parameter(
        whole(0, limits.POINTS), 0, "Points that differ only in this number get other random numbers, as replicas do.",
        RUN, since=5)
    turnover: Fraction = of_an_open_city(
        SHARE, "The chance that a newcomer of its group replaces an agent in a step. For one group, like white=0.1.")
    growth: Fraction = of_an_open_city(
        Number(-1, 1), "The share by which a group grows in a step. For one group, like asian=0.02.")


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
# Those that a [[points]] table may hold, by the name of their flag.
BLOCK_OPTIONS = {option.flag or name: option for name, option in MODEL_OPTIONS.items()} | GRID_OPTIONS | {
    "model": Option(
        Words(MODELS), None, "A published model, which supplies the defaults.", RULE, many=True, is_common=True),
    "f_group": Option(Form.NAMED_VALUES, None, "Another spelling of --tolerance GROUP=VALUES.", THRESHOLDS),
    "parameters": Option(
        Form.NAMED_VALUES, None, "Sweep a parameter of your update or utility, like cap=4,9. Give it once for each.",
        OWN_CODE, is_common=True),
    "change": Option(
        Form.CHANGES, None, "Change an option after a step, like 100:tolerance=1/2. Give it once for each.", RUN,
        since=4, is_common=True),
    "scenarios": Option(
        Form.SCENARIOS, None, "Run a named set of changes beside a control, like aid:50:income=poor=2. Repeatable.",
        RUN, since=5, singular="scenario", is_common=True),
    "design": Option(
        Form.FILE, None, "Run a table with a column for each option, or a calibration's draws. Point i is row i.", RUN),
    "triangle": Option(Form.SWITCH, None, "Run only F1 <= F2 of a symmetric grid.", THRESHOLDS),
    "track": Option(Form.SWITCH, None, "Keep in each snapshot where every agent lived at step 0.", MEASURING, since=4),
}
UPDATE_OPTIONS = {
    "update": Option(
        Form.FUNCTION, None, "A function of yours to call between steps, like rules.py:adapt.", OWN_CODE,
        since=5, is_common=True),
    "update_every": Option(INTERVAL, None, "The steps between two calls of the update. Default: 1.", OWN_CODE, since=5),
    "threshold_steps": Option(
        whole(1, limits.CLASSES - 1), None,
        "Let an update write thresholds. The rule rounds them up to so many equal steps.", OWN_CODE, since=5),
}
RUN_OPTIONS = {
    "steps": Option(STEP, 50_000, "The number of time steps of each run.", RUN, is_common=True),
    "replicas": Option(whole(1, limits.TOTAL_REPLICAS), 30, "The number of runs of each point.", RUN, is_common=True),
    "seed": Option(
        whole(0, limits.SEED), None, "The seed of all random numbers. Default: drawn, and stored.", RUN,
        is_common=True),
    "record_every": Option(INTERVAL, None, "The steps between two records. Default: 100 log-spaced ones.", MEASURING),
    "record_steps": Option(STEP, None, "The steps to record, in place of log-spaced ones.", MEASURING, many=True),
    "snapshot_every": Option(
        INTERVAL, None, "The steps between two snapshots. Default: first and last.", MEASURING, is_common=True),
    "snapshot_steps": Option(STEP, None, "Further steps at which to take a snapshot.", MEASURING, many=True),
    "stop_when": Option(Form.CONDITION, None, 'Stop a replica once, say, "moran_color>=0.8" or "dissatisfied<1".', RUN),
    **UPDATE_OPTIONS,
}
MACHINE_OPTIONS = {
    "backend": Option(
        Words(("auto", "cpu", "cuda"), {"gpu": "cuda"}), "auto", "The engine to run on, which changes no result.",
        MACHINE, is_common=True),
    "threads": Option(whole(1, limits.THREADS), None, "The number of CPU threads. Default: all cores.", MACHINE),
    "devices": Option(whole(0, 1023), None, "The GPUs to use: all, or like 0,2. Default: one.", MACHINE, True),
}
MEASURING_OPTIONS = {
    "tract": Option(whole(1, limits.SIZE), 5, "The side of a tract, for measures over tracts.", MEASURING),
    "join": Option(Words(("sides", "corners", "vacancies")), "sides", "What joins agents into a cluster.", MEASURING),
    "scales": Option(Form.DISTANCES, None, "The scales of spatial_theil, like 1km,2km, or on a grid 10,20.", MEASURING),
    "bounds": Option(
        Form.BOUNDS, "0.6,0.8", "The largest group's shares that part mixed areas from segregated ones.", MEASURING),
    "merge": Option(
        Form.NAMED_VALUES, None, "Count groups as one over areas, like white=poor+rich. Repeatable.", MEASURING),
    "target": Option(Form.CITY, None, "A later census of the same areas, to compare with.", MEASURING),
}
# fmt: on
OPTIONS = BLOCK_OPTIONS | RUN_OPTIONS | MACHINE_OPTIONS
AREA_OPTIONS = {name: option for name, option in MEASURING_OPTIONS.items() if name != "join"}
LISTS_OF_POINTS = ("scenarios", "design", "triangle")
LIVE_OPTIONS = {name: option for name, option in BLOCK_OPTIONS.items() if name not in LISTS_OF_POINTS}
LIVE_OPTIONS |= UPDATE_OPTIONS
REPLICA = Option(POSITION, 0, "The replica's number.", RUN)
LABELS = {
    "scenario": Option(Form.LABEL, None, "The name of a point's scenario.", RUN),
    "row": Option(POSITION, None, "A point's row in the design.", RUN),
}
CONTROL = "control"  # the scenario without changes of its own
USER_PARAMETER = Option(Number(-(10**15), 10**15), None, "A parameter of your own function.", RULE, many=True)
# Of datasets, dimensions, columns of exports, and arguments that stand beside parameters.
RESERVED_NAMES = (
    *("point", "replica", "step", "snapshot_step", "class", "x", "y", "slot", "height", "width", "thresholds"),
    *("color", "tolerance_class", "vacancies", "moves_by_class", "stall_step", "stop_step", "finished"),
    *("group", "home", "cities"),
    *("data", "path", "spec", "every", "value", "low", "high"),
)

ALIASES = {alias: name for name, option in OPTIONS.items() for alias in (*option.aliases, option.dataset) if alias}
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
    "repetition",
    *GRID_OPTIONS,
    *UPDATE_OPTIONS,
)
STREAM_OPTIONS = ("seed", "replica")  # a change of either gives the steps to come other random numbers
# Every result has a column for each of these. Any other model option has one only where some point gives it.
ALWAYS_STORED = {name: option for name, option in MODEL_OPTIONS.items() if not option.is_recent}
DATASETS = {name: option.dataset or name for name, option in ALWAYS_STORED.items()}


def __getattr__(name: str) -> Any:
    """The pickles of earlier releases name two kinds of text here."""
    if name == "Later":
        return str
    if name == "Changed":
        return "{}_at_{}".format
    raise AttributeError(name)
