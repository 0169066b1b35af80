"""What a home is worth apart from its neighbors, and whether it is closed. Reads beside kernels/housing.cuh."""

from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.compiler.jit import inlined, one_of
from schelling_gpu.backends.cpu.compiler.structs import Constant, Int32s, Int64s, Struct, rows_of
from schelling_gpu.backends.cpu.step.alarms import ALWAYS
from schelling_gpu.backends.cpu.step.margins import never
from schelling_gpu.backends.cpu.step.views import Space, entry_in, income_ladder, lower_count, pack, upper_count
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.model.housing import HOUSING, VALUE_SHIFT
from schelling_gpu.model.rules import Joined


class HousingTerms(Struct):
    may_close: Constant
    has_values: Constant
    has_feedback: Constant
    terms: Annotated[Any, numba.from_dtype(HOUSING)]
    maps: Int32s
    ladder: Int64s  # see `income_ladder`


def make_housing(variant: Variant, joined: Joined, index: np.ndarray) -> HousingTerms:
    terms = joined.rules["housing"]
    ladder = rows_of(np.array([income_ladder(own, variant) for own in terms]), index) if variant.has_feedback else 0
    return HousingTerms(variant, len(index), terms=rows_of(terms, index), maps=joined.maps, ladder=ladder)


@inlined
def worth_at(housing: HousingTerms, group: int, cell: int) -> int:
    """What an open home adds to a level."""
    if not housing.has_values:
        return 0
    return housing.maps[housing.terms.value_start[group] + cell] * housing.terms.value_weight >> VALUE_SHIFT


@inlined
def price_view(space: Space, step: int, cell: int) -> int:
    return space.views[entry_in(space, space.group_planes + step, cell)]


@inlined
def neighbors_at(space: Space, cell: int) -> int:
    view = price_view(space, 0, cell)
    return lower_count(space, view) + upper_count(space, view)


@inlined
def slack_at(housing: HousingTerms, space: Space, group: int, cell: int, left_out: int) -> int:
    """Negative if the home is too dear. So many neighbors of this group are `left_out`. See HOUSING."""
    terms, ladder = housing.terms, housing.ladder
    price, neighbors = housing.maps[terms.price_start + cell], 0
    if housing.has_feedback:
        neighbors = neighbors_at(space, cell) - left_out
    if neighbors <= 0:
        return terms.income[group] - terms.fixed_unit * price
    slack = neighbors * (terms.income[group] - terms.own_unit * price - ladder[0])
    for step in range(space.planes - space.group_planes):
        slack -= (ladder[step + 1] - ladder[step]) * lower_count(space, price_view(space, step, cell))
    return slack + left_out * (terms.share[group] - ladder[0])


def is_barred_or_too_dear(housing: HousingTerms, space: Space, group: int, cell: int, left_out: int) -> bool:
    return housing.maps[housing.terms.value_start[group] + cell] | slack_at(housing, space, group, cell, left_out) < 0


def is_never_closed(housing: HousingTerms, space: Space, group: int, cell: int, left_out: int) -> bool:
    return False


is_closed = one_of("may_close", {False: is_never_closed, True: is_barred_or_too_dear})


def listen_for_prices(housing: HousingTerms, space: Space, group: int, home: int) -> None:
    """A home stays open while no price plane's share rises by more than the slack over the whole ladder."""
    steps, highest_weight = space.planes - space.group_planes, lower_count(space, never(space))
    slack, neighbors = slack_at(housing, space, group, home, 0), neighbors_at(space, home)
    ladder_height = housing.ladder[steps] - housing.ladder[0]
    for step in range(steps):
        view = price_view(space, step, home)
        if not neighbors:
            alarm = ALWAYS
        elif slack < 0 or slack >= upper_count(space, view) * ladder_height:  # closed already, or never by this plane
            alarm = never(space)
        else:
            highest_share = (lower_count(space, view) * ladder_height + slack) / (neighbors * ladder_height)
            weight = min(max(int(highest_weight * highest_share), 1), highest_weight)
            alarm = pack(space, lower_count(space, weight - highest_weight), weight)
        space.alarms[entry_in(space, space.group_planes + step, home)] = alarm


def ignore_prices(housing: HousingTerms, space: Space, group: int, home: int) -> None:
    pass


set_price_alarms = one_of("has_feedback", {False: ignore_prices, True: listen_for_prices})
