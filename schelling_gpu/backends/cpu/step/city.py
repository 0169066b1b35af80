"""How a change reaches the homes of a city that see it. Reads beside kernels/city.cuh."""

from typing import Any

from numpy import int8, int16

from schelling_gpu.backends.cpu.compiler.intrinsics import either
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import offset
from schelling_gpu.backends.cpu.step.alarms import VACANCY
from schelling_gpu.backends.cpu.step.views import Space, entry_of, lower_count, upper_count


@inlined
def sees(space: Space, home: int, other: int) -> bool:
    matches = 0
    for link in range(space.first_seen[home], space.first_seen[home + 1]):
        matches += space.seen[link] == other
    return matches != 0


def are_linked(space: Space, home: int, other: int) -> bool:
    return sees(space, home, other) or sees(space, other, home)


@inlined
def margin_of(space: Space, view: int, alarm: int) -> int:
    if space.count_bits == 8:
        return lower_count(space, view) * int8(alarm) + upper_count(space, view) * int8(alarm >> 8)
    return lower_count(space, view) * int16(alarm) + upper_count(space, view) * int16(alarm >> 16)


def shift_viewers(space: Space, plane: int, home: int, change: int, listening: Any, ringing: int) -> int:
    """Add `change` to the views of the homes that see this one: see space.py."""
    views, alarms = offset(space.views, entry_of(space, plane, 0)), offset(space.alarms, entry_of(space, plane, 0))
    for link in range(space.first_viewer[home], space.first_viewer[home + 1]):
        viewer = space.viewers[link]
        views[viewer] = view = views[viewer] + change
        if listening is not None:
            bar, vacancy_alarm = listening
            if margin_of(space, view, either(alarms[viewer] == VACANCY, vacancy_alarm, alarms[viewer])) <= bar:
                space.ringing[ringing] = viewer
                ringing += 1
    return ringing
