"""The options that give thresholds, and how they go together.

A group's *own* thresholds are given by a key like f_white or distribution_white. The other groups share one *way* of
giving them: `tolerance`, two subgroups, a beta-binomial or `distribution`. Without one, an initial grid must hold them.
"""

import warnings
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import Any

from schelling_gpu.declarations.keys import Key, declared, is_threshold, key_of, keys_among
from schelling_gpu.declarations.options import MODEL_OPTIONS
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.axes import Axes, combinations
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import Groups, group_keys, names_of, own_threshold_keys, places_by_name
from schelling_gpu.model.tolerance import VARIED_THRESHOLDS, Distribution, common

# Of the shared ways, these options tell which thresholds there are. The others only weigh them.
HOLDERS = ("tolerance", "f1", "f2", "bb_n", "distribution")


def bears_on_thresholds(name: str) -> bool:
    return bool(declared(name).way) or key_of(name).is_of("variation")


def own_keys(names: Iterable[str]) -> list[Key]:
    return [key for key in keys_among(names, "tolerance", "distribution") if key.groups]


def shared_keys(names: Iterable[str]) -> list[Key]:
    return [key for key in map(key_of, names) if key.declared.way and not key.groups]


def shared_ways(names: Iterable[str]) -> list[str]:
    """An option that has a default, like alpha, starts none."""
    return list(dict.fromkeys(key.declared.way for key in shared_keys(names) if key.declared.default is None))


def gives_thresholds(names: Collection[str]) -> bool:
    return bool(shared_ways(names) or own_keys(names))


def all_have_their_own(names: Collection[str], all_groups: Iterable[Groups]) -> bool:
    return all(any(key in names for key in keys) for groups in all_groups for keys in own_threshold_keys(groups))


def check_one_way(layer: Mapping[str, Any]) -> None:
    starting = [key for key in shared_keys(layer) if key.declared.default is None]
    named = [" and ".join(key for key in starting if key.declared.way == way) for way in shared_ways(layer)]
    named += ["initial_thresholds"] if "initial_thresholds" in layer else []
    if len(named) > 1:
        raise UserError(f"{named[0]} and {named[1]} both give the thresholds", "Keep one, or list them as [[points]].")


def displaced_thresholds(upper: Collection[str], lower: Collection[str], all_groups: Collection[Groups]) -> list[str]:
    """Return those options of the lower layer that give way to the upper one's thresholds."""
    ways = shared_ways(upper)
    displaced: list[str] = [key for key in own_keys(lower) if is_displaced(key, upper, lower, all_groups)]
    own_left = own_keys(upper) + [key for key in own_keys(lower) if key not in displaced]
    if ways or "initial_thresholds" in upper or all_have_their_own(own_left, all_groups):
        displaced += [key for key in shared_keys(lower) if key.declared.way not in ways]
    if "f1" in displaced or (ways and ways != ["subgroups"]):
        displaced.append("triangle")
    if (displaced or ways or "initial_thresholds" in upper) and not keys_among(upper, "tolerance"):
        singles = keys_among((name for name in lower if name not in displaced), "tolerance")
        displaced += [key for key in keys_among(lower, "variation") if has_nothing_to_spread(key, singles, upper)]
    return displaced


def is_displaced(own: Key, upper: Collection[str], lower: Collection[str], all_groups: Collection[Groups]) -> bool:
    """Whether a group loses the own thresholds that it has in the lower layer."""
    spellings = [keys for groups in all_groups for keys in own_threshold_keys(groups) if own in keys]
    if any(key.groups == own.groups or any(key in keys for keys in spellings) for key in own_keys(upper)):
        return True
    if "initial_thresholds" in upper:
        return True
    # A shared way replaces all thresholds, unless it is evidently meant for the other groups.
    ways = shared_ways(upper)
    alters_the_others = bool(set(ways) & set(shared_ways(lower)))
    completes_it = not shared_ways(lower) and not all_have_their_own(lower, all_groups) and own.is_of("distribution")
    stands_beside_own = bool(keys_among(own_keys(upper), own.option))
    return bool(ways) and not (alters_the_others or completes_it or stands_beside_own)


def has_nothing_to_spread(variation: Key, singles: Collection[Key], upper: Collection[str]) -> bool:
    """`singles` are the keys that still give a group one threshold."""
    if not variation.groups:
        return not singles
    has_a_distribution = Key("distribution", variation.groups) in upper
    return has_a_distribution or not any(key.groups in ("", variation.groups) for key in singles)


def threshold_defaults(given: Collection[str]) -> dict[str, tuple[Any, ...]]:
    """Return those of the shared way. It must have all the options that it needs."""
    defaults: dict[str, tuple[Any, ...]] = {}
    for key in shared_keys(given):
        fellows = [fellow for fellow in shared_keys(MODEL_OPTIONS) if fellow.declared.way == key.declared.way]
        if missing := [fellow for fellow in fellows if fellow.declared.default is None and fellow not in given]:
            raise UserError(f"{key} needs {' and '.join(missing)} beside it", "Add what is missing, or remove it.")
        defaults |= {fellow: (fellow.declared.default,) for fellow in fellows if fellow.declared.default is not None}
    return defaults


def holders_for(keys: Iterable[Key], names: Collection[str]) -> list[str]:
    """Return which of the names tell the thresholds of the group that has these own keys."""
    own: list[str] = [key for key in keys if key in names]
    return own or [name for name in HOLDERS if name in names] or ["initial"]


def holders_in(axes: Axes) -> list[str]:
    by_group = (holders_for(keys, axes) for groups in set(axes["groups"]) for keys in own_threshold_keys(groups))
    return list(dict.fromkeys(name for holders in by_group for name in holders))


def thresholds_held(name: str, value: Any) -> Collection[Fraction]:
    """Return those that one value of a holder gives."""
    if name == "bb_n":
        return [Fraction(numerator, value) for numerator in range(value + 1)]
    return [value] if is_threshold(name) else getattr(value, "thresholds", ())


def has_variation(axes: Axes) -> bool:
    return any(any(axes[key]) for key in keys_among(axes, "variation") if not key.is_change)


def count_classes(axes: Axes) -> int:
    """Return the most tolerance classes that a point of this product can have at its start."""
    holders = holders_in(axes)
    singles = sum(map(is_threshold, holders))
    if has_variation(axes):
        singles += len(VARIED_THRESHOLDS)
    several = [name for name in holders if not is_threshold(name)]
    if not several:
        return singles

    def count(values: tuple[Any, ...]) -> int:
        return len({one for name, value in zip(several, values, strict=True) for one in thresholds_held(name, value)})

    return singles + max(map(count, combinations(axes, *several)))


def can_spread(variation: Key, names: Collection[str], all_groups: Iterable[Groups]) -> bool:
    """Whether a group that this variation is for has a single threshold."""
    for groups in all_groups:
        for own, keys in zip(group_keys("variation", groups), own_threshold_keys(groups), strict=True):
            holder = key_of(holders_for(keys, names)[0])
            if variation in ("variation", own) and holder.is_of("tolerance"):
                return True
    return False


def check_thresholds(axes: Axes, given: Collection[str]) -> None:
    """Check that each group has thresholds, and has them once."""
    for groups in set(axes["groups"]):
        for group, keys in zip(names_of(groups), own_threshold_keys(groups), strict=True):
            check_group_has_thresholds(group, keys, axes)
        warn_of_other_names(groups, given)
    for key in keys_among(axes, "variation"):
        if not can_spread(key, axes, set(axes["groups"])):
            raise UserError(f"{key} spreads a group's one threshold, and here it has none", "Give it a --tolerance.")
    if "flip" in axes["relocation"] and own_keys(axes):
        check_alike_for_flips(axes)


def check_group_has_thresholds(group: str, keys: Collection[Key], axes: Axes) -> None:
    holders = holders_for(keys, axes)
    if len(holders) > 1 and holders[0] in keys:
        raise UserError(f"{holders[0]} and {holders[1]} both give the thresholds of {group}", "Keep one.")
    if holders != ["initial"] or all(isinstance(start, Grid) and start.thresholds for start in axes["initial"]):
        return
    if not own_keys(axes):
        raise UserError("no tolerance is given", "Add --tolerance 5/24, or --f1 3/24 --f2 20/24, or --bb-a 1 --bb-b 1.")
    first = own_keys(axes)[0]
    lacking = next(key for key in keys if key.option == first.option)
    fix = f"Add --tolerance for the other groups, or --tolerance {group}=VALUE."
    raise UserError(f"{first} needs {lacking} beside it", fix)


def warn_of_other_names(groups: Groups, given: Collection[str]) -> None:
    names = names_of(groups)
    usual_keys = group_keys("distribution", 2)
    if len(names) == 2 and any(key in given and key not in group_keys("distribution", groups) for key in usual_keys):
        blue, green = (names[place] for place in places_by_name(names_of(2), groups))
        warnings.warn(f"distribution_blue goes to {blue}, and distribution_green to {green}.", stacklevel=2)


def check_alike_for_flips(axes: Axes) -> None:
    holders = holders_in(axes)
    for relocation, *values in combinations(axes, "relocation", *holders):
        distributions = {common(value) if isinstance(value, Fraction) else value for value in values}
        are_alike = len(distributions) == 1 and isinstance(distributions.pop(), Distribution)
        if relocation == "flip" and not are_alike:
            cause = "a flip hands the leaver's threshold to another group, but the groups are given different ones"
            raise UserError(cause, "Give all the same thresholds, or use another relocation.")
