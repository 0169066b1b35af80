"""Setting the alarms of cells, and reading them. alarms.py says what an alarm is, and works out its weights."""

from numpy import int8, int16

from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.step.alarms import VACANCY
from schelling_gpu.backends.cpu.step.blocks import mark_vacant, put_margin
from schelling_gpu.backends.cpu.step.views import Space, entry_in, lower_count, pack, upper_count, view_in


@inlined
def never(space: Space) -> int:
    """An alarm that goes off only where no neighbor is left."""
    highest_weight = (1 << (space.count_bits - 1)) - 1
    return pack(space, highest_weight, highest_weight)


@inlined
def weights_of(space: Space, alarm: int) -> tuple[int, int]:
    """Those for a view's lower count and its upper."""
    if space.count_bits == 8:
        return int(int8(alarm)), int(int8(alarm >> 8))
    return int(int16(alarm)), int(int16(alarm >> 16))


@inlined
def margin_of(space: Space, view: int, alarm: int) -> int:
    lower_weight, upper_weight = weights_of(space, alarm)
    return lower_count(space, view) * lower_weight + upper_count(space, view) * upper_weight


@inlined
def put_alarm(space: Space, plane: int, cell: int, alarm: int, bar: int) -> None:
    if not space.has_strips:
        space.alarms[entry_in(space, plane, cell)] = alarm
        return
    if alarm == VACANCY:  # Its own margin stays silent. The vacancies' alarms are tested apart.
        put_margin(space.blocks, cell, 1, plane, (0, 0))
        return
    view = view_in(space, plane, cell)
    if alarm == never(space):  # Such weights would use up any margin of 16 bits at once.
        put_margin(space.blocks, cell, lower_count(space, view) + upper_count(space, view), plane, (1, 1))
    else:
        put_margin(space.blocks, cell, margin_of(space, view, alarm) - bar, plane, weights_of(space, alarm))


@inlined
def reset_alarms(space: Space, cell: int, is_vacant: bool) -> None:
    """Do so in every plane. An agent there then sets the alarm in its own."""
    if space.has_strips:
        mark_vacant(space.blocks, cell, is_vacant)
        if is_vacant:
            put_alarm(space, 0, cell, VACANCY, 0)
        return
    for plane in range(space.planes):
        space.alarms[entry_in(space, plane, cell)] = VACANCY if is_vacant else never(space)
