"""What an update sees of a replica, and can do to it."""

import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.declarations.options import MEASURING_OPTIONS
from schelling_gpu.declarations.own_variables import LAST_HOME, PER_AGENT, PER_HOME, RECORD, THRESHOLDS, start_key
from schelling_gpu.errors import UserError
from schelling_gpu.model.streams import OfUpdate
from schelling_gpu.steering import checks

if TYPE_CHECKING:
    from schelling_gpu.steering.residents import Residents

WHAT_IS_WRITABLE = (
    "Only the arrays of per_agent and per_home can be written, and the thresholds under threshold_steps. "
    "To change who lives where, call remove and add."
)


class Shown(NamedTuple):
    """A copy that an update has asked for. It needs to be kept true only while the update holds a view of it."""

    held: "weakref.ref[np.ndarray]"
    values_of: Callable[[], np.ndarray]

    def refresh(self) -> None:
        if (values := self.held()) is not None:
            values[...] = self.values_of()


class State:
    """A replica between two steps, as your update gets it.

    Its arrays have the shape of the space. They stay true after `remove` and `add`, and hold only during the call.
    What you write for a resident where nobody lives is ignored.

    Examples
    --------
    >>> def leave_if_unhappy(state):
    ...     state.remove((state.color > 0) & ~state.satisfied)
    >>> sg.Model(tolerance=0.5, size=10, seed=1).apply(leave_if_unhappy).color.shape
    (10, 10)
    """

    __slots__ = ("_generator", "_open_residents", "_shown", "_writable")

    def __init__(self, residents: "Residents") -> None:
        self._open_residents: Residents | None = residents
        self._shown: dict[str, Shown] = {}
        self._writable: dict[str, np.ndarray] = {}  # by the key of an own variable
        self._generator: np.random.Generator | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__slots__ or name == "thresholds":
            super().__setattr__(name, value)
        elif hasattr(State, name):
            raise UserError(f"state.{name} is read-only", WHAT_IS_WRITABLE)
        else:
            raise UserError(f"a state keeps no attribute {name}", "Use per_agent, per_home, record or set.")

    @property
    def _residents(self) -> "Residents":
        if self._open_residents is None:
            raise UserError("this state is from a call that has ended", "Use the state that each call gets.")
        return self._open_residents

    def _show(self, name: str, values_of: Callable[[], np.ndarray]) -> np.ndarray:
        """Return a read-only view of a copy, which `_refresh` keeps true."""
        values = self._shown[name].held() if name in self._shown else None
        if values is None:
            values = np.array(values_of())
            self._shown[name] = Shown(weakref.ref(values), values_of)
        view = values.reshape(self._residents.space.shape)
        view.flags.writeable = False
        return view

    def _refresh(self) -> None:
        for shown in self._shown.values():
            shown.refresh()

    def _lend(self, key: str) -> np.ndarray:
        residents = self._residents
        if key not in self._writable:
            self._writable[key] = residents.present[key].reshape(residents.space.shape)
        return self._writable[key]

    def _close(self) -> list[str]:
        """Return the keys of the arrays that were lent. A later write to one of them raises."""
        self._open_residents = None
        self._shown.clear()  # They refer to this state, so its arrays would wait for the garbage collector.
        for array in self._writable.values():
            array.flags.writeable = False
        return list(self._writable)

    @property
    def step(self) -> int:
        """The step just taken."""
        return self._residents.time

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' names. The first has the color 1."""
        return self._residents.point.names

    @property
    def color(self) -> np.ndarray:
        """0 vacant, from 1 the groups, −2 outside."""
        return self._show("color", lambda: self._residents.color)

    @property
    def area(self) -> np.ndarray:
        """The row of each home's area, or on a grid the number of its tract of 5×5 cells."""
        areas = self._residents.space.areas(MEASURING_OPTIONS["tract"].default)[0]
        if areas is None:
            raise UserError("this city is a network without areas", "Make one from census areas.")
        return self._show("area", lambda: areas)

    @property
    def friends(self) -> np.ndarray:
        """Each resident's friends, and 0 without one. Under attitudes they are floats."""
        return self._show("friends", self._residents.friends)

    @property
    def neighbors(self) -> np.ndarray:
        """The agents that are seen from each home, vacant or not."""
        return self._show("neighbors", self._residents.neighbors)

    @property
    def satisfied(self) -> np.ndarray:
        """Whether a satisfied agent lives there, by the thresholds as they stand when you ask."""
        if "satisfied" in self._shown:
            self._shown["satisfied"].refresh()
        return self._show("satisfied", self._residents.satisfied)

    @property
    def moved(self) -> np.ndarray:
        """Whether the resident had another home, or none, when the last update ended, or at the start."""
        residents = self._residents
        homes = residents.belongings.homes
        return self._show("moved", lambda: (residents.present[LAST_HOME] != homes) & (residents.color > VACANT))

    @property
    def thresholds(self) -> np.ndarray:
        """Each resident's threshold, and NaN without one. It is writable under `threshold_steps`."""
        if THRESHOLDS in self._residents.present:
            return self._lend(THRESHOLDS)
        return self._show("thresholds", self._residents.thresholds)

    @thresholds.setter
    def thresholds(self, values: Any) -> None:
        if THRESHOLDS not in self._residents.present:
            raise UserError("state.thresholds is read-only", "To write them, give threshold_steps, such as 240.")
        if values is not self.thresholds:  # as it is after +=
            self._residents.present[THRESHOLDS][:] = checks.by_cell("state.thresholds", values, self._residents.space)

    @property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend only on the replica and the step, so that scenarios share them."""
        seed = self._residents.draw(OfUpdate.GENERATOR)
        self._generator = self._generator or np.random.Generator(np.random.PCG64(seed))
        return self._generator

    def per_agent(self, name: str, start: float = 0) -> np.ndarray:
        """Give a writable array of floats that moves with the agents. Snapshots hold it under its name.

        Parameters
        ----------
        name
            Any that no option or dataset has.
        start
            What each agent has at first, and what a newcomer gets.

        Returns
        -------
        numpy.ndarray
            NaN where nobody lives.

        Examples
        --------
        >>> def count_moves(state):
        ...     state.per_agent("own_moves")[state.moved] += 1
        >>> model = sg.Model(tolerance=0, m=0, density=1, update=count_moves).step(3)
        >>> float(model.to_dataset()["own_moves"].max())
        0.0
        """
        key, first = f"{PER_AGENT}.{name}", checks.as_floats(f"the start of {name}", start)
        if first.ndim:
            raise UserError(f"the start of {name} is an array", "Give one number, which newcomers get too.")
        self._residents.begin_array(key, name, first)
        self._residents.present[start_key(key)] = first
        return self._lend(key)

    def per_home(self, name: str, start: Any = 0) -> np.ndarray:
        """Give a writable array of floats that stays with the homes. Snapshots hold it under its name.

        Parameters
        ----------
        name
            Any that no option or dataset has.
        start
            What the homes have at first: a number, or an array.

        Returns
        -------
        numpy.ndarray
            With a number for each home.

        Examples
        --------
        >>> def age(state):
        ...     state.per_home("wear", start=1)[:] += 1
        >>> float(sg.Model(tolerance=0.3, update=age).step(3).to_dataset()["wear"].min())
        4.0
        """
        key = f"{PER_HOME}.{name}"
        self._residents.begin_array(key, name, checks.by_cell(f"the start of {name}", start, self._residents.space))
        return self._lend(key)

    def remove(self, where: Any) -> None:
        """Let some agents leave the city.

        Parameters
        ----------
        where
            A mask, of which only the homes with a resident count. Or the homes' numbers, counted row by row.

        Examples
        --------
        >>> int(sg.Model(tolerance=0.3).apply(lambda state: state.remove(state.color == 2)).color.max())
        1
        """
        residents = self._residents
        homes, is_a_mask = checks.homes_in(where, residents.space)
        has_resident = residents.color[homes] > VACANT
        if not is_a_mask and not has_resident.all():
            home = checks.name_home(homes[~has_resident][0], residents.space)
            raise UserError(f"remove: nobody lives at {home}", "Name only homes with a resident, or give a mask.")
        if has_resident.any():
            residents.remove(np.sort(homes[has_resident]))
            self._refresh()

    def add(self, group: str | int, count: int | None = None, where: Any = None) -> np.ndarray:
        """Let newcomers enter the city. Each draws its threshold from its group's distribution.

        Parameters
        ----------
        group
            Its name or its color.
        count
            So many come one at a time, and choose among the vacancies as the newcomers of an open city do.
        where
            In place of `count`: the vacancies that they take, as a mask or by their numbers.

        Returns
        -------
        numpy.ndarray
            The numbers of their homes, counted row by row.

        Examples
        --------
        >>> model = sg.Model(tolerance=0.3, size=10, density=0.5).apply(lambda state: state.add("green", 7))
        >>> int((model.color == 2).sum())
        32
        """
        residents, homes = self._residents, None
        number = checks.group_in(group, self.groups)
        if (count is None) == (where is None):
            raise UserError("add takes either a count or the vacancies where", "Give one of the two.")
        if where is not None:
            homes = checks.homes_in(where, residents.space)[0]
            if (taken := homes[residents.color[homes] != VACANT]).size:
                home = checks.name_home(taken[0], residents.space)
                what = "is occupied" if residents.color[taken[0]] > VACANT else "lies outside the city"
                raise UserError(
                    f"add: the home at {home} {what}", "Give only vacancies, or remove the residents first."
                )
        count = checks.count_in(count, residents.vacancy_count()) if homes is None else len(homes)
        if not count:
            return np.zeros(0, np.int64)
        homes = residents.add(number, count, homes)
        self._refresh()
        return homes

    def set(self, **options: Any) -> None:
        """Change some options from now on, until a planned change gives them another value.

        Parameters
        ----------
        **options
            `price`, `value`, `income` or `temperature`, as `Model.set` takes them.

        Examples
        --------
        >>> model = sg.Model(tolerance=0, income=1).apply(lambda state: state.set(price=2))
        >>> model.measure()["dissatisfied"]
        2450
        """
        self._residents.set(options)
        self._refresh()

    def record(self, /, **values: Any) -> None:
        """Keep numbers over time. Each is a variable along `step`, with the latest value, and NaN before the first.

        Parameters
        ----------
        **values
            Numbers, or arrays whose shape stays the same.

        Examples
        --------
        >>> model = sg.Model(tolerance=0.3, update=lambda state: state.record(twice=2 * state.step)).step(4)
        >>> float(model.to_dataset()["twice"])
        8.0
        """
        residents = self._residents
        for name, given in values.items():
            key, array = f"{RECORD}.{name}", checks.as_floats(f"the record {name}", given)
            if key not in residents.present:
                checks.check_new_name(name, residents.present, residents.point)
            elif array.shape != residents.present[key].shape:
                cause = f"the record {name} has the shape {array.shape}, and had {residents.present[key].shape}"
                raise UserError(cause, "Give it one shape throughout, as with the minlength of np.bincount.")
            if not array.size:
                raise UserError(f"the record {name} is empty", "Give it at least one number.")
            residents.present[key] = array
