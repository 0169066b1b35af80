"""The groups of a population. Their number alone stands for so many equal ones with the usual names."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import permutations, zip_longest

from schelling_gpu.declarations.keys import Key, group_key, plain_name
from schelling_gpu.declarations.options import MODEL_OPTIONS

USUAL_NAMES = ("blue", "green", "orange", "pink", "yellow", "black", "cyan", "brown")


@dataclass(frozen=True)
class NamedGroups:
    names: tuple[str, ...]
    shares: tuple[Fraction, ...]  # they sum to 1


Groups = int | NamedGroups


def names_of(groups: Groups) -> tuple[str, ...]:
    return groups.names if isinstance(groups, NamedGroups) else USUAL_NAMES[:groups]


def names_by_color(all_groups: Iterable[Groups]) -> list[str]:
    """Where these call a color differently, it has all their names."""
    return [" or ".join(filter(None, dict.fromkeys(names))) for names in zip_longest(*map(names_of, all_groups))]


def places_by_name(names: Sequence[str], groups: Groups) -> list[int]:
    """Where each of these names stands among the groups. The unknown ones take the places that are left, in order."""
    known = [*map(plain_name, names_of(groups)), *[""] * len(names)]
    wanted = [plain_name(name) for name in names]
    left = (place for place, name in enumerate(known) if name not in wanted)
    return [known.index(name) if name in known else next(left) for name in wanted]


def is_green_first(groups: Groups) -> bool:
    """Of two groups: whether their names turn the usual order around."""
    return places_by_name(USUAL_NAMES[:2], groups) == [1, 0]


def shares_of(groups: Groups, blue_fraction: Fraction) -> tuple[Fraction, ...]:
    if isinstance(groups, NamedGroups):
        return groups.shares
    return (blue_fraction, 1 - blue_fraction) if groups == 2 else (Fraction(1, groups),) * groups


def group_keys(option: str, groups: Groups) -> tuple[Key, ...]:
    """Return each group's own key, like income_poor. Attitudes have one for each other group, by their holder first."""
    return keys_by_names(option, names_of(groups))


@lru_cache(maxsize=1024)
def keys_by_names(option: str, names: tuple[str, ...]) -> tuple[Key, ...]:
    count = MODEL_OPTIONS[option].by_group
    return tuple(group_key(option, *chosen) for chosen in permutations(names, count)) if count else ()


def own_threshold_keys(groups: Groups) -> tuple[tuple[Key, ...], ...]:
    """Return for each group the keys that can give it thresholds of its own."""
    return threshold_keys_by_names(names_of(groups))


@lru_cache(maxsize=256)
def threshold_keys_by_names(names: tuple[str, ...]) -> tuple[tuple[Key, ...], ...]:
    by_group: list[tuple[Key, ...]] = [
        (group_key("tolerance", name), group_key("distribution", name)) for name in names
    ]
    if len(names) == 2:  # Then distribution_blue and distribution_green serve groups of other names too.
        places = places_by_name(USUAL_NAMES[:2], NamedGroups(names, ()))
        for key, place in zip(group_keys("distribution", 2), places, strict=True):
            if key not in by_group[place]:
                by_group[place] += (key,)
    return tuple(by_group)


def apportioned(total: int, shares: Sequence[Fraction]) -> list[int]:
    """Whole parts of the total, by largest remainder. Ties go to the earlier share."""
    denominator = math.lcm(*(share.denominator for share in shares))  # integers sort several times as fast
    return apportioned_by_weight(total, [share.numerator * (denominator // share.denominator) for share in shares])


def apportioned_by_weight(total: int, weights: Sequence[int]) -> list[int]:
    whole = sum(weights)
    counts = [weight * total // whole for weight in weights]
    remainders = [weight * total % whole for weight in weights]
    for place in sorted(range(len(weights)), key=remainders.__getitem__, reverse=True)[: total - sum(counts)]:
        counts[place] += 1
    return counts
