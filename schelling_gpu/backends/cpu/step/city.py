"""How a change reaches the homes of a city that see it. Reads beside kernels/city.cuh."""

from typing import Any

from schelling_gpu.backends.cpu.compiler.intrinsics import PLANES_PER_RECORD, either, lowest_bit, prefetch, shift_record
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import LINE_BYTES, offset
from schelling_gpu.backends.cpu.step.alarms import VACANCY
from schelling_gpu.backends.cpu.step.margins import margin_of
from schelling_gpu.backends.cpu.step.views import Space, change_in, entry_in

LINKS_PER_LINE = LINE_BYTES // 4
MOST_FETCHED_LINKS = 128  # the processor sees by itself that a longer list goes on


@inlined
def sees(space: Space, home: int, other: int) -> bool:
    matches = 0
    for link in range(space.first_seen[home], space.first_seen[home + 1]):
        matches += space.seen[link] == other
    return matches != 0


def are_linked(space: Space, home: int, other: int) -> bool:
    return sees(space, home, other) or sees(space, other, home)


def shift_all_records(space: Space, home: int, gained: int, lost: int, bar: Any, ringing: int) -> int:
    """Change the views of the homes that see this one: see space.py."""
    for plane in range(0, space.planes, PLANES_PER_RECORD):
        ringing = shift_records(space, home, plane, gained, lost, bar, ringing)
    return ringing


def shift_one_plane(space: Space, home: int, gained: int, lost: int, bar: Any, ringing: int) -> int:
    """Do the same where a home has only one view."""
    change, vacancy_alarm = change_in(space, 0, gained, lost), space.vacancy_alarms[0]
    for link in range(space.first_viewer[home], space.first_viewer[home + 1]):
        viewer = space.viewers[link]
        view_and_alarm = offset(space.views, 2 * viewer)
        view_and_alarm[0] = view = view_and_alarm[0] + change
        if bar is not None:
            alarm = either(view_and_alarm[1] == VACANCY, vacancy_alarm, view_and_alarm[1])
            if margin_of(space, view, alarm) <= bar:
                space.ringing[ringing] = viewer
                ringing += 1
    return ringing


@inlined
def shift_records(space: Space, home: int, plane: int, gained: int, lost: int, bar: Any, ringing: int) -> int:
    """Those that begin with this plane."""
    changes = (
        change_in(space, plane, gained, lost),
        change_in(space, plane + 1, gained, lost),
        change_in(space, plane + 2, gained, lost),
        change_in(space, plane + 3, gained, lost),
    )
    alarms = offset(space.vacancy_alarms, plane)
    vacancy_alarms = alarms[0], alarms[1], alarms[2], alarms[3]
    records = offset(space.views, entry_in(space, plane, 0))
    first, end = space.first_viewer[home], space.first_viewer[home + 1]
    while first < end:  # alarms are gathered in a word, so that no record waits for the verdict on the last
        last, bits = min(end, first + 64) - 1, 0
        for link in range(first, last + 1):
            record = offset(records, space.viewers[link] * space.cell_stride)
            bits = 2 * bits + shift_record(record, changes, bar, vacancy_alarms)
        while bits:
            space.ringing[ringing] = space.viewers[last - lowest_bit(bits)]
            ringing, bits = ringing + 1, bits & bits - 1
        first = last + 1
    return ringing


def fetch_viewers(space: Space, home: int) -> None:
    first, end = space.first_viewer[home], space.first_viewer[home + 1]
    for link in range(first, min(end, first + MOST_FETCHED_LINKS) + LINKS_PER_LINE - 1, LINKS_PER_LINE):
        prefetch(offset(space.viewers, link))
