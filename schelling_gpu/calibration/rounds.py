"""A calibration's runs: one design in one result file, which each round extends."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from schelling_gpu.analysis.studies.drift import LATE, judge_since_changes, overall
from schelling_gpu.calibration.measurer import Measurer
from schelling_gpu.calibration.priors import Prior, design_of
from schelling_gpu.declarations.fields import MISSING
from schelling_gpu.declarations.options import RUN_OPTIONS
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import known_keys
from schelling_gpu.limits import SEED_BITS
from schelling_gpu.plan.near_misses import MOST_TYPED
from schelling_gpu.plan.plan import Plan
from schelling_gpu.progress import Reporter
from schelling_gpu.runner.request import Request, Spec, make_request
from schelling_gpu.runner.saver import Listener
from schelling_gpu.runner.sweep import run_sweep
from schelling_gpu.store.existing_output import look_at_output
from schelling_gpu.store.header import Header
from schelling_gpu.store.reading import open_file, reading

NOT_FOR_A_CALIBRATION = ("design", "points", "triangle")


class Rounds:
    """Rows that the output holds already are not run again, so a stopped calibration resumes."""

    def __init__(
        self, spec: Spec, output: str | PathLike[str], options: Mapping[str, Any], scheduler: Any, overwrite: bool
    ) -> None:
        self.spec, self.target, self.scheduler, self.overwrite = spec, output, scheduler, overwrite
        self.options = known_keys(options)
        if given := [name for name in NOT_FOR_A_CALIBRATION if name in self.options]:
            raise UserError(f"{given[0]} lists points, and a calibration chooses its own", "Leave it out.")
        if str(self.options.setdefault("replicas", 1)) != "1":
            raise UserError("each run of a calibration has values of its own", "Give runs in place of replicas.")

    def request(self, priors: Sequence[Prior], scores: np.ndarray) -> Request:
        options = self.options | {"design": design_of(priors, scores)}
        return make_request(self.spec, self.target, options, self.scheduler)

    def get_ready(self, priors: Sequence[Prior], sizes: Sequence[int]) -> Plan:
        """Check a design like the whole one, with both ends of all ranges in it. Then settle what was left open."""
        scores = np.random.default_rng(0).normal(
            size=(max(sum(sizes), MOST_TYPED + 1), len(priors))
        )  # plainly a sample
        scores[:2] = [[-np.inf], [np.inf]]
        request = self.request(priors, scores)
        assert request.output
        plan, self.output = request.plan, request.output
        self.machine = replace(request.machine, rounds=len(sizes))
        if plan.seed is None:
            there = look_at_output(self.output)
            earlier = [header.plan.seed for header in (there.begun, there.finished) if isinstance(header, Header)]
            plan = replace(plan, seed=earlier[0] if earlier else secrets.randbits(SEED_BITS))
        # Three late snapshots tell a drift. Records cost time, and nothing here reads them.
        late = [plan.steps // LATE, plan.steps // 2]
        self.options["seed"] = plan.seed
        if "city" in self.options and plan.points.cities:  # so that no round reads it again
            self.options["city"] = plan.points.cities[0]
        for kept in ("snapshot", "record"):
            if not any(getattr(plan, name) for name in RUN_OPTIONS if name.startswith(kept)):
                self.options[f"{kept}_steps"] = sorted(set(late))
        return plan

    def run(
        self, priors: Sequence[Prior], scores: np.ndarray, is_last: bool, reporter: Reporter, listener: Listener
    ) -> None:
        """See to it that the output begins with these rows."""
        with warnings.catch_warnings(action="ignore"):  # they were given for the first design
            request = replace(self.request(priors, scores), machine=self.machine)
        held, plan = look_at_output(self.output).finished, request.plan
        if isinstance(held, Header) and not (different := differences(plan, held.plan, is_last)):
            if len(held.plan.points) < len(plan.points):
                run_sweep(replace(request, extend=True), reporter, listener)
        elif isinstance(held, Header) and not self.overwrite:
            cause = f"{self.output} holds other runs. They differ in {different}"
            raise UserError(cause, "Choose another output, or add --overwrite to replace it.")
        else:
            run_sweep(replace(request, overwrite=self.overwrite), reporter, listener)

    def verdict(self, rows: range, measurer: Measurer) -> str:
        """Whether these runs still drift in the compared measures, as if they were the replicas of one point."""
        with open_file(self.output) as file, reading(self.output):
            steps, changes = file["snapshot_step"][:], Header.of_file(file).plan.schedule.change_steps
            ends = np.array([file[name][rows.start : rows.stop, 0] for name in ("stall_step", "stop_step")])
        is_frozen, everywhere = (ends != MISSING).any(axis=0), np.array(True)
        flags = np.broadcast_arrays(is_frozen, np.ones((len(measurer.compared.names), 1), bool))

        def read(late: np.ndarray) -> np.ndarray:
            return np.transpose([measurer.measures(rows, snapshot - len(steps)) for snapshot in late.tolist()])

        by_measure = judge_since_changes(read, steps, {step: everywhere for step in changes if step}, *flags)
        return str(overall(by_measure[:, None])[0])


def differences(plan: Plan, held: Plan, is_last: bool) -> str:
    """Nothing if the shorter design is how the longer begins."""
    shorter, longer = sorted([plan.points, held.points], key=len)
    has_further_rows = is_last and len(held.points) > len(plan.points)
    if found := plan.setting_differences(held):
        return "; ".join(found.values())
    if not np.array_equal(longer.locate(shorter), np.arange(len(shorter))) or has_further_rows:
        return "their options, their ranges, their number or what they were to match"
    return ""
