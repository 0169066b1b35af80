"""NVRTC compiles the shipped source with the product's options. No GPU is needed."""

import pytest

from schelling_gpu import limits
from schelling_gpu.backends.cuda.layout import MOST_TIERS, Variant, choose_variant, make_layout, tier_entries
from schelling_gpu.backends.cuda.source import KERNELS
from tests.emulator.nvrtc import TARGETS, compile_for
from tests.emulator.occupancy import resident_blocks
from tests.helpers import plan_of

PAPER_LAYOUT = make_layout(50, 2, 50, 25, plan_of(tolerance=0).schedule)
PAPER_VARIANT = choose_variant(PAPER_LAYOUT, 2)
SHARED_BYTES = int(PAPER_LAYOUT["workspace_bytes"][0])
LEAST_RESIDENT = {80: 24, 86: 16, 89: 16, 90: 24}


def test_the_papers_replica_fits_in_a_sixteenth_of_an_sm():
    assert PAPER_VARIANT.in_shared and SHARED_BYTES <= 5.25 * 1024


@pytest.mark.parametrize("target", TARGETS)
def test_no_spills_and_enough_resident_replicas(target):
    compiled = compile_for(PAPER_VARIANT, target)
    assert "warning" not in compiled.log
    for kernel in KERNELS:
        usage = compiled.usage(kernel)
        assert usage["spill_stores"] == usage["spill_loads"] == usage["stack"] == usage["static_shared"] == 0
    if target in LEAST_RESIDENT:
        assert resident_blocks(target, compiled.usage("advance")["registers"], SHARED_BYTES) >= LEAST_RESIDENT[target]


@pytest.mark.parametrize(("variant", "target"), [(Variant(4, 2, True), 90), (Variant(15, MOST_TIERS, False), 75)])
def test_other_variants_compile(variant, target):
    assert compile_for(variant, target).cubin.startswith(b"\x7fELF")


def test_the_layout_holds_for_every_size():
    assert len(tier_entries(limits.SIZE**2)) <= MOST_TIERS
    schedule = plan_of(tolerance=0).schedule
    for size in range(3, limits.SIZE + 1):
        layout = make_layout(size, 1, 0, 1, schedule)[0]
        divider, shift = int(layout["row_divider"]), 32 + int(layout["row_shift"])
        last_row = size * (size - 1)
        assert [cell * divider >> shift for cell in (last_row - 1, last_row, size**2 - 1)] == [
            size - 2,
            size - 1,
            size - 1,
        ]
