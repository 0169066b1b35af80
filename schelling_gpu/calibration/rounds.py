"""A calibration's runs: one design in one result file, which each round extends."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from schelling_gpu.analysis.studies.drift import LATE, judge_since_changes, overall, verdicts_in_file
from schelling_gpu.calibration.measurer import Measurer
from schelling_gpu.calibration.priors import Prior, values_of
from schelling_gpu.declarations.fields import MISSING
from schelling_gpu.declarations.options import LISTS_OF_POINTS, RUN_OPTIONS
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import known_keys
from schelling_gpu.limits import SEED_BITS
from schelling_gpu.plan.growth import check_growth_fits
from schelling_gpu.plan.near_misses import MOST_TYPED
from schelling_gpu.plan.plan import Plan
from schelling_gpu.progress import Reporter
from schelling_gpu.runner.estimate import check_disk
from schelling_gpu.runner.request import Request, Spec, make_request
from schelling_gpu.runner.saver import Listener
from schelling_gpu.runner.sweep import run_sweep
from schelling_gpu.store.existing_output import look_at_output
from schelling_gpu.store.header import Header
from schelling_gpu.store.reading import open_file, reading
from schelling_gpu.text import fold

MOST_CHECKED_ROWS = 300
NOT_FOR_A_CALIBRATION = ("points", *LISTS_OF_POINTS)


class Rounds:
    """Rows that the output holds already are not run again, so a stopped calibration resumes."""

    def __init__(
        self,
        priors: Sequence[Prior],
        spec: Spec,
        output: str | PathLike[str],
        options: Mapping[str, Any],
        scheduler: Any,
        overwrite: bool,
    ) -> None:
        self.priors = priors
        self.spec = spec
        self.given_output = output
        self.scheduler = scheduler
        self.overwrite = overwrite
        self.values = np.empty((0, len(priors)))  # by row and option
        self.earlier_rows = 0  # so many are as an earlier release made them
        self.options = known_keys(options)
        if given := [name for name in NOT_FOR_A_CALIBRATION if name in self.options]:
            raise UserError(f"{given[0]} lists points, and a calibration chooses its own", "Leave it out.")
        if str(self.options.setdefault("replicas", 1)) != "1":
            raise UserError("each run of a calibration has values of its own", "Give runs in place of replicas.")

    def request(self, values: np.ndarray) -> Request:
        design = {
            prior.name: column.astype(np.int64) if prior.is_whole else column
            for prior, column in zip(self.priors, values.T, strict=True)
        }
        rows = np.arange(len(values))
        if self.earlier_rows and all(prior.is_whole for prior in self.priors):
            design["replica_at_0"] = rows  # That is how those releases told equal rows apart.
        if len(values) > self.earlier_rows:  # Equal rows would be the very same run.
            design["repetition"] = np.where(rows < self.earlier_rows, 0, rows)
        return make_request(self.spec, self.given_output, self.options | {"design": design}, self.scheduler)

    def quiet_request(self, values: np.ndarray) -> Request:
        with warnings.catch_warnings(action="ignore"):  # They were given for the first design.
            return replace(self.request(values), machine=self.machine)

    def get_ready(self, runs: int, rounds: int) -> Plan:
        """Check a design like the whole one, with both ends of all ranges in it. Then settle what was left open."""
        rows = int(np.clip(runs, MOST_TYPED + 1, MOST_CHECKED_ROWS))  # so many are plainly a sample
        scores = np.random.default_rng(0).normal(size=(rows, len(self.priors)))
        scores[:2] = [[-np.inf], [np.inf]]
        request = self.request(values_of(self.priors, scores))
        assert request.output
        plan, self.output = request.plan, request.output
        if plan.points.has_scenarios:
            raise UserError("the spec has scenarios, and a calibration chooses its own points", "Leave them out.")
        self.machine = replace(request.machine, rounds=rounds)
        self.held = self.longest_held()
        check_growth_fits(plan)
        if "update" in self.options:  # so that no round reads its file again
            self.options["update"] = plan.update
        if plan.seed is None:
            plan = replace(plan, seed=self.held.seed if self.held else secrets.randbits(SEED_BITS))
        if not self.held:
            check_disk(plan, runs, runs, self.output)
        # Three late snapshots tell a drift. Records cost time, and nothing here reads them.
        late = [plan.steps // LATE, plan.steps // 2]
        self.options["seed"] = plan.seed
        if "city" in self.options and plan.points.cities:  # so that no round reads it again
            self.options["city"] = plan.points.cities[0]
        for kept in ("snapshot", "record"):
            if not any(getattr(plan, name) for name in RUN_OPTIONS if name.startswith(kept)):
                self.options[f"{kept}_steps"] = sorted(set(late))
        return plan

    def longest_held(self) -> Plan | None:
        there = look_at_output(self.output)
        return next((header.plan for header in (there.begun, there.finished) if isinstance(header, Header)), None)

    def began_earlier(self, first_scores: np.ndarray, runs: int) -> bool:
        """Whether the output begins with this round of an earlier release's. If so, its `runs` rows are taken up."""
        if not self.held:
            return False
        self.earlier_rows = runs
        if differences(self.quiet_request(values_of(self.priors, first_scores)).plan, self.held, is_last=False):
            self.earlier_rows = 0
        return bool(self.earlier_rows)

    def held_or(self, values: np.ndarray) -> np.ndarray:
        """Return the values of the next rows as the output has them, or else these."""
        rows = slice(len(self.values), len(self.values) + len(values))
        if not self.held or len(self.held.points) < rows.stop:
            return values
        keys = {fold(key): key for key in self.held.points.keys}
        return np.transpose([self.held.points.numbers(keys[fold(prior.name)])[rows] for prior in self.priors])

    def run(self, values: np.ndarray, is_last: bool, reporter: Reporter, listener: Listener) -> range:
        """See to it that the output goes on with these rows, and return their numbers."""
        rows = range(len(self.values), len(self.values) + len(values))
        self.values = np.r_[self.values, values]
        request = self.quiet_request(self.values)
        held, plan = look_at_output(self.output).finished, request.plan
        if isinstance(held, Header) and not (different := differences(plan, held.plan, is_last)):
            if len(held.plan.points) < len(plan.points):
                run_sweep(replace(request, extend=True), reporter, listener)
        elif isinstance(held, Header) and not self.overwrite:
            cause = f"{self.output} holds other runs. They differ in {different}"
            raise UserError(cause, "Choose another output, or add --overwrite to replace it.")
        else:
            run_sweep(replace(request, overwrite=self.overwrite), reporter, listener)
        return rows

    def verdicts(self, rows: range, measurer: Measurer, are_replicas: bool) -> np.ndarray:
        """Tell whether these runs still drift in the compared measures: each, or all as the replicas of one point."""
        with open_file(self.output) as file, reading(self.output):
            steps = file["snapshot_step"][:]
            changes = {step: np.array(True) for step in Header.of_file(file).plan.schedule.change_steps if step}
            ends = np.array([file[name][rows.start : rows.stop, 0] for name in ("stall_step", "stop_step")])
            of_indices = verdicts_in_file(file)[:, rows.start : rows.stop]
        measures = len(measurer.compared.names)
        shape = (measures, len(rows)) if are_replicas else (measures * len(rows), 1)
        is_frozen = np.tile((ends != MISSING).any(axis=0), measures).reshape(shape)

        def read(late: np.ndarray) -> np.ndarray:
            by_snapshot = [measurer.measures(rows, snapshot - len(steps)) for snapshot in late.tolist()]
            return np.transpose(by_snapshot).reshape(*shape, len(late))

        verdicts = judge_since_changes(read, steps, changes, is_frozen, np.ones(shape, bool)).reshape(measures, -1)
        return overall(verdicts if are_replicas else [*verdicts, *of_indices])


def differences(plan: Plan, held: Plan, is_last: bool) -> str:
    """Nothing if the shorter design is how the longer begins."""
    shorter, longer = sorted([plan.points, held.points], key=len)
    has_further_rows = is_last and len(held.points) > len(plan.points)
    if found := plan.setting_differences(held):
        return "; ".join(found.values())
    if not np.array_equal(longer.locate(shorter), np.arange(len(shorter))) or has_further_rows:
        return "their options, their ranges, their number or what they were to match"
    return ""
