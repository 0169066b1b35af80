"""The rules beyond the paper's: both engines give the reference's bits for every combination."""

from itertools import product

import pytest

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.options import CHOICES, ORDERS
from tests.cases import random_rule_sweep
from tests.emulator import driver
from tests.helpers import plan_of, replicas_of
from tests.test_cpu_engine import assert_plan_follows_reference
from tests.test_cuda_backend import assert_equal_cpu, cuda_replicas

PAPERS = {"utility": "ramp", "alone": "dissatisfied", "counts_itself": "yes", "order": "shuffled", "choice": "best"}


@pytest.mark.parametrize(("order", "choice"), list(product(ORDERS, CHOICES)))
def test_the_cpu_engine_equals_the_reference(order, choice):
    seed = 10 * ORDERS.index(order) + CHOICES.index(choice)
    assert_plan_follows_reference(plan_of(**random_rule_sweep(seed, 25, 5, order=order, choice=choice)))


class HaltingBackend(CpuBackend):
    """Every step begins on a new engine, as after a checkpoint."""

    def advance(self, batch, schedule, should_pause):
        super().advance(batch, schedule, lambda: True)


def test_any_rule_goes_on_from_a_replicas_arrays_alone():
    options = random_rule_sweep(5, 120, 6)
    assert_equal_cpu(replicas_of(plan_of(**options), HaltingBackend(turns_per_call=1)), options)


def test_the_papers_rule_in_any_space_equals_the_reference():
    assert_plan_follows_reference(plan_of(**random_rule_sweep(1, 60, 6, **PAPERS)))


@pytest.mark.parametrize("fixed", [PAPERS, {}])
def test_wide_windows_equal_the_reference(fixed):
    assert_plan_follows_reference(plan_of(**random_rule_sweep(2, 8, 3, radius=4, **fixed)))


@pytest.mark.parametrize("utility", ["step", "count", "peaked"])
@pytest.mark.parametrize("choice", ["nearest", "satisfying"])
def test_long_quiet_runs_among_many_vacancies_equal_the_reference(utility, choice):
    """Here alarms keep the watchlist, and the nearest vacancy is found ring by ring."""
    rule = {"utility": utility, "choice": choice, "alone": "satisfied", "edges": "torus, bounded", "radius": 1, "w": 5}
    options = {"f1": "1/4", "f2": "1/2", "size": "17x22", "density": 0.7, "m": 0.004, "steps": 10, "record_every": 10}
    assert_plan_follows_reference(plan_of(**rule, **options, replicas=1))


# Each order and choice, with the other options that a kernel is compiled for spread among them.
KERNELS = [
    ("shuffled", "nearest", "no", "torus", "square", 1, (19, 12)),
    ("listed", "any", "yes", "bounded", "diamond", 2, (4, 9)),
    ("drawn", "satisfying", "yes", "bounded", "square", 1, (7, 5)),
    ("listed", "best", "no", "torus", "disc", 3, (8, 9)),
    ("drawn", "logit", "no", "torus", "square", 2, (6, 11)),
    ("shuffled", "logit", "yes", "bounded", "disc", 3, (3, 10)),
    ("drawn", "nearest", "yes", "bounded", "diamond", 1, (12, 17)),
]


@pytest.mark.parametrize(("number", "kernel"), list(enumerate(KERNELS)), ids=[" ".join(one[:2]) for one in KERNELS])
@pytest.mark.parametrize("interpreting", [False, True], ids=["emulated", "compiled"])
def test_the_kernels_equal_the_cpu_engine(gpu, number, kernel, interpreting):
    names = ("order", "choice", "counts_itself", "edges", "window", "radius", "shape")
    options = random_rule_sweep(number + 100 * interpreting, 12, 4, **dict(zip(names, kernel, strict=True)))
    target, memory = (75, 89, 120)[number % 3] if interpreting else 86, ("shared", "global")[number % 4 == 3]
    settings = {
        "interpreting": interpreting,
        "compute_capability": target,
        "lane_order": number % len(driver.LANE_ORDERS),
    }
    assert_equal_cpu(gpu(cuda_replicas, options, memory, 25, (target, interpreting), **settings), options)


def test_the_papers_kernel_in_a_bounded_city(gpu):
    options = random_rule_sweep(3, 16, 5, **PAPERS, edges="bounded", window="disc", radius=2, shape=(9, 14))
    assert_equal_cpu(gpu(cuda_replicas, options, "shared"), options)
