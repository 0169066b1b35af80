"""Who gets which threshold at a change. Within each group, those who had the lowest get the lowest new ones."""

import numpy as np

from schelling_gpu.declarations.fields import BLUE, VACANT, group_sizes
from schelling_gpu.model import streams
from schelling_gpu.model.point import Point
from schelling_gpu.model.rules import Setup


def deal_thresholds(
    color: np.ndarray,
    classes: np.ndarray,
    written: np.ndarray | None,
    before: Setup,
    after: Setup,
    key: int,
    is_steered: bool,
) -> None:
    """Change `classes` in place, and the exact thresholds if those are `written` beside them."""
    earlier, point = before.phase.point, after.phase.point
    # A steered replica's agents may be others than those that the options give. Flips alone leave the classes be.
    holds_the_options_classes = written is None and (not is_steered or earlier.relocation == "flip")
    if holds_the_options_classes and np.array_equal(point.head_counts, earlier.head_counts):
        ranks = np.searchsorted(before.own_classes, classes)
        classes[:] = np.where(color > VACANT, np.take(after.own_classes, ranks), 0)
        return

    groups = list(range(len(point.names)))
    if is_steered:
        distributions = earlier.newcomers_distributions, point.newcomers_distributions
        groups = [group for group in groups if distributions[0][group] != distributions[1][group]]
    is_dealt = np.isin(color, BLUE + np.array(groups))
    ranks = dealt_by_rank(color, classes if written is None else written, point, key) if groups else classes
    if before.classes != after.classes:  # as in a live model, which has those of one phase only
        number_of = {threshold: number for number, threshold in enumerate(after.classes)}
        renumbered = np.take([number_of.get(threshold, 0) for threshold in before.classes], classes)
        classes[:] = np.where(color > VACANT, renumbered, 0)
    classes[is_dealt] = np.take(after.own_classes, ranks[is_dealt])
    if written is not None:
        written[is_dealt] = np.array(point.thresholds, float)[ranks[is_dealt]]


def dealt_by_rank(color: np.ndarray, thresholds: np.ndarray, point: Point, key: int) -> np.ndarray:
    """Return for each agent the rank of its new threshold among the point's. Chance settles ties."""
    counts = point.head_counts_of(group_sizes(color, len(point.names)).tolist())
    homes = streams.shuffled_cells(key, len(color))
    homes = homes[color[homes] > VACANT]
    homes = homes[np.lexsort((thresholds[homes], color[homes]))]
    ranks = np.zeros(len(color), np.int64)
    ranks[homes] = np.tile(np.arange(counts.shape[1]), len(counts)).repeat(counts.ravel())
    return ranks
