"""A replica that the host looks after between its steps. Sweeps, `Model` and the viewer all drive this.

A step is the turns, the open city, the update, the stop check with the record, and then any planned change.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import FIELDS, VACANT
from schelling_gpu.declarations.own_variables import (
    LAST_HOME,
    THRESHOLDS,
    kind_of,
    setting_key,
)
from schelling_gpu.errors import RunError, SteeringError, UserError
from schelling_gpu.inputs.updates import check_is_at_hand, users_traceback
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import NONE, StopRule
from schelling_gpu.model.settings import put_setting
from schelling_gpu.model.update import Update
from schelling_gpu.steering.residents import Residents
from schelling_gpu.steering.state import WHAT_IS_WRITABLE, State

UPDATED = "note.updated"  # the last step whose update is done
WAS_STEERED = "note.was_steered"  # whether a live model's agents may be others than its options give


class SteeredReplica(Residents):
    def __init__(
        self, batch: Batch, time: int, update: Update | None, every: int, name: str, stop_rule: StopRule | None = None
    ) -> None:
        """`name` tells messages which replica it is."""
        super().__init__(batch, time, stop_rule)
        self.update, self.every, self.name = update, every, name
        self.present.setdefault(UPDATED, np.array(time))
        self.note_steering(update is not None or self.point.is_open or self.point.threshold_steps > 0)

    def note_steering(self, is_steered: bool) -> None:
        if is_steered:
            self.present[WAS_STEERED] = np.array(True)

    @property
    def was_steered(self) -> bool:
        return WAS_STEERED in self.present

    def next_update(self, latest: int) -> int:
        """Return the step after which it is called next, if that is no later."""
        return min(latest, (self.time // self.every + 1) * self.every) if self.update else latest

    def take_turns(self, step: int, looks_for_stalls: bool = False) -> bool:
        """Take a few steps, each with its open city. Return whether it has reached that step."""
        try:
            return self.stepper.run_toward(step, looks_for_stalls)
        except RunError as error:
            raise self.failure(error.cause, self.time + 1, error.fix) from None

    def take_up_turns(self) -> None:
        """End a step whose turns another backend has taken."""
        self.take_up_edits()
        try:
            if self.point.is_open:
                self.stepper.migrator().turn_over()
        except RunError as error:
            raise self.failure(error.cause, self.time, error.fix) from None

    def failure(self, cause: object, step: int, fix: str) -> SteeringError:
        return SteeringError(f"{self.name}, step {step:,}: {cause}", fix)

    def update_if_due(self) -> None:
        time = self.time
        if self.update and time % self.every == 0 and self.present[UPDATED] < time:
            check_is_at_hand(self.update)
            assert self.update.call
            self.apply(self.update.call, self.update.arguments(self.point.parameters), self.update.name)
            self.present[UPDATED] = np.array(time)

    def apply(self, function: Callable[..., Any], arguments: Mapping[str, Any], name: str) -> None:
        """Call it once. If it fails, the replica is as it was before."""
        self.follow_agents()
        restore, state = self.save(), State(self)
        try:
            try:
                returned = function(state, **arguments)
            finally:
                lent = state._close()
            check_has_run(returned)
            self.take_back(lent)
        except BaseException as error:
            restore()
            # A call of sys.exit is a failure too. Otherwise a sweep would end without a file or a word.
            if not isinstance(error, Exception | SystemExit):
                raise
            cause = f"the update {name} failed.\n{users_traceback(error)}"
            raise self.failure(cause, self.time, advice_on(error)) from error
        self.note_steering(True)
        if returned is not None and is_a_result(returned, state):
            fix = "Write into the state's arrays, or call state.record."
            warnings.warn(f"what the update {name} returns is not used. {fix}", stacklevel=2)

    def save(self) -> Callable[[], None]:
        """Return what puts the replica back as it is now."""
        arrays = {name: getattr(self.batch, name).copy() for name in (*FIELDS, "vacancies")}
        present = {key: values.copy() for key, values in self.present.items()}
        history = dict(self.belongings.history)

        def restore() -> None:
            for name, values in arrays.items():
                getattr(self.batch, name)[:] = values
            self.belongings.present, self.belongings.history = present, history
            self.take_up_edits()
            self.enter_phase(self.planned, self.time)

        return restore

    def take_back(self, lent: list[str]) -> None:
        """Copy the arrays that the update was lent, so that no view which it has kept reaches them."""
        for key in lent:
            has_a_value = self.color > VACANT if kind_of(key).moves_with_agent else True
            self.present[key] = np.where(has_a_value, self.present[key], np.nan)
        if THRESHOLDS in lent:
            self.take_up_thresholds()
        self.present[LAST_HOME][:] = self.belongings.homes

    def record(self, record: int, snapshot: int) -> None:
        """Check the stop rule, and write to these places of the batch. Either may be NONE."""
        if snapshot != NONE:
            self.follow_agents()
        self.stepper.record(record, snapshot)
        self.belongings.keep(record, snapshot)

    def change(self, after: Setup) -> None:
        """Go into the next phase. What it changes is no longer as an update has set it."""
        self.follow_agents()
        self.batch.change(0, self.planned, after, self.was_steered, self.present.get(THRESHOLDS))
        for option in after.phase.changed:
            if setting_key(option) in self.present:
                put_setting(self.present, option, None)
        self.enter_phase(after, after.phase.step)
        self.note_steering(self.point.is_open)

    def leave_in_batch(self) -> None:
        """Put there all that it takes to go on."""
        self.follow_agents()
        self.batch.own[0] = self.belongings.as_own()


def check_has_run(returned: Any) -> None:
    """Calling a generator function or a coroutine function runs none of its lines."""
    if inspect.iscoroutine(returned):
        returned.close()
    if inspect.isgenerator(returned) or inspect.iscoroutine(returned) or inspect.isasyncgen(returned):
        raise UserError("it has yield or async, so a call runs none of its lines", "Write a plain function.")


def advice_on(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return "To end a run early, use --stop-when."
    if isinstance(error, ValueError) and "read-only" in str(error) and not hasattr(error, "fix"):
        return WHAT_IS_WRITABLE
    never_began = error.__traceback__ and not error.__traceback__.tb_next
    if isinstance(error, TypeError) and never_began:
        return "Give each of its arguments after the state a value, with --parameters or parameters=."
    return ""


def is_a_result(returned: Any, state: State) -> bool:
    """A lambda may well hand on the homes that `add` gave it, or an array of the state that it wrote to."""
    if not isinstance(returned, np.ndarray):
        return isinstance(returned, dict | float | np.floating)
    is_lent = any(returned is array for array in state._writable.values())
    return not is_lent and returned.dtype != np.int64
