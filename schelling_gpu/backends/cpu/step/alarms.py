"""The weights of alarms, worked out before a run.

An *alarm* is a pair of weights, for the two counts in a cell's view. Their weighted sum is the cell's *margin*.
When a move changes it to the replica's *bar* or less, the alarm goes off and the engine looks at that cell.
An alarm may go off too often, but never too seldom.
"""

import numpy as np

from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.caches import bounded_cache
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.worths import BY_FRIENDS, BY_SHARE, NO_FRIENDS, Cases, levels

ALWAYS = -1  # both weights, so no margin is positive
VACANCY = 0  # marks a vacancy. All of them share one alarm, which each move brings along.


def highest_weight(variant: Variant) -> int:
    return 2 ** (variant.count_bits - 1) - 1


def bars(rules: np.ndarray, variant: Variant) -> np.ndarray:
    """The bar of each of these rules. A share is compared with 0, but a number of friends needs a positive one."""
    return np.where(rules["rises_with"] == BY_FRIENDS, highest_weight(variant) - 1, 0)


def need_alarms(rules: np.ndarray, worths: int, cases: Cases, variant: Variant) -> np.ndarray:
    """By rule, worth and the friends' half of a view: goes off when a satisfied agent may have ceased to be."""
    rises_with, need = rules["rises_with"][:, None, None], rules["ample_level"][:, :worths]
    below = share_alarms(cases, variant)[0]
    by_share = below[np.minimum(need, len(below) - 1)]

    # One friend too few does not reach over the bar. Where none is needed, any neighbor does.
    bar, friends = highest_weight(variant) - 1, need[..., None] - NO_FRIENDS
    per_friend = np.where(friends > 1, bar // np.maximum(1, friends - 1), bar + 1)
    per_stranger = np.where(friends == 0, bar + 1, 0)
    own_half = np.array([1, 2**variant.count_bits])
    by_friends = per_friend * own_half + per_stranger * own_half[::-1]

    alarms = np.select([need[..., None] == NONE, rises_with == BY_SHARE], [ALWAYS, by_share.astype(int)], by_friends)
    return alarms.astype(variant.pair)


@bounded_cache(lambda alarms: 2 * alarms[0].nbytes)
def share_alarms(cases: Cases, variant: Variant) -> tuple[np.ndarray, np.ndarray]:
    """By level of the friends' share and by half: the alarms that go off below it, and those that go off above."""
    known = levels(cases)
    # The mediant of two neighboring fractions lies strictly between them. So a neighborhood is above
    # a level exactly when friends × per_friend + strangers × per_stranger > 0, which an empty one never is.
    numerators = known.numerators + np.r_[known.numerators[1:], 1]
    denominators = known.denominators + np.r_[known.denominators[1:], 0]
    per_friend, per_stranger = denominators - numerators, -numerators
    is_above = np.stack([np.c_[per_friend, per_stranger], np.c_[per_stranger, per_friend]], axis=1)
    is_above = is_above.astype(f"i{variant.count_bits // 8}")
    return np.roll(is_above, 1, axis=0).view(variant.pair)[..., 0], (-is_above).view(variant.pair)[..., 0]
