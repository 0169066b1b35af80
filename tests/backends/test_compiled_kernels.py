"""What NVRTC really makes of the kernels, run on the PTX interpreter under the product's host code."""

import random
import re
from unittest import mock

import pytest

import schelling_gpu
from schelling_gpu import RunError
from schelling_gpu.backends.cuda import policy
from schelling_gpu.model.groups import USUAL_NAMES
from tests.backends.test_cuda_backend import assert_equal_cpu, cuda_replicas
from tests.backends.test_cuda_compilation import layout_of
from tests.backends.test_emulator import run_checked, source_changed
from tests.backends.test_rules import seed_of
from tests.cases import THRESHOLD_NAMES, large_sweep, random_rule_point, random_sweep
from tests.emulator import counts, driver
from tests.helpers import SMALL, scattered_town

INTERPRETED = {"interpreting": True, "compute_capability": 89}


@pytest.mark.parametrize(
    ("target", "memory", "order", "size", "radius"),
    [
        (75, "shared", "forward", 11, 2),
        (75, "global", "shuffled", 7, 1),
        (89, "shared", "shuffled", 13, 2),
        (89, "global", "reverse", 9, 2),
        (120, "shared", "reverse", 12, 2),
        (120, "global", "lockstep", 10, 3),
    ],
)
def test_the_compiled_kernels_equal_the_cpu_engine(emulator, target, memory, order, size, radius):
    options = random_sweep(target + size, size, radius, points=10, steps=4)
    settings = {"interpreting": True, "compute_capability": target, "lane_order": driver.LANE_ORDERS.index(order)}
    assert_equal_cpu(emulator(cuda_replicas, options, memory, 25, (target, "ptx"), **settings), options)


def test_the_compiled_queue_of_two_tiers(emulator):
    options = large_sweep(60, 2) | {"metric_radius": 1, "boundary_reach": 0, "steps": 1}
    assert_equal_cpu(emulator(cuda_replicas, options, "shared", 500, (89, "ptx"), **INTERPRETED), options)


def run_with_cupy_compiling(addition):
    with mock.patch.object(driver, "source_for_cupy", lambda source: source + addition):
        run_checked()


def test_cupy_itself_compiles_the_shipped_source(emulator):
    emulator(run_with_cupy_compiling, "")
    with pytest.raises(RunError, match="not this time"):
        emulator(run_with_cupy_compiling, "\n#error not this time")


def run_with_ptx_changed(pattern, replacement):
    def changed(source, compiled=driver.compiled_ptx):
        text, count = re.subn(pattern, replacement, compiled(source))
        assert count
        return text

    with mock.patch.object(driver, "compiled_ptx", changed):
        run_checked()


@pytest.mark.parametrize(
    ("pattern", "replacement", "error", "message"),
    [
        (r"redux\.sync\.max", "redux.sync.min", RunError, "and the CPU engine differ"),
        (r"popc\.b32", "tanh.b32", ValueError, "unknown opcode tanh"),
        (r"\tret;", "$L_again:\n\tbra $L_again;", RunError, "runaway kernel"),
    ],
)
def test_changed_ptx_fails(emulator, pattern, replacement, error, message):
    with pytest.raises(error, match=message):
        emulator(run_with_ptx_changed, pattern, replacement, most_instructions=10**6, **INTERPRETED)


def sweep_with_source_changed(old, new):
    with source_changed(old, new):
        schelling_gpu.sweep(output="gpu.h5", backend="cuda", quiet=True, **SMALL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("engine.best.only = by_group([&](int group) { return carry.best[group]; });", "", "and the CPU engine differ"),
        (
            "if (!take_turns(engine, budget)) break;",
            "if (carry.stage == TAKING_TURNS || !take_turns(engine, budget)) break;",
            "no progress",
        ),
    ],
)
def test_a_fault_in_resuming_stops_a_sweep_before_it_begins(emulator, tmp_path, old, new, message):
    with pytest.raises(RunError, match=message):
        emulator(sweep_with_source_changed, old, new, **INTERPRETED)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("regime", counts.REGIMES)
def test_a_settled_step_stays_cheap(emulator, regime):
    (fewest_moves, most_moves), instructions, shared_accesses = {
        "calm": ((22, 27), 9_000, 500),
        "stuck": ((18, 23), 25_250, 1_550),
        "m=1": ((2_400, 2_451), 965_000, 57_000),
        "stuck satisfying": ((10, 14), 12_400, 650),
        "stuck nearest": ((10, 14), 15_200, 750),
        "gauvin": ((2_200, 2_251), 296_000, 24_700),
        "groups calm": ((22, 29), 13_800, 600),
        "groups stuck": ((13, 20), 20_700, 850),
        "better": ((6, 11), 7_400, 400),
        "swap": ((140, 210), 56_000, 3_500),
        "flip": ((750, 950), 47_900, 3_100),
        "shuffled swap": ((140, 230), 220_000, 18_500),
        "city drawn": ((2_400, 2_451), 550_000, 36_000),
        "city calm": ((21, 28), 8_700, 650),
        "attitudes": ((22, 27), 10_400, 500),
        "values": ((22, 27), 27_000, 1_150),
        "prices": ((22, 27), 12_200, 500),
        "feedback": ((16, 22), 14_100, 500),
        "decay": ((22, 28), 25_200, 1_100),
        "city decay": ((22, 28), 36_000, 1_550),
        "city stuck": ((12, 20), 13_200, 750),
    }[regime]
    step = emulator(counts.settled_per_step, *counts.REGIMES[regime], compute_capability=89, **counts.COUNTING)
    assert fewest_moves < step.moves < most_moves
    assert step.instructions < instructions and step.shared_accesses < shared_accesses


COSTLY_TURNS = {
    "many tables": {"bb_a": 1, "bb_b": 1, "utility": "peaked"},
    "many groups and tables": {"groups": 8, "bb_a": 1, "bb_b": 1, "utility": "peaked", "size": 14},
    "many candidates": {"tolerance": "1/2", "choice": "logit", "temperature": 0.1, "w": "all", "density": 0.3},
    "far searches": counts.STUCK | {"choice": "nearest", "density": 0.9, "radius": 4, "order": "drawn", "m": 0.1},
    "many neighbors": counts.STUCK | {"city": scattered_town(200, 150), "counts_itself": "no"},
    "far draws": counts.STUCK | {"decay": 4, "density": 0.5, "w": 100, "price_feedback": 0.5, "income": 1},
    "eight groups who weigh all": {
        "groups": 8,
        "tolerance": 0.3,
        "variation": 0.3,
        "size": 14,
        "density": 0.9,
        "price_feedback": 0.3,
        "value": counts.BY_CELL[:14, :14],
        "income": dict(zip(USUAL_NAMES, range(1, 9), strict=True)),
    },
    "the paper's rule": counts.STUCK | {"m": 1},
}


@pytest.mark.parametrize("name", COSTLY_TURNS)
def test_costly_turns_count_as_more_work_so_that_launches_stay_short(emulator, name):
    options = ({} if "city" in COSTLY_TURNS[name] else {"size": 30}) | COSTLY_TURNS[name]
    assert_launches_stay_short(emulator, options)


def assert_launches_stay_short(emulator, options):
    """Both in preparing a replica with its first step, and in a later step."""
    longest = policy.LONGEST_LAUNCH if policy.has_light_turns(layout_of(**options)) else 1
    for cost in emulator(counts.first_and_second_step, options, compute_capability=89, **counts.COUNTING):
        assert cost.instructions / max(1, cost.work) * policy.TURNS_PER_LAUNCH * longest < policy.MOST_INSTRUCTIONS


@pytest.mark.filterwarnings("ignore:.*plays no part")
def test_launches_stay_short_under_drawn_rules(emulator, costly_rule):
    """The thresholds and the options of homes are those that make a turn cost most."""
    rng = random.Random(seed_of(costly_rule))
    point = random_rule_point(rng, costly_rule, shape=(14, 14), radius=2)
    point = {name: value for name, value in point.items() if name not in THRESHOLD_NAMES}
    point |= {"tolerance": 0.6, "variation": 0.4, "density": 0.8, "move_rate": rng.choice([0, 0.1, 1])}
    assert_launches_stay_short(emulator, point)


def test_preparing_a_wide_city_keeps_to_the_budget(emulator):
    """Each launch may take a third of what the pass over all links does."""
    options = {"city": scattered_town(2000, 400), "tolerance": 0, "m": 0, "steps": 1, "replicas": 1}
    settings = counts.COUNTING | {"compute_capability": 89}
    assert emulator(counts.longest_advance, options, 10**6, **settings) > 250_000
    assert (
        emulator(counts.longest_advance, options, 30, **settings)
        < 30 * policy.MOST_INSTRUCTIONS / policy.TURNS_PER_LAUNCH
    )


def indifferent(friends, neighbors, threshold):
    return 0.5


def test_the_stall_check_of_swaps_keeps_to_the_budget(emulator):
    """Nobody would swap here, and few agents are alike. So the whole check takes several times what a launch may."""
    options = {"relocation": "swap", "accept": "better", "bb_a": 1, "bb_b": 1, "size": 30}
    options |= {"utility": indifferent, "steps": 1, "replicas": 1, "boundary_reach": 0}
    settings = counts.COUNTING | {"compute_capability": 89, "most_instructions": 300_000}
    (replica,) = emulator(cuda_replicas, options, "shared", 200, (89, "ptx"), **settings)
    assert replica.progress["stall_step"] == 0
    assert_equal_cpu([replica], options)
    with pytest.raises(RunError, match="runaway kernel"):
        emulator(cuda_replicas, options, "shared", 10**6, (89, "ptx"), **settings)
