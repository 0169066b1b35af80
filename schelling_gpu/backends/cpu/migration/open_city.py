"""Turnover and growth, after each step's turns."""

from typing import Any

from numpy import uint64

from schelling_gpu.backends.cpu.compiler.intrinsics import below, call
from schelling_gpu.backends.cpu.compiler.jit import EntryPoint, inlined
from schelling_gpu.backends.cpu.migration.newcomers import admit_newcomers
from schelling_gpu.backends.cpu.migration.residents import Migration, depart, head_count, silence_vacancies
from schelling_gpu.backends.cpu.step.views import group_at
from schelling_gpu.backends.cpu.streams import MIGRATION, RESTLESS, open_stream, restless_gap, splitmix
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.migration import BY_THE_RULE
from schelling_gpu.model.streams import LONG_GAP, OfMigration

TURNOVER, SPARING, FALL, NEWCOMERS = map(int, OfMigration)


@EntryPoint
def take_open_steps(migration: Migration) -> None:
    """Go toward the goal. It returns when the number of agents has changed, since Python must tell the engine."""
    engine = migration.engine
    progress = engine.progress
    work_limit = progress.work + migration.budget
    while progress.step < migration.terms.goal and progress.work < work_limit and has_room(migration):
        call(migration.take_step, engine)
        call(migration.migrate, migration)
        if head_count(migration) != engine.agents:
            return
        call(migration.reassess, engine)


@EntryPoint
def migrate(migration: Migration) -> None:
    engine, terms = migration.engine, migration.terms
    progress = engine.progress
    migration.vacancy_count = terms.homes - head_count(migration)
    silence_vacancies(engine)
    if terms.manner == BY_THE_RULE:
        if not has_room(migration):
            return
        streams = open_stream(progress.key, progress.step, MIGRATION)
        move_targets(migration)
        if terms.has_turnover:
            turn_over(migration, streams)
        shrink(migration, splitmix(streams, FALL))
        terms.stream, terms.first_number = splitmix(streams, NEWCOMERS), 0
    admit_newcomers(migration)
    progress.last_move_step = progress.step  # so that it is measured anew


@inlined
def next_target(migration: Migration, group: int) -> float:
    target, terms = migration.sizes[group] + migration.remainders[group], migration.terms
    return max(0.0, target * terms.growth_numerator[group] / terms.growth_denominator[group])


@inlined
def has_room(migration: Migration) -> bool:
    """Whether the city can hold this step's growth. The terms note that."""
    agents = 0
    for group in range(migration.engine.space.groups):
        agents += int(next_target(migration, group) + 0.5)
    migration.terms.would_overfill = agents > migration.terms.homes
    return agents <= migration.terms.homes


@inlined
def move_targets(migration: Migration) -> None:
    for group in range(migration.engine.space.groups):
        target = next_target(migration, group)
        size = int(target + 0.5)
        migration.remainders[group] = target - size
        migration.terms.newcomers[group] = size - migration.sizes[group]


@inlined
def turn_over(migration: Migration, streams: Any) -> None:
    """Gaps pick cells at the highest turnover, and agents of the other groups may then be spared."""
    engine, terms = migration.engine, migration.terms
    space = engine.space
    gaps = open_stream(splitmix(streams, TURNOVER), engine.progress.step, RESTLESS)
    sparing = splitmix(streams, SPARING)
    cell = number = 0
    while True:
        gap = restless_gap(gaps, number, terms.gap_table)
        number += 1
        cell += gap
        if cell >= space.cells:
            return
        if gap == LONG_GAP:
            continue
        group = group_at(space, cell)
        if space.color[cell] > VACANT and splitmix(sparing, cell) >> uint64(1) < terms.leaving_chance[group]:
            terms.newcomers[group] += 1
            depart(migration, cell)
        cell += 1


@inlined
def shrink(migration: Migration, stream: Any) -> None:
    """Where a fall is more than the newcomers whom it cancels, agents drawn evenly leave."""
    space, terms = migration.engine.space, migration.terms
    to_leave = attempt = 0
    for group in range(space.groups):
        to_leave -= min(0, terms.newcomers[group])
    while to_leave:
        cell = below(splitmix(stream, attempt), space.cells)
        attempt += 1
        group = group_at(space, cell)
        if space.color[cell] > VACANT and terms.newcomers[group] < 0:
            terms.newcomers[group] += 1
            to_leave -= 1
            depart(migration, cell)
    migration.engine.progress.work += attempt >> 3
