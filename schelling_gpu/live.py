"""One replica to step, look at and change by hand. It runs on the CPU engine."""

import io
import secrets
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar, Unpack, cast

import cloudpickle
import numpy as np

from schelling_gpu import limits
from schelling_gpu.analysis.settings import GRID_SETTINGS, Settings
from schelling_gpu.backends.cpu.start import start
from schelling_gpu.backends.cpu.stepper import Access, Stepper
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.declarations.keywords import ModelKeywords, with_keywords
from schelling_gpu.declarations.measures import COLUMNS
from schelling_gpu.declarations.options import (
    ALIASES,
    BLOCK_OPTIONS,
    FROM_GRID,
    GRID_OPTIONS,
    LIVE_OPTIONS,
    MODEL_OPTIONS,
    POSITION,
    RUN_OPTIONS,
    STEP,
    is_group_threshold,
    whole,
)
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.grids import make_grid
from schelling_gpu.inputs.starts import Files
from schelling_gpu.inputs.utility_files import utility_as_table
from schelling_gpu.model import streams
from schelling_gpu.model.batch import STATE_ARRAYS, Batch
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.initial import initial_pattern
from schelling_gpu.model.point import Point
from schelling_gpu.model.rules import make_setup
from schelling_gpu.model.schedule import NONE
from schelling_gpu.plan.layers import BLOCK_KEYS
from schelling_gpu.plan.near_misses import warn_of_near_misses
from schelling_gpu.plan.plan import make_plan
from schelling_gpu.runner.resume import SEED_BITS
from schelling_gpu.space.storage import CITIES, Cities
from schelling_gpu.store.header import Header, check_streams
from schelling_gpu.store.layout import column_attributes, point_columns
from schelling_gpu.store.snapshots import snapshot_grid
from schelling_gpu.store.views import open_result
from schelling_gpu.values.options import known_keys, parse_single

if TYPE_CHECKING:
    import xarray as xr

SETTLED_AT_THE_START = (*FROM_GRID, "initial", "mask", "groups", "city", "model", "design", *GRID_OPTIONS)
Method = TypeVar("Method", bound=Callable[..., Any])


class NotSettable(UserError, AttributeError):
    """As for any attribute that cannot be assigned to."""


def between_steps(method: Method) -> Method:
    """While one thread steps a model, another may look at it or change it, but only between two steps."""

    @wraps(method)
    def locked(model: "Model", *arguments: Any, **options: Any) -> Any:
        with model._access:
            return method(model, *arguments, **options)

    return cast(Method, locked)


@with_keywords(LIVE_OPTIONS)
class Model:
    """One replica to step, look at and change by hand. It runs on the CPU.

    It takes any model option, each with one value. Until `set` is called, it equals that replica of a sweep bit for
    bit.

    Parameters
    ----------
    seed
        The seed of all random numbers. One is drawn by default.
    replica
        The replica's number.
    {options}

    Examples
    --------
    >>> model = sg.Model(f1="3/24", f2="1/2", size=20, seed=1, replica=2).step(200)
    >>> bool((model.color == sg.select(data, f1="3/24", f2="1/2")["color"][2, -1]).all())
    True
    """

    def __init__(self, *, seed: int | None = None, replica: int = 0, **options: Unpack[ModelKeywords]) -> None:
        self._begin({}, seed, replica, options)

    def _begin(self, spec: dict[str, Any], seed: int | None, replica: int, options: Mapping[str, Any]) -> None:
        self._seed = secrets.randbits(SEED_BITS) if seed is None else parse_single("seed", seed)
        self._replica = parse_single("replica", replica, POSITION)
        self._spec, self._point = one_point(spec, model_options(options))
        self._first_point = self._point  # the random streams stay with it
        self._take_up(start(self._blank(self._point)), 0)

    @classmethod
    def from_sweep(
        cls, path: str | PathLike[str], point: int = 0, replica: int = 0, *, seed: int | None = None, **options: Any
    ) -> Self:
        """Make one replica of a sweep, at step 0.

        Parameters
        ----------
        path
            The result file, which may be unfinished.
        point, replica
            Their numbers.
        seed
            Another than the sweep's.
        **options
            Model options that override the point's.

        Returns
        -------
        Model
            Without another seed or other options, it takes that replica's very steps.

        Examples
        --------
        >>> bool((sg.Model.from_sweep("study.h5", 4, 1).step(200).color == data["color"][4, 1, -1]).all())
        True
        """
        spec, its_seed = point_of_sweep(Path(path).expanduser(), point)
        model = object.__new__(cls)
        model._begin(spec, its_seed if seed is None else seed, replica, options)
        return model

    def _take_up(self, batch: Batch, time: int) -> None:
        self._stepper, self._access, self._stepping = Stepper(batch, time), Access(), threading.Lock()

    def _blank(self, point: Point) -> Batch:
        places = np.array([[0, self._replica]])
        return Batch.blank({0: make_setup(point, self._seed)}, places, Stepper.SCHEDULE, len(point.thresholds))

    @property
    def seed(self) -> int:
        """The seed that was given or drawn."""
        return self._seed

    @property
    @between_steps
    def time(self) -> int:
        """The steps taken so far."""
        return self._stepper.time

    @property
    @between_steps
    def stalled(self) -> bool:
        """Whether nobody can move any more."""
        return bool(self._stepper.recorded().progress["stall_step"][0] != NONE)

    @property
    @between_steps
    def color(self) -> np.ndarray:
        """A copy of the grid: 0 vacant, from 1 the groups, −2 outside. In a city it is by home."""
        return self._stepper.batch.color.reshape(self._shape).copy()

    @property
    @between_steps
    def thresholds(self) -> np.ndarray:
        """Each agent's threshold, and NaN in the other cells."""
        return np.where(self.color > VACANT, np.array(self._point.thresholds, float)[self._classes], np.nan)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._point.space.shape

    @property
    def _classes(self) -> np.ndarray:
        return self._stepper.batch.tolerance_class.reshape(self._shape)

    def step(self, steps: int = 1) -> Self:
        """Take some steps.

        After Ctrl-C the model stands at a whole step, and can go on. Other threads may look at it meanwhile.

        Parameters
        ----------
        steps
            How many.

        Returns
        -------
        Model
            This one.

        Examples
        --------
        >>> sg.Model(tolerance=0.3).step(10).step().time
        11
        """
        if type(steps) is not int or steps < 0:
            steps = parse_single("steps", steps, STEP)
        with self._stepping:
            if (end := self.time + steps) > limits.STEPS:
                raise UserError(f"a model takes at most {limits.STEPS:,} steps in all", "Take fewer.")
            is_there = False
            while not is_there:
                self._access.let_others_in()
                with self._access:
                    is_there = self._stepper.run_toward(end)
        return self

    @between_steps
    def measure(self, *, tract: int | None = None, join: str | None = None, functions: Any = None) -> dict[str, float]:
        """Measure the present pattern under the model's own settings.

        Parameters
        ----------
        tract, join, functions
            As in `schelling_gpu.measure`.

        Returns
        -------
        dict
            What that gives, and `moves` so far and the number of `dissatisfied`.

        Examples
        --------
        >>> sg.Model(tolerance=0).measure()["dissatisfied"]
        0
        """
        from schelling_gpu.analysis.measuring import measure_grid, named

        settings, record = self._settings(tract=tract, join=join), self._record()
        counts = {name: int(record[COLUMNS[name]]) for name in ("moves", "dissatisfied")}
        return measure_grid(self._as_grid(), settings, named(functions)) | counts

    def _settings(self, **given: Any) -> Settings:
        return Settings.over(
            self._shape, {name: getattr(self._point, name) for name in (*GRID_SETTINGS, "groups", "city")}, given
        )

    def _record(self) -> np.ndarray:
        """The recorded quantities, as they are now."""
        return self._stepper.recorded().records[0, 0]

    def _has_stalled(self) -> bool:
        """As far as the steps so far have shown, which costs nothing to ask."""
        return bool(self._stepper.progress["stall_step"] != NONE)

    @between_steps
    def set(self, *, seed: int | None = None, replica: int | None = None, **options: Any) -> Self:
        """Change the rule, the thresholds or the measuring from now on. Every agent stays where it is.

        New thresholds are dealt out to all agents by rank: within each group, those who had the lowest get the lowest
        new ones. So with f1=3/24, after `set(f2="1/24")` those who had 3/24 have 1/24, and all the others have 3/24.

        Parameters
        ----------
        seed, replica
            Either gives the steps to come other random numbers.
        **options
            Any model option but those that settle who lives where, and any parameter of the model's utility.

        Returns
        -------
        Model
            This one.

        Examples
        --------
        >>> float(sg.Model(tolerance=0.3, density=1).set(tolerance=0.5).thresholds.max())
        0.5
        """
        if parameters := {name: options.pop(name) for name in self._spec.get("parameters", ()) if name in options}:
            options["parameters"] = parameters | dict(options.get("parameters", {}))
        options = model_options(options)
        if settled := [name for name in options if name in SETTLED_AT_THE_START]:
            cause = f"{settled[0]} is settled when a model is made"
            raise UserError(cause, "Make a new Model, with initial= if you like.")
        spec, point = one_point(self._spec, options)
        seed = self._seed if seed is None else parse_single("seed", seed)
        replica = self._replica if replica is None else parse_single("replica", replica, POSITION)

        old, batch, key = self._stepper.batch, self._blank(point), self._first_point.replica_key(seed, replica)
        batch.color[:], batch.tolerance_class[:], batch.vacancies[:] = old.color, old.tolerance_class, old.vacancies
        if not np.array_equal(point.head_counts, self._point.head_counts):
            dealing_key = streams.draw(key, self.time, streams.Purpose.PLACEMENT, point.cells)
            batch.tolerance_class[0] = initial_pattern(replace(point, initial=self._as_grid()), dealing_key)[1]
        batch.moves_so_far[0, 0] = old.moves_so_far.sum()
        batch.progress[["key", "step", "last_move_step"]] = key, self.time, self.time
        self._stepper = Stepper(batch, self.time)
        self._spec, self._point, self._seed, self._replica = spec, point, seed, replica
        return self

    @between_steps
    def copy(self) -> Self:
        """Make a branch, which goes on with the same random numbers unless `set` gives it another seed.

        Returns
        -------
        Model
            The branch.

        Examples
        --------
        >>> model = sg.Model(tolerance=0.3)
        >>> model.copy().step(5).time, model.time
        (5, 0)
        """
        branch = object.__new__(type(self))
        vars(branch).update(vars(self))
        branch._take_up(Batch.joined([self._stepper.batch]), self.time)
        return branch

    __copy__ = copy

    def __deepcopy__(self, memo: Any) -> Self:
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        """A utility's function travels beside its table, which serves alone where the function cannot."""
        state = {name: value for name, value in vars(self.copy()).items() if name not in ("_access", "_stepping")}
        if holds_a_function(function := state["_spec"].get("utility")):
            state["_spec"] = state["_spec"] | {"utility": utility_as_table(state["_point"].utility)}
            with suppress(Exception):  # it may hold anything
                state["function"] = cloudpickle.dumps(function)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The arrays may arrive read-only, and the setup may be another release's, so both are made anew."""
        vars(self).update({name: value for name, value in state.items() if name != "function"})
        self._point, self._first_point = replace(self._point), replace(self._first_point)  # without what they cached
        if self._point.city:
            self._spec = self._spec | {"city": self._point.city}
        with suppress(Exception):  # there may be none, or it may need a module that is not here
            self._spec = self._spec | {"utility": cloudpickle.loads(state["function"])}
        batch = self._blank(self._point)
        for name in STATE_ARRAYS:
            getattr(batch, name)[...] = getattr(self._stepper.batch, name)
        batch.progress["measured_step"] = NONE
        self._take_up(batch, self._stepper.time)

    @between_steps
    def _as_grid(self) -> Grid:
        return replace(
            make_grid(np.atleast_2d(self.color), np.atleast_2d(self._classes), list(self._point.thresholds)),
            source=f"a live model, seed {self._seed}, replica {self._replica}, step {self.time}",
            settings={name: getattr(self._point, name) for name in MODEL_OPTIONS},
            groups=self._point.groups,
        )

    @between_steps
    def to_dataset(self) -> "xr.Dataset":
        """Give the present state as one snapshot of a sweep, which the pattern plots take.

        Returns
        -------
        xarray.Dataset
            The grids, with the parameters as coordinates.

        Examples
        --------
        >>> sg.Model(tolerance=0.3, size="10x12").to_dataset()["color"].shape
        (10, 12)
        """
        import xarray as xr

        with warnings.catch_warnings(action="ignore"):  # they were given when the options were
            plan = make_plan(self._spec)
        color, points = self.color, plan.points
        columns, attributes = point_columns(points), column_attributes(points)
        cells = {"color": color, "tolerance_class": np.where(color > VACANT, self._classes.astype(np.int16), -1)}
        was_observed = self._point.mask and self._point.mask.agents
        data = xr.Dataset(
            {name: (("home",) if self._point.city else ("y", "x"), values) for name, values in cells.items()},
            {name: ((), column[0], attributes.get(name)) for name, column in columns.items()}
            | {"thresholds": ("class", points.thresholds()[0]), "replica": self._replica, "snapshot_step": self.time},
            {"spec": plan.toml} if was_observed else {},  # which holds the observed population
        )
        data.variables["city"].encoding[CITIES] = Cities.of(points.cities)
        return data

    def __setattr__(self, name: str, value: Any) -> None:
        is_an_option = ALIASES.get(name, name) in (*BLOCK_OPTIONS, "seed", "replica") or is_group_threshold(name)
        if is_an_option or name in vars(self).get("_spec", {}).get("parameters", ()):
            raise NotSettable(f"assigning to {name} would change nothing", f"Call set({name}=...) on the model.")
        super().__setattr__(name, value)

    def _repr_png_(self) -> bytes:
        from schelling_gpu.plots.animation import draw_frame

        draw_frame(self.to_dataset()).save(picture := io.BytesIO(), "PNG")
        return picture.getvalue()

    def __repr__(self) -> str:
        space = self._point.space.extent
        return f"<Model of {space}, seed {self._seed}, replica {self._replica}, at step {self.time:,}>"


def model_options(options: Mapping[str, Any]) -> dict[str, Any]:
    known = known_keys(options)
    if of_sweeps := [name for name in known if name not in BLOCK_KEYS and not is_group_threshold(name)]:
        raise UserError(f"{of_sweeps[0]} belongs to a sweep", "Leave it out. A model goes on with step().")
    return known


def one_point(spec: dict[str, Any], options: dict[str, Any]) -> tuple[dict[str, Any], Point]:
    """The spec with these options in it, and its point."""
    plan = make_plan(spec, options, Files(read_snapshot=snapshot_grid))
    if len(plan.points) > 1:
        raise UserError(
            f"{[*plan.points.varied, 'the design'][0]} has several values", "Give a model one, or run a sweep."
        )
    warn_of_near_misses(plan.points)
    table, utility = plan.as_table(), (spec | options).get("utility")
    if holds_a_function(utility):  # it is called again for new thresholds, new parameters or a new window
        table["utility"] = utility
    return table | ({"city": plan.points.cities[0]} if plan.points.cities else {}), plan.points[0]


def point_of_sweep(path: Path, point: Any) -> tuple[dict[str, Any], int | None]:
    """Its spec, and the sweep's seed."""
    with open_result(path) as file:
        header = Header.of_file(file)
        check_streams(path, header.stream_version)
        plan = header.plan
    table = plan.of_point(parse_single("point", point, whole(0, len(plan.points) - 1))).as_table()
    table |= {"city": plan.points[int(point)].city} if plan.points.cities else {}
    return {name: value for name, value in table.items() if name not in RUN_OPTIONS}, plan.seed


def holds_a_function(utility: Any) -> bool:
    if isinstance(utility, dict):
        utility = list(utility.values())
    items = utility if isinstance(utility, list) else [utility]
    return any(map(callable, items))
