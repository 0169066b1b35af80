"""Which engine runs a rule: its own, or the general one. They give the same bits.

An own engine is faster, but takes seconds to compile. It is used once it is in the cache, and gets there if a run
repays that. The general engine is compiled once for all rules.
"""

import os
import threading
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from schelling_gpu.backends.cpu.advance import STEP_FUNCTIONS, advance
from schelling_gpu.backends.cpu.compiler.jit import build_digest
from schelling_gpu.backends.cpu.measuring.indices import measure
from schelling_gpu.backends.cpu.step.step import take_step
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.model.point import NOT_PLAIN, Kind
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
            expected = REPAYING_SECONDS if is_one_rule and self.is_likely_to_stay(kind) else by_rule[own]
            compile_engine(self.variant_for(kind, expected, not is_one_rule))

    def warm_up(self, kind: Kind, may_leave_plain: bool) -> None:
        """Compile the general engine in the background, so that no later rule has to wait.

        The plain rules have their own. With `may_leave_plain`, that of all other rules is compiled too.
        """
        plain = replace(Variant.of(kind, is_general=True), **dict.fromkeys(NOT_PLAIN, False))
        for variant in (plain, replace(plain, by_distance=True)) if may_leave_plain else (plain,):
            threading.Thread(target=compile_engine, args=[variant], daemon=True).start()

    def is_likely_to_stay(self, kind: Kind) -> bool:
        """A rule is *seen once* until a later process sweeps it again. A mark in the cache says so.

        It is likely to stay once that happens. So is a new rule, if no other is seen once and it has to wait anyway.
        """
        own, general = Variant.of(kind, is_general=False), Variant.of(kind, is_general=True)
        if own in self.asked_for or not (file := take_step.cache_file(own)):
            return False
        self.asked_for.add(own)
        mark = file.with_suffix(".seen")
        seen_once = list(file.parent.glob(f"*_{build_digest()}_*.seen"))  # an upgrade leaves the old marks behind
        with suppress(OSError):
            if mark in seen_once:
                mark.unlink()
            elif not file.exists():
                mark.touch()
        return mark in seen_once or not (seen_once or take_step.is_compiled(general))


def setting() -> str:
    return choose(os.environ.get(SETTING) or "auto", ("auto", "own", "general"), SETTING)


def compile_engine(variant: Variant) -> None:
    for function in (*STEP_FUNCTIONS.values(), advance):
        function.address(variant)
    measure.address()


ENGINES = Engines()
