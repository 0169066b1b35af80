"""Which engine runs a rule: its own, or the general one. They give the same bits.

An own engine is faster, but takes seconds to compile. It is used once it is in the cache, and gets there if a run
repays that. The general engine is compiled once for all rules.
"""

import os
import threading
from collections import defaultdict
from contextlib import suppress

from schelling_gpu.backends.cpu.advance import STEP_FUNCTIONS, advance
from schelling_gpu.backends.cpu.measuring.indices import measure
from schelling_gpu.backends.cpu.step.step import take_step
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.model.point import Kind
from schelling_gpu.text import choose

SETTING = "SCHELLING_GPU_ENGINE"
REPAYING_SECONDS = 12  # in so long a run, the general engine loses about the time that compiling takes


class Engines:
    """What one process has learned of the rules that it runs."""

    def __init__(self) -> None:
        self.seconds_on_general: dict[Variant, float] = defaultdict(float)  # by the rule's own variant
        self.asked_for: set[Variant] = set()
        self.may_wait = True  # for an own engine. The viewer never does.

    def variant_for(self, kind: Kind, seconds: float = 0, is_one_of_many: bool = False) -> Variant:
        """`seconds` is how long the rule is expected to run."""
        own, general = Variant.of(kind, is_general=False), Variant.of(kind, is_general=True)
        if setting() != "auto":
            return own if setting() == "own" else general
        if take_step.is_compiled(own):
            return own
        if self.may_wait and seconds + self.seconds_on_general[own] >= REPAYING_SECONDS:
            return own
        # A first run of one rule should not wait for the general engine, which takes longer to compile.
        return general if is_one_of_many or take_step.was_ever_compiled(own) else own

    def count(self, kind: Kind, variant: Variant, seconds: float) -> None:
        if variant.is_general:
            self.seconds_on_general[Variant.of(kind, is_general=False)] += seconds

    def get_ready(self, seconds: dict[Kind, float]) -> None:
        """Compile for a sweep whose kinds are expected to run for so long."""
        by_rule: dict[Variant, float] = defaultdict(float)
        for kind in seconds:
            by_rule[Variant.of(kind, is_general=False)] += seconds[kind]
        is_one_rule = len(by_rule) == 1
        for kind in seconds:
            own = Variant.of(kind, is_general=False)
            expected = REPAYING_SECONDS if is_one_rule and self.comes_back_to(own) else by_rule[own]
            variant = self.variant_for(kind, expected, not is_one_rule)
            if is_one_rule and setting() == "auto" and not take_step.is_compiled(variant):
                compile_engine(own)  # this run waits for the compiler anyway, so its repeat need not
            compile_engine(variant)

    def warm_up(self, kind: Kind) -> None:
        """Compile the general engine in the background, so that no later rule has to wait."""
        threading.Thread(target=compile_engine, args=[Variant.of(kind, is_general=True)], daemon=True).start()

    def comes_back_to(self, own: Variant) -> bool:
        """Whether an earlier process has swept this rule too. It is then in use, and no longer on trial."""
        if own in self.asked_for or not (file := take_step.cache_file(own)) or file.exists():
            return False
        self.asked_for.add(own)
        if (mark := file.with_suffix(".asked")).exists():
            return True
        with suppress(OSError):
            mark.touch()
        return False


def setting() -> str:
    return choose(os.environ.get(SETTING) or "auto", ("auto", "own", "general"), SETTING)


def compile_engine(variant: Variant) -> None:
    for function in (*STEP_FUNCTIONS.values(), advance):
        function.address(variant)
    measure.address()


ENGINES = Engines()
