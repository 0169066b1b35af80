"""Where an agent goes under any rule. Reads beside kernels/choices.cuh."""

from typing import Any

from numpy import int64, uint64

from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.intrinsics import either, highest_bit
from schelling_gpu.backends.cpu.jit import called, inlined
from schelling_gpu.backends.cpu.neighborhoods import one_neighbor, shift_window
from schelling_gpu.backends.cpu.streams import candidate_slots, order_key, splitmix
from schelling_gpu.backends.cpu.structs import Pointer, offset
from schelling_gpu.model.grid import GREEN, VACANT
from schelling_gpu.model.logit import LEVEL_SHIFT, LOG_BITS, NOISE_BITS, TABLE_BITS
from schelling_gpu.model.rules import CODES
from schelling_gpu.model.schedule import NONE

BEST, ANY, NEAREST, LOGIT = (CODES[name] for name in ("best", "any", "nearest", "logit"))
NOWHERE = 2**63 - 1
CELL_BITS = 22
EARLY_PAIRS = 8
VACANCIES_PER_DRAW = 4  # a pass over so many costs as much as one candidate
CELLS_PER_VACANCY = 2  # likewise for cells looked at ring by ring


@inlined
def table_of(engine: Engine, cell: int) -> Pointer:
    """The levels as the agent at this cell sees them."""
    return offset(engine.tables, engine.table_start[engine.tolerance_class[cell]] + (engine.color[cell] == GREEN))


@inlined
def look_up(engine: Engine, table: Pointer, counts: int) -> int:
    return table[2 * ((counts & (1 << engine.count_bits) - 1) * engine.count_limit + (counts >> engine.count_bits))]


@inlined
def level_for(engine: Engine, table: Pointer, cell: int) -> int:
    return look_up(engine, table, engine.counts[cell])


@inlined
def is_satisfied(engine: Engine, cell: int) -> bool:
    return level_for(engine, table_of(engine, cell), cell) >= engine.need[engine.tolerance_class[cell]]


@inlined
def level_felt(engine: Engine, own_class: int, level: int) -> int:
    return min(max(level, engine.floor[own_class]), engine.need[own_class])


@inlined
def lowest_taken(engine: Engine, home: int) -> int:
    """The lowest level that the agent would move to, where levels decide."""
    own_class = engine.tolerance_class[home]
    level = level_felt(engine, own_class, level_for(engine, table_of(engine, home), home))
    if engine.choice == LOGIT:
        return level if level > engine.floor[own_class] else 0
    return min(level + 1, engine.need[own_class]) if engine.choice == BEST else engine.need[own_class]


@called
def count_itself(engine: Engine, home: int, sign: int) -> None:
    """Take a mover out of the counts while it looks, or put it back."""
    shift_window(engine, home, sign * one_neighbor(engine, engine.color[home]), None, 0)


@inlined
def highest_offer(engine: Engine, table: Pointer) -> int:
    highest = 0
    for slot in range(engine.vacancy_count):
        highest = max(highest, level_for(engine, table, engine.vacancies[slot]))
    return highest


@inlined
def first_best(engine: Engine, home: int, stream: Any) -> int:
    """Of w distinct candidates, if it is good enough."""
    table, need = table_of(engine, home), engine.need[engine.tolerance_class[home]]
    cells, count = engine.cells, engine.vacancy_count
    for pair in range(min(EARLY_PAIRS, engine.candidates >> 1)):  # repeats need no counting yet
        first, second = candidate_slots(stream, home, pair, cells, count)
        for_first = level_for(engine, table, engine.vacancies[first])
        if max(for_first, level_for(engine, table, engine.vacancies[second])) >= need:
            return either(for_first >= need, first, second)
    engine.work += 1 + (engine.candidates >> 3)
    wanted, unbeatable = lowest_taken(engine, home), need
    if count <= VACANCIES_PER_DRAW * engine.candidates:
        unbeatable = min(need, highest_offer(engine, table))
    engine.searches += 1
    chosen, pair, unseen = NONE, 0, engine.candidates
    while wanted <= unbeatable:
        for slot in candidate_slots(stream, home, pair, cells, count):
            level = min(unbeatable, level_for(engine, table, engine.vacancies[slot]))
            if level >= wanted:
                chosen, wanted = slot, level + 1
            unseen -= engine.last_seen[slot] != engine.searches
            if not unseen:
                return chosen
            engine.last_seen[slot] = engine.searches
        pair += 1
    return chosen


@inlined
def log2(engine: Engine, number: int) -> int:
    exponent = highest_bit(number)
    mantissa = (number << 31 - exponent) - 2**31
    index, rest = mantissa >> 31 - TABLE_BITS, mantissa & 2 ** (31 - TABLE_BITS) - 1
    low, high = engine.log_table[index], engine.log_table[index + 1]
    return (exponent << LOG_BITS) + low + ((high - low) * rest >> 31 - TABLE_BITS)


@inlined
def logit_score(engine: Engine, level: int, bits: Any) -> int:
    exponential = (32 << LOG_BITS) - log2(engine, int64(bits >> uint64(32)) | 1)
    return (level << LEVEL_SHIFT) + engine.heat * (
        (31 << LOG_BITS) - log2(engine, exponential) >> LOG_BITS - NOISE_BITS
    )


@inlined
def logit_choice(engine: Engine, home: int, stream: Any, ties: Any) -> int:
    table, own_class = table_of(engine, home), engine.tolerance_class[home]
    count, slots = engine.vacancy_count, engine.drawn
    engine.searches += 1
    found, pair = 0, 0
    while found < engine.candidates < count:
        for slot in candidate_slots(stream, home, pair, engine.cells, count):
            slots[found] = slot
            found += engine.last_seen[slot] != engine.searches
            engine.last_seen[slot] = engine.searches
        pair += 1
    chosen = count
    best = logit_score(engine, level_felt(engine, own_class, level_for(engine, table, home)), splitmix(ties, count))
    for index in range(engine.candidates):
        slot = slots[index] if engine.candidates < count else index
        level = level_felt(engine, own_class, level_for(engine, table, engine.vacancies[slot]))
        score = logit_score(engine, level, splitmix(ties, slot))
        wins = (score > best) | (score == best) & (slot > chosen)
        best, chosen = max(best, score), either(wins, slot, chosen)
    engine.work += engine.candidates >> 3
    return NONE if chosen == count else chosen


@inlined
def nearest_in_rings(engine: Engine, x: int, y: int, table: Pointer, need: int, ties: Any) -> int:
    """Its tie key and cell, or NOWHERE once a pass over all vacancies would be faster."""
    width, height, ring, best = engine.width, engine.height, 1, NOWHERE
    # Half-way round a torus, a cell's other side is the nearer one.
    left, right = (width >> 1, width >> 1) if engine.torus else (x, width - 1 - x)
    up, down = (height >> 1, height >> 1) if engine.torus else (y, height - 1 - y)
    while best == NOWHERE and 2 * ring * (ring + 1) <= CELLS_PER_VACANCY * engine.vacancy_count:
        for dy in range(-min(ring, up), min(ring, down) + 1):
            row, apart = y + dy, ring - abs(dy)
            row = (row + height if row < 0 else row - height if row >= height else row) * width
            for dx in (-apart, apart):
                column = x + dx
                cell = row + (column + width if column < 0 else column - width if column >= width else column)
                if -left <= dx <= right and engine.color[cell] == VACANT and level_for(engine, table, cell) >= need:
                    best = min(best, order_key(ties, cell) << CELL_BITS | cell)
        ring += 1
    return best


@inlined
def nearest_satisfying(engine: Engine, home: int, ties: Any) -> int:
    table, need, width = table_of(engine, home), engine.need[engine.tolerance_class[home]], engine.width
    y = home * engine.row_divider >> 40
    x = home - y * width
    best, shortest = nearest_in_rings(engine, x, y, table, need, ties), NOWHERE
    engine.work += 1
    if best == NOWHERE:
        engine.work += engine.vacancy_count >> 3
        for slot in range(engine.vacancy_count):
            cell = engine.vacancies[slot]
            row = cell * engine.row_divider >> 40
            dy, dx = abs(row - y), abs(cell - row * width - x)
            distance = min(dy, engine.height - dy) + min(dx, width - dx) if engine.torus else dy + dx
            if (level_for(engine, table, cell) >= need) & (distance <= shortest):
                own = order_key(ties, cell) << CELL_BITS | cell
                best, shortest = own if distance < shortest else min(best, own), distance
    return NONE if best == NOWHERE else engine.slots[best & 2**CELL_BITS - 1]


@called
def choose_by_levels(engine: Engine, home: int, stream: Any, turn_number: int) -> int:
    if not engine.counts_itself:
        count_itself(engine, home, -1)
    if engine.choice == NEAREST:
        slot = nearest_satisfying(engine, home, splitmix(engine.tie_stream, turn_number))
    elif engine.choice == LOGIT:
        slot = logit_choice(engine, home, stream, splitmix(engine.tie_stream, turn_number))
    else:
        slot = first_best(engine, home, stream)
    if not engine.counts_itself:
        count_itself(engine, home, 1)
    return slot


@inlined
def choose(engine: Engine, home: int, stream: Any, turn_number: int) -> int:
    """A slot, or NONE to stay."""
    if engine.choice == ANY:
        return candidate_slots(stream, home, 0, engine.cells, engine.vacancy_count)[0]
    return choose_by_levels(engine, home, stream, turn_number)
