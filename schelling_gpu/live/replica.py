"""A replica that is stepped and changed by hand. `Model` and the viewer are two faces on it."""

import json
import secrets
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from schelling_gpu import limits
from schelling_gpu.backends.cpu.start import start
from schelling_gpu.backends.cpu.stepper import Stepper
from schelling_gpu.declarations.fields import VACANT, held_fields
from schelling_gpu.declarations.keys import key_of, keys_among, resolve
from schelling_gpu.declarations.kinds import whole
from schelling_gpu.declarations.options import ALWAYS_STORED, DATASETS, POSITION, RUN_OPTIONS, UPDATE_OPTIONS
from schelling_gpu.declarations.own_variables import CELLS, FIRST_COLOR, LISTED, Own, kind_of, name_of
from schelling_gpu.errors import SteeringError, UserError, about
from schelling_gpu.inputs.by_group import values_by_key
from schelling_gpu.inputs.changes import changes_by_step
from schelling_gpu.inputs.grids import make_grid
from schelling_gpu.inputs.options import known_keys, parse_single
from schelling_gpu.inputs.parameters import is_taken
from schelling_gpu.inputs.starts import Files
from schelling_gpu.inputs.updates import check_is_at_hand, parse_update
from schelling_gpu.inputs.utility_files import utility_as_table
from schelling_gpu.limits import SEED_BITS
from schelling_gpu.measures.settings import GRID_SETTINGS, Settings
from schelling_gpu.model.batch import STATE_ARRAYS, Batch
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.initial import origins
from schelling_gpu.model.point import Phase, Point
from schelling_gpu.model.rules import Setup, setup_of_phase
from schelling_gpu.model.schedule import NONE
from schelling_gpu.plan.doubts import warn_of_doubts
from schelling_gpu.plan.layers import BLOCK_KEYS, check_changeable
from schelling_gpu.plan.plan import make_plan
from schelling_gpu.space.storage import CITIES, Cities
from schelling_gpu.steering.replica import SteeredReplica
from schelling_gpu.store.header import Header, check_streams
from schelling_gpu.store.layout import VARIABLES, column_attributes, point_columns
from schelling_gpu.store.own_variables import dimensions_of
from schelling_gpu.store.snapshots import snapshot_grid
from schelling_gpu.store.upgrades import upgraded_point
from schelling_gpu.store.views import open_result

Spec = dict[str, Any]
NOT_KEPT = ("function", "functions", "stepper")  # of a pickled state


class LiveReplica:
    """For one thread at a time."""

    first_color: np.ndarray | None = None  # for the flows of those who have left

    def __init__(
        self, options: Mapping[str, Any], seed: Any, number: Any, sweep: tuple[Path, Any] | None = None
    ) -> None:
        """The options may build on a point of a result file, which then gives the seed too."""
        spec, seed_of_sweep = point_of_sweep(*sweep) if sweep else ({}, secrets.randbits(SEED_BITS))
        self.seed = parse_single("seed", seed_of_sweep if seed is None else seed)
        self.number = parse_single("replica", number, POSITION)
        self.spec, self.point, self.pending = one_point(spec, model_options(options))
        self.first_point = self.point  # the random streams stay with it
        check_is_at_hand(self.spec.get("update"))
        self.take_up(start(self.blank(0)), 0)
        self.first_color = self.field("color") if self.point.track else None

    def setup(self, point: Point, seed: int, step: int, changed: tuple[str, ...] = ()) -> Setup:
        """A function may be applied at any time, so the engine is always ready for one."""
        phase = Phase(step, replace(point, has_update=True), changed=changed)
        return setup_of_phase(phase, point.classes, self.first_point.key(seed))

    def blank(self, step: int) -> Batch:
        setups = {0: self.setup(self.point, self.seed, step)}
        return Batch.blank(setups, np.array([[0, self.number]]), Stepper.SCHEDULE, limits.CLASSES)

    def take_up(self, batch: Batch, step: int) -> None:
        update, every = self.spec.get("update"), self.spec.get("update_every", 1)
        self.steered = SteeredReplica(batch, step, update, every, f"replica {self.number}")

    @property
    def time(self) -> int:
        return self.steered.time

    def field(self, name: str) -> np.ndarray:
        if name == "origin":
            self.steered.follow_agents()
            return self.steered.belongings.first_homes().reshape(self.point.space.shape)
        return getattr(self.steered.batch, name).reshape(self.point.space.shape).copy()

    def thresholds(self) -> np.ndarray:
        self.steered.follow_agents()
        return self.steered.thresholds().reshape(self.point.space.shape)

    def dissatisfied(self) -> np.ndarray:
        """Return by cell whether such an agent lives there."""
        return (self.steered.color > VACANT) & (self.steered.stepper.sight().satisfied == 0)

    def own_variables(self) -> Own:
        """Return copies of what updates have recorded, kept and set."""
        self.steered.follow_agents()
        return {key: values.copy() for key, values in self.steered.present.items() if kind_of(key).time}

    @property
    def may_stall(self) -> bool:
        return not self.steered.update and not self.point.is_open

    def record(self) -> np.ndarray:
        """The recorded measures, as they are now."""
        self.steered.stepper.record(0, looks_for_stalls=self.may_stall)
        return self.steered.batch.records[0, 0]

    def is_stuck(self) -> bool:
        """Whether the steps so far have shown that nobody can move. That costs nothing to ask."""
        return bool(self.steered.stepper.progress["stall_step"] != NONE)

    def has_stalled(self) -> bool:
        self.record()
        return self.is_stuck() and not self.pending

    def settings(self, **given: Any) -> Settings:
        brought = {name: getattr(self.point, name) for name in (*GRID_SETTINGS, "groups", "city")}
        if self.point.mask and self.point.mask.agents:
            brought["observed"] = self.point.mask.color
        return Settings.over(self.point.space.shape, brought, given)

    def run_toward(self, end: int) -> bool:
        """Take a few steps, and the changes that lie before them. Returns whether it is there."""
        with as_users_error():
            self.steered.update_if_due()  # It is still due after a failure, or after Ctrl-C.
            if self.time < end:
                self.make_due_change()
            self.steered.take_turns(self.steered.next_update(min([end, *self.pending])), self.may_stall)
            self.steered.update_if_due()
        return self.time == end

    def apply(self, function: Any, parameters: Mapping[str, Any]) -> None:
        if not callable(function):
            with about("apply"):
                function = parse_update(function).call
        with as_users_error():
            self.steered.apply(function, parameters, getattr(function, "__name__", "own"))

    def make_due_change(self) -> None:
        """One that is refused stays planned."""
        if self.time in self.pending:
            with warnings.catch_warnings(action="ignore"):  # they were given when the options were
                self.change(self.pending[self.time])
            del self.pending[self.time]

    def set(self, given: Mapping[str, Any]) -> None:
        with suppress(UserError):  # These options may be the very ones that the planned change lacks.
            self.make_due_change()
        self.change(given)

    def change(self, given: Mapping[str, Any]) -> None:
        options = {name: value for name, value in given.items() if value is not None}
        seed = parse_single("seed", options.pop("seed", self.seed))
        number = parse_single("replica", options.pop("replica", self.number), POSITION)
        names = [*self.spec.get("parameters", ()), *getattr(self.steered.update, "parameters", ())]
        if parameters := {name: options.pop(name) for name in names if name in options and not is_taken(name)}:
            options["parameters"] = parameters | dict(options.get("parameters", {}))
        check_changeable(options := model_options(options))
        spec, point, _ = one_point(self.spec, options)
        changed = (
            key for name, value in options.items() for key, _ in values_by_key(resolve(name) or name, value, Path())
        )

        self.steered.batch.places[0, 1] = number
        self.steered.change(self.setup(point, seed, self.time, tuple(changed)))
        self.spec, self.point, self.seed, self.number = spec, point, seed, number

    def copy(self) -> "LiveReplica":
        branch = object.__new__(LiveReplica)
        vars(branch).update(vars(self), pending=dict(self.pending))
        branch.take_up(self.copied_batch(), self.time)
        return branch

    def copied_batch(self) -> Batch:
        self.steered.leave_in_batch()
        batch = Batch.joined([self.steered.batch])
        batch.setups = {0: self.steered.planned}
        batch.own[0] = {key: values.copy() for key, values in batch.own[0].items()}
        return batch

    def as_grid(self) -> Grid:
        color, classes = (np.atleast_2d(self.field(name)) for name in ("color", "tolerance_class"))
        return replace(
            make_grid(color, classes, list(self.point.classes)),
            source=f"a live model, seed {self.seed}, replica {self.number}, step {self.time}",
            settings={name: getattr(self.point, name) for name in ALWAYS_STORED},
            groups=self.point.groups,
            knows_its_groups=True,
        )

    def as_dataset(self) -> Any:
        import xarray as xr

        with warnings.catch_warnings(action="ignore"):  # they were given when the options were
            plan = make_plan(self.spec)
        points, fields = plan.points, {}
        for name, field in held_fields(self.point.track).items():
            dtype = VARIABLES[name].fitted_type(classes=limits.CLASSES, cells=self.point.cells)
            fields[name] = self.point.space.dimensions, field.as_stored(self.field(name), self.field("color"), dtype)
        attributes = column_attributes(points)
        columns = {
            name: xr.Variable((), column[0], attributes.get(name)) for name, column in point_columns(points).items()
        }
        columns |= {name: columns[stored] for name, stored in DATASETS.items()}
        columns["city"].encoding[CITIES] = Cities.of(points.cities)
        about_it = {"thresholds": ("class", points.thresholds()[0]), "replica": self.number, "snapshot_step": self.time}
        was_observed = self.point.mask and self.point.mask.agents  # the spec holds that population, and maps
        needs_the_spec = was_observed or any(key.declared.is_recent for key in points.keys)
        about_the_run = {"spec": plan.toml} if needs_the_spec or self.steered.was_steered else {}
        own, space = self.own_variables(), self.point.space
        for key, values in own.items():
            values = values.reshape(space.shape) if kind_of(key).shape == CELLS else values
            fields[name_of(key)] = dimensions_of(key, space, 1 + values.ndim)[1:], values
        if self.steered.was_steered:
            about_the_run[LISTED] = json.dumps(sorted(own))
        if self.steered.was_steered and self.first_color is not None:
            fields[FIRST_COLOR] = space.dimensions, self.first_color.copy()
        return xr.Dataset(fields, columns | about_it, about_the_run)

    def __getstate__(self) -> dict[str, Any]:
        """A utility's function travels beside its table, which serves alone where the function cannot."""
        state = {name: value for name, value in vars(self).items() if name != "steered"}
        state["stepper"] = Stepper(self.copied_batch(), self.time)
        functions = {
            str(key): self.spec[key] for key in keys_among(self.spec, "utility") if holds_a_function(self.spec[key])
        }
        if functions:
            state["spec"] = self.spec | {key: utility_as_table(self.point.own_value(key)) for key in functions}
            with suppress(Exception):  # They may hold anything.
                state["functions"] = cloudpickle.dumps(functions)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The arrays may arrive read-only, and the setup may be another release's, so both are made anew."""
        vars(self).update({name: value for name, value in state.items() if name not in NOT_KEPT})
        self.point = upgraded_point(self.point)
        self.first_point = upgraded_point(self.first_point)
        self.spec = with_city(self.spec, self.point)
        with suppress(Exception):  # There may be none, or they may need a module that is not here.
            if "function" in state:  # Earlier releases had one for all groups.
                self.spec = self.spec | {"utility": cloudpickle.loads(state["function"])}
            else:
                self.spec = self.spec | cloudpickle.loads(state["functions"])
        stored, time = state["stepper"].batch, state["stepper"].time
        batch = self.blank(time)
        for name in vars(stored).keys() & STATE_ARRAYS:  # Earlier releases had fewer, and narrower ones.
            values = getattr(stored, name)
            getattr(batch, name)[*map(slice, values.shape)] = values
        if not getattr(stored, "origin", np.zeros(0)).size:
            batch.origin[:] = origins(batch.color)
        batch.own[:] = getattr(stored, "own", None)
        batch.progress["measured_step"] = NONE
        self.take_up(batch, time)


@contextmanager
def as_users_error() -> Iterator[None]:
    """A live model has no saved work, and can go on after it."""
    try:
        yield
    except SteeringError as error:
        raise UserError(error.cause, error.fix) from error.__cause__


def model_options(options: Mapping[str, Any]) -> dict[str, Any]:
    known = known_keys(options)
    if of_sweeps := [
        name for name in known if name not in (*BLOCK_KEYS, *UPDATE_OPTIONS) and not key_of(name).is_model_option
    ]:
        raise UserError(f"{of_sweeps[0]} belongs to a sweep", "Leave it out. A model goes on with step().")
    return known


def one_point(spec: Spec, options: Spec) -> tuple[Spec, Point, dict[int, Spec]]:
    """The spec with these options in it, its point at the start, and its changes by step."""
    plan = make_plan(spec, options, Files(read_snapshot=snapshot_grid))
    if len(plan.points) > 1:
        if plan.points.has_scenarios:
            raise UserError("scenarios belong to a sweep", "Give a model its changes with `change`.")
        varied = [*plan.points.varied, "the design"][0]
        raise UserError(f"{varied} has several values", "Give a model one, or run a sweep.")
    warn_of_doubts(plan.points)
    table, point = plan.as_table(), plan.points[0]
    changes = changes_by_step(plan.of_point(0).as_table()["change"]) if point.changes else {}
    table.pop("change", None)
    if plan.update:  # A spec that is not stored holds the function itself.
        table["update"] = plan.update
    # A function is called again for new thresholds, new parameters or a new window.
    table |= {
        key: given
        for key, given in (utilities_given(spec) | utilities_given(options)).items()
        if holds_a_function(given)
    }
    return with_city(table, point), replace(point, changes=()), changes


def point_of_sweep(path: Path, number: Any) -> tuple[Spec, Any]:
    """Its spec, and the sweep's seed."""
    with open_result(path) as file:
        header = Header.of_file(file)
    check_streams(path, header.stream_version)
    plan = header.plan.of_point(parse_single("point", number, whole(0, len(header.plan.points) - 1)))
    spec = {name: value for name, value in plan.as_table().items() if name not in RUN_OPTIONS.keys() - UPDATE_OPTIONS}
    return with_city(spec, plan.points[0]), plan.seed


def with_city(spec: Spec, point: Point) -> Spec:
    """A spec that is not stored holds the city itself, in place of its digest."""
    return spec | {"city": point.city} if point.city else spec


def utilities_given(spec: Spec) -> Spec:
    """Return them by their keys, as they were given."""
    pairs = (pair for name in keys_among(spec, "utility") for pair in values_by_key(name, spec[name], Path()))
    return {str(key): given for key, given in pairs}


def holds_a_function(utility: Any) -> bool:
    if isinstance(utility, dict):
        utility = list(utility.values())
    items = utility if isinstance(utility, list) else [utility]
    return any(map(callable, items))
