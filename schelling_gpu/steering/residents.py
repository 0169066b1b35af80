"""One replica's agents and homes, with all that the host can ask of them and do to them between two steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from schelling_gpu.backends.cpu.stepper import Stepper
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.declarations.own_variables import FIRST_HOME, LAST_HOME, REMAINDERS, THRESHOLDS, Own, setting_key
from schelling_gpu.errors import UserError
from schelling_gpu.model import streams
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.initial import initial_pattern
from schelling_gpu.model.point import Point
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import NONE, StopRule
from schelling_gpu.model.settings import put_setting, settings_in, with_settings
from schelling_gpu.model.streams import OfUpdate, Purpose
from schelling_gpu.steering.belongings import Belongings
from schelling_gpu.steering.checks import check_new_name, name_home
from schelling_gpu.steering.setting import check_settings_fit, parse_settings

ADDED = "note.added"  # the last step in which an update added newcomers, and how many


class Residents:
    """Of the one replica in a batch, whose set-up is that of its present phase."""

    def __init__(self, batch: Batch, time: int, stop_rule: StopRule | None = None) -> None:
        self.batch = batch
        self.stop_rule = stop_rule
        self.color, self.classes = batch.color[0], batch.tolerance_class[0]
        self.belongings = Belongings(batch)
        point = batch.example.phase.point
        for key, is_wanted in ((FIRST_HOME, point.track), (LAST_HOME, point.has_update)):
            if is_wanted and key not in self.present:
                self.present[key] = self.belongings.homes.astype(float)
        if point.threshold_steps and THRESHOLDS not in self.present:
            ranks = initial_pattern(point, int(batch.progress["key"][0]))[1]
            self.present[THRESHOLDS] = np.where(self.color > VACANT, np.array(point.thresholds, float)[ranks], np.nan)
        self.enter_phase(batch.example, time)

    def enter_phase(self, planned: Setup, time: int) -> None:
        """What an update has set still holds there."""
        self.planned = planned
        self.space = planned.kind.space
        if planned.phase.point.is_open and REMAINDERS not in self.present:
            self.present[REMAINDERS] = np.zeros(planned.kind.groups)
        settings = settings_in(self.present)
        setup = planned.with_options_of(with_settings(planned.phase.point, settings)) if settings else planned
        self.batch.setups = dict.fromkeys(self.batch.setups, setup)
        remainders = self.present.get(REMAINDERS, np.zeros(planned.kind.groups))
        self.stepper = Stepper(self.batch, time, remainders, self.stop_rule)
        self.last_sight: Any = None

    @property
    def present(self) -> Own:
        return self.belongings.present

    @property
    def point(self) -> Point:
        """Return the options in effect."""
        return self.stepper.setup.phase.point

    @property
    def time(self) -> int:
        return self.stepper.time

    def draw(self, index: OfUpdate) -> int:
        return streams.draw(int(self.stepper.progress["key"]), self.time, Purpose.UPDATE, index)

    def follow_agents(self) -> None:
        self.belongings.follow_agents(self.point.thresholds)
        self.last_sight = None

    def take_up_edits(self) -> None:
        self.stepper.take_up_edits()
        self.last_sight = None

    def sight(self) -> Any:
        self.last_sight = self.last_sight or self.stepper.sight()
        return self.last_sight

    def friends(self) -> np.ndarray:
        return self.sight().friends / self.point.parts if self.point.attitudes else self.sight().friends

    def neighbors(self) -> np.ndarray:
        return self.sight().neighbors // self.point.parts if self.point.attitudes else self.sight().neighbors

    def satisfied(self) -> np.ndarray:
        self.take_up_thresholds()
        return self.sight().satisfied.view(bool)

    def thresholds(self) -> np.ndarray:
        """Return them as they were written or dealt. The agents must have been followed."""
        if THRESHOLDS in self.present:
            return self.present[THRESHOLDS].copy()
        return np.where(self.color > VACANT, np.array(self.planned.classes, float)[self.classes], np.nan)

    def take_up_thresholds(self) -> None:
        """Give each agent the first class whose float is at least its threshold."""
        if not (steps := self.point.threshold_steps):
            return
        written = np.where(self.color > VACANT, self.present[THRESHOLDS], 0)
        if not (written.min() >= 0 and written.max() <= 1):
            home = np.argmin((written >= 0) & (written <= 1))
            cause = f"the agent at {name_home(int(home), self.space)} has the threshold {written[home]:.17g}"
            raise UserError(cause, "Keep thresholds from 0 to 1, as with np.clip.")
        nearest = np.rint(written * steps)
        classes = (nearest + (nearest / steps < written)).astype(np.uint8)
        if (classes != self.classes).any():
            self.classes[:] = classes
            self.take_up_edits()

    def begin_array(self, key: str, name: Any, start: np.ndarray) -> None:
        if key not in self.present or key == THRESHOLDS or key.endswith("_map"):
            check_new_name(name, {own: one for own, one in self.present.items() if own != key}, self.point)
        if key not in self.present:
            self.belongings.begin(key, start)

    def vacancy_count(self) -> int:
        return int(np.count_nonzero(self.color == VACANT))

    def remove(self, homes: np.ndarray) -> None:
        first_slot = self.vacancy_count()
        self.batch.vacancies[0, first_slot : first_slot + len(homes)] = homes
        self.color[homes], self.classes[homes] = VACANT, 0
        self.belongings.empty(homes)
        self.take_up_edits()

    def add(self, group: int, count: int, homes: np.ndarray | None) -> np.ndarray:
        """Return the newcomers' homes, which they choose unless those are given."""
        step, added = self.present.get(ADDED, (NONE, 0))
        first_number = int(added) if step == self.time else 0
        self.present[ADDED] = np.array([self.time, first_number + count])
        migrator = self.stepper.migrator()
        if homes is not None:
            vacancies = self.batch.vacancies[0, : self.vacancy_count()]
            vacancies[:] = np.r_[vacancies[~np.isin(vacancies, homes)], np.full(count, NONE)]
        homes = migrator.admit(group, count, self.draw(OfUpdate.NEWCOMERS), first_number, homes)
        self.stepper.take_up_edits(keeps_views=True)
        self.belongings.welcome(homes, self.point.thresholds)
        self.last_sight = None
        return homes

    def set(self, options: Mapping[str, Any]) -> None:
        settings = parse_settings(options, self.point)
        point = with_settings(self.point, settings)
        are_new = any(np.isnan(self.present.get(setting_key(key), np.nan)) for key in settings)
        switches_something_on = point.kind != self.point.kind or point.has_prices != self.point.has_prices
        if are_new or switches_something_on or (point.temperature and point.choice != "logit"):
            check_settings_fit(list(settings), point, len(self.planned.classes))
        for key, value in settings.items():
            put_setting(self.present, key, value)
        self.stepper.take_up_options(self.stepper.setup.with_options_of(point))
        self.last_sight = None
