"""One agent leaves, or one settles. The views and the agents' alarms stay current, but not what vacancies offer."""

from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import LINKED, Float64s, Int32s, Int64s, Struct
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.margins import never, reset_alarms
from schelling_gpu.backends.cpu.step.space import arrive, leave
from schelling_gpu.backends.cpu.step.views import group_at
from schelling_gpu.backends.cpu.step.watchlist import review, unwatch
from schelling_gpu.declarations.fields import NO_ORIGIN, VACANT
from schelling_gpu.model.migration import FIRST_MARK, MIGRATION


class Migration(Struct):
    engine: Annotated[Engine, LINKED]
    terms: Annotated[Any, numba.from_dtype(MIGRATION)]
    sizes: Int64s  # by group, as is the next
    remainders: Float64s  # of the targets of growth
    vacancy_count: int = 0  # The engine's own is a constant to it, which only Python may change.
    last_seen: Int64s  # by slot: the search that drew it last
    search: int = 0
    homes: Int32s  # of the newcomers of this call

    budget: int  # the work after which a call returns
    # The addresses of entry points.
    take_step: int
    migrate: int
    reassess: int


def make_migration(engine: Engine, terms: np.ndarray, **fields: Any) -> Migration:
    homes = int(terms["homes"][0])
    room = {"last_seen": np.zeros(homes, np.int64), "homes": np.empty(homes, np.int32)}
    return Migration(engine.variant, 1, engine=engine, terms=terms, **room, **fields)


@inlined
def head_count(migration: Migration) -> int:
    agents = 0
    for group in range(migration.engine.space.groups):
        agents += migration.sizes[group]
    return agents


@inlined
def silence_vacancies(engine: Engine) -> None:
    """All of them are assessed anew afterwards."""
    for plane in range(engine.space.planes):
        engine.space.vacancy_alarms[plane] = never(engine.space)


@called
def depart(migration: Migration, home: int) -> None:
    """Its home joins the end of the list of vacancies."""
    engine = migration.engine
    space = engine.space
    group = group_at(space, home)
    migration.sizes[group] -= 1
    engine.offers.vacancies[migration.vacancy_count] = home
    migration.vacancy_count += 1
    if space.tracks:
        space.origin[home] = NO_ORIGIN
    if not engine.is_watching:
        leave(space, home, group, False, None)
        return
    ringing = leave(space, home, group, False, engine.preferences.bar)
    unwatch(engine.watchlist, home)
    reset_alarms(space, home, True)
    review_ringing(engine, ringing)


@called
def settle(migration: Migration, home: int, group: int, rank: int) -> None:
    """The home must have left the list of vacancies. `rank` is that of the newcomer's threshold."""
    engine = migration.engine
    space, tolerance_class = engine.space, migration.terms.class_of_rank[rank]
    migration.sizes[group] += 1
    if space.tracks:
        space.origin[home] = FIRST_MARK - rank
    if not engine.is_watching:
        arrive(space, home, group, tolerance_class, None, 0)
        return
    ringing = arrive(space, home, group, tolerance_class, engine.preferences.bar, 0)
    reset_alarms(space, home, False)
    review(engine.watchlist, engine.preferences, space, home)
    review_ringing(engine, ringing)


@inlined
def review_ringing(engine: Engine, ringing: int) -> None:
    space = engine.space
    for index in range(ringing):
        if space.color[space.ringing[index]] > VACANT:
            review(engine.watchlist, engine.preferences, space, space.ringing[index])
