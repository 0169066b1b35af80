"""Newcomers come one at a time. Each draws a group and a threshold, and chooses as an agent whose home is closed."""

from typing import Any

from numpy import uint64

from schelling_gpu import limits
from schelling_gpu.backends.cpu.compiler.intrinsics import below
from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.migration.residents import Migration, settle
from schelling_gpu.backends.cpu.step.choices import scaled
from schelling_gpu.backends.cpu.step.noise import noise
from schelling_gpu.backends.cpu.step.preferences import Agent, agent_of, level_at, score_of
from schelling_gpu.backends.cpu.streams import splitmix
from schelling_gpu.backends.cpu.variant import ANY, FIRST, LOGIT, TO_VACANCY
from schelling_gpu.model.housing import CLOSED
from schelling_gpu.model.migration import FALLBACK_ATTEMPTS, INTO_HOMES
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.streams import OfNewcomer

GROUP, THRESHOLD, CANDIDATES, TIES, FALLBACK = map(int, OfNewcomer)
CLASSES = limits.CLASSES


@inlined
def admit_newcomers(migration: Migration) -> None:
    engine, terms = migration.engine, migration.terms
    count = 0
    for group in range(engine.space.groups):
        count += terms.newcomers[group]
    for number in range(count):
        stream = splitmix(terms.stream, terms.first_number + number)
        group = drawn_group(migration, stream, count - number)
        terms.newcomers[group] -= 1
        rank = drawn_rank(migration, stream, group)
        if terms.manner != INTO_HOMES:
            newcomer = agent_of(engine.preferences, NONE, group, terms.class_of_rank[rank])
            migration.homes[number] = take_slot(migration, slot_for(migration, newcomer, stream))
        settle(migration, migration.homes[number], group, rank)
    engine.progress.work += 2 * count


@inlined
def drawn_group(migration: Migration, stream: Any, still_to_come: int) -> int:
    mark, group = below(splitmix(stream, GROUP), still_to_come), 0
    while mark >= migration.terms.newcomers[group]:
        mark -= migration.terms.newcomers[group]
        group += 1
    return group


@inlined
def drawn_rank(migration: Migration, stream: Any, group: int) -> int:
    bits, rank = splitmix(stream, THRESHOLD) >> uint64(1), 0
    while bits >= migration.terms.shares_up_to[group * CLASSES + rank]:
        rank += 1
    return rank


@inlined
def take_slot(migration: Migration, slot: int) -> int:
    """Return its home. The last vacancy of the list takes its place."""
    vacancies = migration.engine.offers.vacancies
    home = vacancies[slot]
    migration.vacancy_count -= 1
    vacancies[slot] = vacancies[migration.vacancy_count]
    vacancies[migration.vacancy_count] = NONE
    return home


@inlined
def level_in(migration: Migration, newcomer: Agent, slot: int) -> int:
    engine = migration.engine
    return level_at(engine.preferences, engine.space, newcomer.outlook, engine.offers.vacancies[slot])


@inlined
def slot_for(migration: Migration, newcomer: Agent, stream: Any) -> int:
    slot = NONE
    if migration.engine.relocation == TO_VACANCY:
        slot = chosen_slot(migration, newcomer, stream)
    if slot == NONE:
        slot = any_open_slot(migration, newcomer, splitmix(stream, FALLBACK))
    return slot


@inlined
def chosen_slot(migration: Migration, newcomer: Agent, stream: Any) -> int:
    """Return NONE if no candidate will do."""
    engine = migration.engine
    preferences = engine.preferences
    candidate_stream, ties = splitmix(stream, CANDIDATES), splitmix(stream, TIES)
    to_draw = min(1 if engine.choice == ANY else migration.terms.candidates, migration.vacancy_count)
    migration.search += 1
    chosen, best, attempt = NONE, CLOSED, 0
    while to_draw:
        slot = below(splitmix(candidate_stream, attempt), migration.vacancy_count)
        attempt += 1
        if migration.last_seen[slot] == migration.search:
            continue
        migration.last_seen[slot] = migration.search
        to_draw -= 1
        level = level_in(migration, newcomer, slot)
        satisfies = level >= newcomer.need
        if level == CLOSED or (preferences.takes_only_satisfying and not satisfies):
            continue
        nothing_beats_it = satisfies and engine.choice != LOGIT and not engine.has_values
        if nothing_beats_it or preferences.takes_only_satisfying or engine.choice == ANY or engine.choice == FIRST:
            return slot
        worth = scaled(engine, newcomer, score_of(preferences, newcomer.group, engine.offers.vacancies[slot], level))
        if engine.choice == LOGIT:
            worth += engine.heat * noise(engine.logit_table, splitmix(ties, slot))
        wins_the_tie = engine.choice == LOGIT and worth == best and slot > chosen
        if worth > best or wins_the_tie:
            chosen, best = slot, worth
    engine.progress.work += attempt >> 3
    return chosen


@called
def any_open_slot(migration: Migration, newcomer: Agent, stream: Any) -> int:
    """Return one that is drawn evenly. If none is open, it is drawn from all."""
    for attempt in range(FALLBACK_ATTEMPTS):
        slot = below(splitmix(stream, attempt), migration.vacancy_count)
        if level_in(migration, newcomer, slot) != CLOSED:
            return slot
    open_slots = 0
    for slot in range(migration.vacancy_count):
        open_slots += level_in(migration, newcomer, slot) != CLOSED
    migration.engine.progress.work += migration.vacancy_count >> 3
    bits = splitmix(stream, FALLBACK_ATTEMPTS)
    if not open_slots:
        return below(bits, migration.vacancy_count)
    to_pass, slot = below(bits, open_slots), NONE
    while to_pass >= 0:
        slot += 1
        to_pass -= level_in(migration, newcomer, slot) != CLOSED
    return slot
