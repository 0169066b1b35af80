"""The public face of a live replica, which several threads may share."""

import io
import threading
import warnings
from collections.abc import Callable
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar, Unpack, cast

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.keys import resolve
from schelling_gpu.declarations.keywords import ModelKeywords, with_keywords
from schelling_gpu.declarations.measures import COLUMNS
from schelling_gpu.declarations.options import (
    ALIASES,
    BLOCK_OPTIONS,
    LIVE_OPTIONS,
    SETTLED_AT_THE_START,
    STEP,
    STREAM_OPTIONS,
    UPDATE_OPTIONS,
)
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.live.replica import LiveReplica
from schelling_gpu.model.grid import Grid

if TYPE_CHECKING:
    import xarray as xr

Method = TypeVar("Method", bound=Callable[..., Any])
REFUSED_ATTRIBUTES = (*(name for name, option in BLOCK_OPTIONS.items() if option.since <= 4), *STREAM_OPTIONS)


class Access:
    """A lock whose holder may take it again. A thread that steps lets those who wait go first."""

    def __init__(self) -> None:
        self.lock, self.door = threading.RLock(), threading.Lock()

    def __enter__(self) -> None:
        if not self.lock.acquire(blocking=False):
            with self.door:
                self.lock.acquire()

    def __exit__(self, *error: object) -> None:
        self.lock.release()

    def let_others_in(self) -> None:
        with self.door:
            pass


class NoSuchAttribute(UserError, AttributeError):
    """As for any attribute that cannot be read or assigned to."""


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
        self._hold(LiveReplica(options, seed, replica))

    def _hold(self, live: LiveReplica) -> Self:
        self._live, self._access, self._stepping = live, Access(), threading.Lock()
        return self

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
            Model options that override the point's. If the sweep had an update, give it again as `update`.

        Returns
        -------
        Model
            Without another seed or other options, it takes that replica's very steps, and makes its changes.

        Examples
        --------
        >>> bool((sg.Model.from_sweep("study.h5", 4, 1).step(200).color == data["color"][4, 1, -1]).all())
        True
        """
        return object.__new__(cls)._hold(LiveReplica(options, seed, replica, (Path(path).expanduser(), point)))

    @property
    def seed(self) -> int:
        """The seed that was given or drawn."""
        return self._live.seed

    @property
    @between_steps
    def time(self) -> int:
        """The steps taken so far."""
        return self._live.time

    @property
    @between_steps
    def stalled(self) -> bool:
        """Whether nobody can move any more, and no change is still to come."""
        return self._live.has_stalled()

    @property
    @between_steps
    def color(self) -> np.ndarray:
        """A copy of the grid: 0 vacant, from 1 the groups, −2 outside. In a city it is by home."""
        return self._live.field("color")

    @property
    @between_steps
    def thresholds(self) -> np.ndarray:
        """Each agent's threshold, and NaN in the other cells."""
        return self._live.thresholds()

    @property
    @between_steps
    def origin(self) -> np.ndarray:
        """With `track=True`: the number of the home in which each resident lived at step 0, and else −1."""
        if not self._live.point.track:
            raise NoSuchAttribute("this model does not track its agents", "Make it with track=True.")
        return self._live.field("origin")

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
                    is_there = self._live.run_toward(end)
        return self

    @between_steps
    def measure(
        self,
        *,
        tract: int | None = None,
        join: str | None = None,
        scales: Any = None,
        bounds: Any = None,
        merge: Any = None,
        functions: Any = None,
    ) -> dict[str, float]:
        """Measure the present pattern under the model's own settings.

        Parameters
        ----------
        tract, join, scales, bounds, merge, functions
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
        from schelling_gpu.analysis.measuring.measure import measure_grid, named

        settings = self._live.settings(tract=tract, join=join, scales=scales, bounds=bounds, merge=merge)
        record = self._live.record()
        counts = {name: int(record[COLUMNS[name]]) for name in ("moves", "dissatisfied")}
        return measure_grid(self._live.as_grid(), settings, None, named(functions)) | counts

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
            Any model option but those that settle who lives where, and any parameter of its utility or update.

        Returns
        -------
        Model
            This one.

        Examples
        --------
        >>> float(sg.Model(tolerance=0.3, density=1).set(tolerance=0.5).thresholds.max())
        0.5
        """
        self._live.set({**options, "seed": seed, "replica": replica})
        return self

    @between_steps
    def apply(self, function: Any, /, **parameters: Any) -> Self:
        """Call a function of yours on the model's `State`, once and now.

        A replica of a sweep with an update is exactly the loop `model.step(update_every).apply(update)`. If the
        function fails, the model is as it was before.

        Parameters
        ----------
        function
            It takes the state first.
        **parameters
            Its other arguments.

        Returns
        -------
        Model
            This one.

        Examples
        --------
        >>> def soften(state, by):
        ...     state.thresholds -= by
        >>> model = sg.Model(tolerance=0.5, density=1, threshold_steps=100).step().apply(soften, by=0.25)
        >>> float(model.thresholds.max())
        0.25
        """
        self._live.apply(function, parameters)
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
        return branch._hold(self._live.copy())

    __copy__ = copy

    def __deepcopy__(self, memo: Any) -> Self:
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self.copy()).items() if name not in ("_access", "_stepping")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_live" not in state:  # earlier releases kept its parts here
            parts = {name: state.pop(f"_{name}") for name in ("seed", "spec", "point", "first_point", "stepper")}
            parts |= {"number": state.pop("_replica"), "function": state.pop("function", None), "pending": {}}
            state["_live"] = object.__new__(LiveReplica)
            state["_live"].__setstate__(parts)
        vars(self).update(state)
        self._hold(self._live)

    @between_steps
    def _as_grid(self) -> Grid:
        """For `initial=`, whose parser lies below this module."""
        return self._live.as_grid()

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
        return self._live.as_dataset()

    def __setattr__(self, name: str, value: Any) -> None:
        option = ALIASES.get(name, name)
        fix = f"Call set({name}=...) on the model."
        if option in SETTLED_AT_THE_START:
            fix = f"Make a new model with {name}=..."
        parameters = self._live.spec.get("parameters", ()) if "_live" in vars(self) else ()
        if name in parameters or option in REFUSED_ATTRIBUTES or name.startswith("f_"):
            raise NoSuchAttribute(f"assigning to {name} would change nothing", fix)
        # A user's program may keep data of its own under a recent option's name.
        if (key := resolve(name)) and (key.is_model_option or key in UPDATE_OPTIONS):
            warnings.warn(f"assigning to {name} does not change the model. {fix}", stacklevel=2)
        super().__setattr__(name, value)

    def _repr_png_(self) -> bytes:
        from schelling_gpu.plots.animation import draw_frame

        draw_frame(self.to_dataset()).save(picture := io.BytesIO(), "PNG")
        return picture.getvalue()

    def __repr__(self) -> str:
        live = self._live
        return f"<Model of {live.point.space.extent}, seed {live.seed}, replica {live.number}, at step {self.time:,}>"
