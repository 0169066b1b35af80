"""The rules beyond the paper's: both engines give the reference's bits for every combination."""

import zlib

import pytest

from schelling_gpu.backends.check import calm_point_like
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.model.reference import Reference
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.worths import BY_FRIENDS, BY_SHARE, NO_FRIENDS, Cases, levels, worth_of
from tests.backends.test_cpu_engine import assert_plan_follows_reference
from tests.backends.test_cuda_backend import assert_equal_cpu, cuda_replicas
from tests.cases import GROUP_RULES, HOME_RULES, PAPERS_RULE, WIDER_RULES, random_rule_sweep, rule, stuck_rule_sweep
from tests.emulator import driver
from tests.helpers import plan_of, replicas_of

pytestmark = pytest.mark.filterwarnings("ignore:.*plays no part")


def seed_of(compiled):
    return zlib.crc32(repr(compiled[:4]).encode())


class HaltingBackend(CpuBackend):
    """Every step begins on a new engine, as after a checkpoint."""

    def advance(self, batch, schedule, should_pause):
        super().advance(batch, schedule, lambda: True)


def test_the_cpu_engine_equals_the_reference(compiled):
    """In short runs of any kind, and in long ones with stuck agents. Also when it starts anew at every step."""
    short = random_rule_sweep(seed_of(compiled), compiled, 25, 5)
    long = stuck_rule_sweep(seed_of(compiled), compiled, 3, 60, shape=(10, 12), radius=1 + seed_of(compiled) % 2)
    for options in (short, long):
        assert_plan_follows_reference(plan_of(**options))
        assert_equal_cpu(replicas_of(plan_of(**options), HaltingBackend(turns_per_call=1)), options)


def test_the_check_before_a_gpu_sweep_runs_the_sweeps_own_kind(compiled):
    points = plan_of(**random_rule_sweep(seed_of(compiled), compiled, 4, 1)).points
    for index in range(len(points)):
        assert calm_point_like(points[index]).kind == points[index].kind


def is_stuck(reference, home):
    return (
        max(reference.offer(home, cell).score for cell in reference.vacancies) <= reference.offer(home, home).score < 1
    )


def test_in_the_long_runs_agents_get_stuck_and_come_free():
    plan, freed = plan_of(**stuck_rule_sweep(seed_of(PAPERS_RULE), PAPERS_RULE, 3, 60, shape=(10, 12), radius=1)), 0
    for index in range(len(plan.points)):
        reference, stuck = Reference(plan.points[index], 1), set()
        for _ in range(plan.steps):
            reference.take_step()
            freed += sum(reference.color[home] == 0 for home in stuck)
            stuck = {home for home in reference.agents() if is_stuck(reference, home)}
    assert freed > 10


def test_the_papers_rule_in_any_space_equals_the_reference():
    assert_plan_follows_reference(plan_of(**random_rule_sweep(1, PAPERS_RULE, 60, 6)))


@pytest.mark.parametrize("wide", [PAPERS_RULE, rule("listed", "best", has_one_table=False, counts_itself=False)])
def test_wide_windows_equal_the_reference(wide):
    assert_plan_follows_reference(plan_of(**random_rule_sweep(2, wide, 8, 3, radius=4)))


@pytest.mark.parametrize(
    ("utility", "choice"), [("step", "nearest"), ("count", "nearest"), ("step", "satisfying"), ("peaked", "satisfying")]
)
def test_long_quiet_runs_among_many_vacancies_equal_the_reference(utility, choice):
    """Here alarms keep the watchlist, and the nearest vacancy is found ring by ring."""
    city = {"utility": utility, "choice": choice, "alone": "satisfied", "edges": "torus, bounded", "radius": 1, "w": 5}
    options = {"f1": "1/4", "f2": "1/2", "size": "17x22", "density": 0.7, "m": 0.004, "steps": 10, "record_every": 10}
    assert_plan_follows_reference(plan_of(**city, **options, replicas=1))


OWN_UTILITIES = {
    "by friends": lambda friends, neighbors, F: min(1, friends / (1 + 5 * F)),
    "by share": lambda friends, neighbors, F: min(1, friends / neighbors / F) ** 2,
    "by neither": lambda friends, neighbors, F: float(F <= friends / neighbors < 1),
}


@pytest.mark.parametrize("utility", [*OWN_UTILITIES, "count"])
def test_alarms_for_any_utility_miss_nobody(utility):
    city = {"utility": OWN_UTILITIES.get(utility, utility), "density": "0.6, 0.95", "size": 14, "radius": 1, "w": 4}
    options = {"f1": "1/4", "f2": "1/2", "m": 0.03, "steps": 30, "record_every": 10}
    assert_plan_follows_reference(plan_of(**city, **options, replicas=1))


def test_alarms_for_any_utility_spare_those_who_are_plainly_satisfied():
    def worth(utility):
        point = plan_of(utility=OWN_UTILITIES[utility], tolerance="1/2", radius=1).points[0]
        return worth_of(point.preferences[0], point.thresholds[0], Cases(8), False, False)

    by_friends, by_share = worth("by friends"), worth("by share")
    assert (by_friends.rises_with, by_friends.ample_levels) == (
        BY_FRIENDS,
        {BY_FRIENDS: NO_FRIENDS + 4, BY_SHARE: NONE},
    )
    assert (by_share.rises_with, by_share.ample_levels[BY_SHARE]) == (
        BY_SHARE,
        levels(Cases(8)).table[Cases(8).place(1, 2)],
    )
    assert set(worth("by neither").ample_levels.values()) == {NONE}


# The orders and choices, with the other things that a kernel is compiled for spread among them.
KERNELS = [
    (rule("shuffled", "nearest", counts_itself=False), "torus", "square", 1, (19, 12)),
    (rule("listed", "any"), "bounded", "diamond", 2, (4, 9)),
    (rule("drawn", "best"), "bounded", "square", 1, (7, 15)),
    (rule("listed", "best", has_one_table=False, counts_itself=False), "torus", "disc", 3, (8, 9)),
    (rule("drawn", "logit", has_one_table=False), "torus", "square", 2, (6, 11)),
    (rule("shuffled", "warm"), "bounded", "disc", 3, (3, 10)),
    (rule("drawn", "nearest"), "bounded", "diamond", 1, (12, 17)),
    (rule("drawn", "best", counts_itself=False), "torus", "square", 2, (9, 70)),
    (rule("drawn", "any"), "torus", "disc", 3, (20, 14)),
    (rule("listed", "logit"), "torus", "square", 1, (9, 8)),
]
SPACES = [("torus", "square", 2, (9, 10)), ("bounded", "diamond", 1, (7, 12)), ("torus", "disc", 3, (8, 11))]
KERNELS += [
    (wider, *SPACES[number % len(SPACES)]) for number, wider in enumerate(WIDER_RULES + HOME_RULES + GROUP_RULES)
]


@pytest.mark.parametrize("number", range(len(KERNELS)), ids=[str(kernel[0]) for kernel in KERNELS])
@pytest.mark.parametrize("interpreting", [False, True], ids=["emulated", "compiled"])
def test_the_kernels_equal_the_cpu_engine(gpu, number, interpreting):
    kernel_rule, *space = KERNELS[number]
    fixed = dict(zip(("edges", "window", "radius", "shape"), space, strict=True))
    target, memory = (75, 89, 120)[number % 3] if interpreting else 86, ("shared", "global")[number % 4 == 3]
    order = number % len(driver.LANE_ORDERS)
    settings = {"interpreting": interpreting, "compute_capability": target, "lane_order": order}
    seed, points = number + 100 * interpreting, 8 if kernel_rule.groups <= 4 else 2  # many groups have many outlooks
    for options in (
        random_rule_sweep(seed, kernel_rule, points, 4, **fixed),
        stuck_rule_sweep(seed, kernel_rule, points // 8 + 1, 20, **fixed),
    ):
        assert_equal_cpu(gpu(cuda_replicas, options, memory, 25, (target, interpreting), **settings), options)


def test_the_papers_kernel_in_a_bounded_city(gpu):
    options = random_rule_sweep(3, PAPERS_RULE, 16, 5, edges="bounded", window="disc", radius=2, shape=(9, 14))
    assert_equal_cpu(gpu(cuda_replicas, options, "shared"), options)


@pytest.mark.skipif("not config.getoption('every_rule')")
@pytest.mark.parametrize("interpreting", [False, True], ids=["emulated", "compiled"])
def test_the_kernel_of_every_rule_equals_the_cpu_engine(gpu, compiled, interpreting):
    fixed = dict(zip(("edges", "window", "radius", "shape"), SPACES[seed_of(compiled) % len(SPACES)], strict=True))
    settings = {"interpreting": interpreting, "compute_capability": 89, "most_instructions": 10**10}
    for options in (random_rule_sweep(1, compiled, 8, 4, **fixed), stuck_rule_sweep(1, compiled, 2, 20, **fixed)):
        assert_equal_cpu(gpu(cuda_replicas, options, "shared", 25, (89, interpreting), **settings), options)
