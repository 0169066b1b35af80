"""NVRTC compiles the shipped source with the product's options. No GPU is needed."""

import numpy as np
import pytest

from schelling_gpu import limits
from schelling_gpu.backends.cuda.layout import MOST_TIERS, Variant, divider, make_layout, tier_entries
from schelling_gpu.backends.cuda.source import KERNELS
from tests.emulator.nvrtc import TARGETS, compile_for
from tests.emulator.occupancy import resident_blocks
from tests.helpers import plan_of, scattered_town


def layout_of(**options):
    plan = plan_of(**options)
    return make_layout(plan.points[0].kind, plan.points.most_vacancies, plan.points.most_classes, plan.schedule)


PAPER_LAYOUT = make_layout(plan_of(tolerance=0).points[0].kind, 50, 25, plan_of(tolerance=0).schedule)
PAPER_VARIANT, SHARED_BYTES = PAPER_LAYOUT.variant, PAPER_LAYOUT.shared_bytes
WEIGHS_ALL = {"value": np.eye(50), "price": np.eye(50), "income": 1, "price_feedback": 0.5}
LEAST_RESIDENT = {75: 12, 80: 24, 86: 16, 89: 16, 90: 24}


def test_the_papers_replica_fits_in_a_sixteenth_of_an_sm():
    assert PAPER_VARIANT.in_shared and SHARED_BYTES <= 5.25 * 1024


@pytest.mark.parametrize("target", TARGETS)
def test_no_spills_and_enough_resident_replicas(target):
    compiled = compile_for(PAPER_VARIANT, target)
    assert "warning" not in compiled.log
    for kernel in KERNELS:
        usage = compiled.usage(kernel)
        assert usage["spill_stores"] == usage["spill_loads"] == usage["stack"] == usage["static_shared"] == 0
    slot = 2**16 // 32 // PAPER_VARIANT.resident_blocks(target in (80, 90, 100))  # registers of a block that has left
    assert all(compiled.usage(kernel)["registers"] <= slot for kernel in KERNELS)
    if target in LEAST_RESIDENT:
        assert resident_blocks(target, compiled.usage("advance")["registers"], SHARED_BYTES) >= LEAST_RESIDENT[target]


@pytest.mark.parametrize(
    ("options", "target"),
    [
        ({"order": "listed", "utility": "peaked", "counts_itself": "no"}, 80),
        ({"order": "drawn"}, 90),
        ({"order": "drawn", "utility": "peaked", "counts_itself": "no"}, 80),
        ({"choice": "logit", "temperature": 1}, 90),
        ({"size": 56}, 89),
        ({"groups": 8}, 100),
        ({"groups": 8, "utility": "peaked", "order": "drawn"}, 120),
        ({"groups": 4, "city": scattered_town(300, 24)}, 80),
        ({"city": scattered_town(300, 24), "order": "drawn"}, 120),
        ({"relocation": "swap", "choice": "logit", "temperature": 1}, 100),
        ({"groups": 4, "attitude": 0.5, "value": np.eye(50), "income": 1, "price_feedback": 0.5, "decay": 1}, 120),
        (WEIGHS_ALL, 75),
        (WEIGHS_ALL | {"groups": 4, "order": "listed", "counts_itself": "no", "attitude": 0.5}, 89),
        (WEIGHS_ALL | {"groups": 8, "order": "drawn"}, 90),
    ],
)
def test_other_rules_and_two_tiers_spill_nothing(options, target):
    plan = plan_of(tolerance=0, **options)
    layout = make_layout(plan.points[0].kind, 50, 25, plan.schedule)
    usage = compile_for(layout.variant, target).usage("advance")
    assert usage["spill_stores"] == usage["spill_loads"] == usage["stack"] == 0
    assert options.keys() & {"size", "groups", "city", "relocation"} or layout.shared_bytes <= SHARED_BYTES


@pytest.mark.parametrize(("variant", "target"), [(Variant(4, 2, True), 90), (Variant(15, MOST_TIERS, False), 75)])
def test_other_variants_compile(variant, target):
    assert compile_for(variant, target).cubin.startswith(b"\x7fELF")


def test_the_layout_holds_for_every_size():
    assert len(tier_entries(limits.SIZE**2)) <= MOST_TIERS
    for divisor in [*range(2, limits.SIZE + 1), limits.SIZE**2 // 32 - 1]:
        (factor, shift), multiple = divider(divisor), limits.SIZE**2 // divisor * divisor
        values = [divisor - 1, divisor, multiple - 1, multiple]
        assert [value * factor >> 32 + shift for value in values] == [value // divisor for value in values]
