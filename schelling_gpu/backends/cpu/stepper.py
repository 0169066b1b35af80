"""One replica whose engine stays ready between calls, so that a single step costs little."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from schelling_gpu.backends.cpu.advance import advance, make_courses
from schelling_gpu.backends.cpu.backend import TURNS_PER_CALL
from schelling_gpu.backends.cpu.engines import ENGINES
from schelling_gpu.backends.cpu.migration.migrator import Migrator
from schelling_gpu.backends.cpu.step.sight import Sight, look_around, make_sight
from schelling_gpu.declarations.fields import BLUE
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.rules import Setup, enter_population, joined_rules
from schelling_gpu.model.schedule import NONE, Schedule, StopRule, chosen_steps

SECONDS_BETWEEN_CHOICES = 0.2
# The engine's own copies of what a RULES record holds.
COPIED_RULES = {
    ("agents",): "agents",
    ("heat",): "heat",
    ("offers", "count"): "vacancy_count",
    ("candidates", "vacancy_count"): "vacancy_count",
    ("candidates", "count"): "candidates",
}


class Stepper:
    """For one thread at a time. Whoever edits the batch's arrays must call `take_up_edits` afterwards."""

    SCHEDULE = Schedule(chosen_steps(0), chosen_steps(0))  # one pause, which each call moves on

    def __init__(
        self, batch: Batch, time: int, remainders: np.ndarray | None = None, stop_rule: StopRule | None = None
    ) -> None:
        """`remainders` are those of the targets of growth."""
        self.batch = batch
        self.progress = batch.progress[0]
        self.remainders = remainders
        self.schedule = replace(self.SCHEDULE, stop_rule=stop_rule)
        self.pause = self.schedule.pauses[0]
        self.pause["step"] = time
        self.stop = self.schedule.stop[0]
        self.stop_index = self.stop["index"]
        self.seconds = 0.0  # of stepping, since the engine was chosen
        self.course: Any = None  # made on first use, since an unpickled batch is only copied

    @property
    def setup(self) -> Setup:
        return self.batch.example

    @property
    def time(self) -> int:
        """The engine counts no steps after a stall."""
        return int((self.progress if self.progress["stall_step"] == NONE else self.pause)["step"])

    def choose_engine(self) -> None:
        if self.course:
            ENGINES.count(self.batch.kind, self.course.variant, self.seconds)
        variant, self.seconds = ENGINES.variant_for(self.batch.kind), 0.0
        if self.course and variant == self.course.variant:
            return
        course: Any = make_courses(self.batch, variant, self.schedule, TURNS_PER_CALL)
        self.advance = advance.bound(course)
        self.rules = course.joined.rules[0]
        self.copied_rules = [(course.engine.word(*path), name) for path, name in COPIED_RULES.items()]
        self.is_prepared = course.word("is_prepared")
        self.looks_for_stalls = course.word("looks_for_stalls")
        self.sizes = np.zeros(self.batch.kind.groups, np.int64)
        self.own_migrator: Migrator | None = None  # These two are compiled only if they are wanted.
        self.own_sight: Sight | None = None
        self.count_agents()
        self.course = course

    def count_agents(self) -> None:
        color = self.batch.color[0]
        self.sizes[:] = [np.count_nonzero(color == BLUE + group) for group in range(len(self.sizes))]
        self.tell_the_engine()

    def tell_the_engine(self) -> None:
        enter_population(self.rules, self.setup.phase.point, sum(self.sizes.tolist()))
        for word, name in self.copied_rules:
            word[0] = self.rules[name]
        self.census_is_current = False

    def get_ready(self) -> None:
        if not self.course or self.seconds > SECONDS_BETWEEN_CHOICES:
            self.choose_engine()
        # This is asked before a call and not after one, so that Ctrl-C cannot come between.
        if self.own_migrator and sum(self.sizes.tolist()) != self.rules["agents"]:
            self.tell_the_engine()
            self.own_migrator.reassess()

    def call(
        self, step: int, record: int = NONE, snapshot: int = NONE, checks: tuple[bool, bool] = (False, False)
    ) -> bool:
        """Return whether it has reached that step. The checks are those for a stall and for the stop."""
        self.schedule.pauses[0] = step, record, snapshot
        self.progress["pauses_left"] = 1
        self.looks_for_stalls[0] = checks[0]
        self.stop["index"] = self.stop_index if checks[1] else NONE
        self.advance()
        return not self.progress["pauses_left"]

    def prepare(self) -> None:
        self.get_ready()
        if not self.is_prepared[0]:
            self.call(self.time)

    def run_toward(self, step: int, looks_for_stalls: bool) -> bool:
        """Take some 30 ms worth of whole steps, so that Ctrl-C gets through. Return whether it is there."""
        self.get_ready()
        started = time.perf_counter()
        if self.setup.phase.point.is_open:
            self.migrator().run_toward(step)
            is_there = self.time == step
        else:
            is_there = self.call(step, checks=(looks_for_stalls, False))
        self.seconds += time.perf_counter() - started
        return is_there

    def record(self, record: int, snapshot: int = NONE, looks_for_stalls: bool = False) -> None:
        """Check the stop rule, and write the present state to these places of the batch. Either may be NONE."""
        self.get_ready()
        if not self.census_is_current:
            self.setup.take_census(self.rules, self.batch.color[0], self.batch.tolerance_class[0])
            self.census_is_current = True
        self.call(self.time, record, snapshot, (looks_for_stalls, True))

    def migrator(self) -> Migrator:
        """Return it for one call."""
        self.prepare()
        if not self.own_migrator:
            assert self.remainders is not None
            self.own_migrator = Migrator(self.course.engine, self.setup, self.sizes, self.remainders)
        self.census_is_current = False
        return self.own_migrator

    def sight(self) -> Sight:
        """Its arrays hold until the next call."""
        self.prepare()
        if not self.own_sight:
            self.own_sight = make_sight(self.course.engine, self.batch.kind.space.cells)
            self.look_around = look_around.bound(self.own_sight)
        self.look_around()
        return self.own_sight

    def take_up_edits(self, keeps_views: bool = False) -> None:
        """Any stall is over, and the pattern is measured anew. The migrator's own edits keep the views."""
        step = self.time
        self.progress["step"] = self.progress["last_move_step"] = step
        self.progress["stall_step"] = self.progress["measured_step"] = NONE
        if self.course and not keeps_views:
            self.is_prepared[0] = False
            self.count_agents()

    def take_up_options(self, setup: Setup) -> None:
        """Go on with what `Setup.with_options_of` gave. Making the structs anew would take several times as long."""
        earlier = self.setup
        self.batch.setups = dict.fromkeys(self.batch.setups, setup)
        has_other_ladder = (setup.rules["housing"]["share"] != earlier.rules["housing"]["share"]).any()
        if setup.kind != earlier.kind or has_other_ladder:
            self.course = None
        if self.course:
            self.joined = joined_rules([setup])  # which keeps the maps alive
            self.course.joined.rules[:] = self.joined.rules
            for path in (("preferences", "housing", "maps"), ("distances", "maps")):
                self.course.engine.word(*path)[0] = self.joined.maps.ctypes.data
        self.take_up_edits()

    def __reduce__(self) -> tuple[Any, ...]:
        """The engine holds addresses, so a copy needs its own."""
        return type(self), (self.batch, self.time)
