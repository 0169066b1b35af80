"""Options that have no meaning together. Most are refused, and those that earlier releases took get a warning."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

from schelling_gpu.declarations.options import GRID_ONLY, Parameters, is_group_threshold, later_in
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.grids import check_shape
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import Groups, axis_names, is_green_first, names_of, threshold_names
from schelling_gpu.model.point import CHOICES_THAT_ACCEPT
from schelling_gpu.space.network import Network
from schelling_gpu.text import choose
from schelling_gpu.values.axes import Axes, combinations
from schelling_gpu.values.options import spell_value

# The options that play a part under some choices only.
NEEDED_CHOICES = {"temperature": ("logit",), "accept": CHOICES_THAT_ACCEPT, "forced": CHOICES_THAT_ACCEPT}
CHOICES_THAT_TRADE = (*CHOICES_THAT_ACCEPT, "logit")


def without_idle_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """One point's options, less those that are there for other points of its sweep and alone would be refused."""
    defaults = {name: getattr(Parameters, name) for name in NEEDED_CHOICES}
    kept = dict(values) | {name: default for name, default in defaults.items() if name not in values}
    kept |= {name: defaults[name] for name, choices in NEEDED_CHOICES.items() if kept["choice"] not in choices}
    if kept["accept"] == "always":
        kept["forced"] = defaults["forced"]
    if kept["groups"] != 2:
        kept.pop("blue_fraction", None)
    if all_have_thresholds(kept, [kept["groups"]]):
        kept.pop("tolerance", None)
    return kept


def all_have_thresholds(names: Collection[str], all_groups: Collection[Groups]) -> bool:
    """Whether each group has its own among these parameters."""
    return all(name in names for groups in all_groups for name in threshold_names(groups))


def check_rule(axes: Axes, given: Collection[str]) -> None:
    for name, choices in NEEDED_CHOICES.items():
        if set(axes[name]) != {getattr(Parameters, name)} and not set(choices) & set(axes["choice"]):
            cause = f"{'a temperature' if name == 'temperature' else name} has no meaning without the"
            raise UserError(f"{cause} {' or '.join(choices)} choice", f"Add --choice {choices[0]}, or leave it out.")
    if any(axes["forced"]) and set(axes["accept"]) == {"always"}:
        raise UserError("forced has no meaning where every offer is accepted", "Leave it out, or change --accept.")
    pairs = combinations(axes, "relocation", "choice")
    for relocation, choice in pairs:
        if relocation != "vacancy" and choice not in CHOICES_THAT_TRADE:
            cause = f"the choice {choice} picks a vacancy, and a {relocation} goes to none"
            raise UserError(cause, "Use --choice best or logit with it. [[points]] can hold both rules.")
    if "vacancy" not in axes["relocation"]:
        for name in ("candidates", "counts_itself"):
            if name in given and set(axes[name]) != {getattr(Parameters, name)}:
                warnings.warn(f"{name} plays no part in swaps and flips.", stacklevel=2)


def check_groups(axes: Axes, given: Collection[str]) -> None:
    all_groups, own_thresholds = set(axes["groups"]), list(filter(is_group_threshold, axes))
    if "blue_fraction" in given and (others := all_groups - {2}):
        cause = f"blue_fraction is for two unnamed groups, and groups is {spell_value('groups', others.pop())}"
        raise UserError(cause, 'Leave it out, and give shares like --groups "a=60%,b=25%,c=15%".')
    if "distribution_blue" in axes and any(len(names_of(groups)) > 2 for groups in all_groups):
        raise UserError(
            "distribution_blue and distribution_green are for two groups", "Use --distribution or --f-group."
        )
    for groups in all_groups if "distribution_blue" in given else ():
        if set(threshold_names(groups)) != set(threshold_names(2)):
            blue, green = names_of(groups)[:: -1 if is_green_first(groups) else 1]
            warnings.warn(f"distribution_blue goes to {blue}, and distribution_green to {green}.", stacklevel=2)
    for name in own_thresholds:
        for groups in all_groups:
            choose(name[2:], [known[2:] for known in threshold_names(groups)], f"group of {name},")
    if own_thresholds and all_have_thresholds(axes, all_groups) and "tolerance" in axes:
        cause = f"tolerance and {' and '.join(own_thresholds)} both give the thresholds"
        raise UserError(cause, "Keep one, or list them as [[points]].")
    if own_thresholds and not all_have_thresholds(axes, all_groups) and "tolerance" not in axes:
        lacking = next(name for groups in all_groups for name in threshold_names(groups) if name not in axes)
        fix = f"Add --tolerance for the other groups, or --f-group {lacking[2:]}=VALUE."
        raise UserError(f"{own_thresholds[0]} needs {lacking} beside it", fix)
    check_variations(axes)

    by_group = [
        name for name in (*own_thresholds, "tolerance", "distribution_blue", "distribution_green") if name in axes
    ]
    if "flip" in axes["relocation"] and len(by_group) > 1:
        for relocation, *thresholds in combinations(axes, "relocation", *by_group):
            if relocation == "flip" and len(set(thresholds)) > 1:
                cause = "a flip hands the leaver's threshold to another group, but the groups are given different ones"
                raise UserError(cause, "Give all the same thresholds, or use another relocation.")


def check_variations(axes: Axes) -> None:
    for name in later_in(axes, "variation"):
        if "tolerance" not in axes and not any(map(is_group_threshold, axes)):
            raise UserError(
                f"{name} spreads a group's one threshold, and here it has none", "Give --tolerance or --f-group."
            )
        if name == "variation":
            if all(own in axes for groups in axes["groups"] for own in axis_names("variation", groups)):
                warnings.warn("variation plays no part, since every group has its own.", stacklevel=2)
            continue
        for groups in set(axes["groups"]):
            choose(name.partition("_")[2], [own[2:] for own in threshold_names(groups)], f"group of {name},")
        if "flip" in axes["relocation"]:
            raise UserError(
                f"a flip hands the leaver's threshold to another group, so {name} cannot hold", "Give all the same."
            )


def check_city(axes: Axes, given: Collection[str]) -> None:
    if for_grids := [name for name in GRID_ONLY if name in given]:
        raise UserError(f"{for_grids[0]} describes a grid, and a city has its own neighbors", "Leave it out.")
    if "nearest" in axes["choice"]:
        raise UserError("the choice nearest needs a grid", "In a city, use --choice satisfying.")
    if "segregated" in axes["initial"]:
        raise UserError("the segregated start needs a grid", "In a city, use --initial random or observed.")


def check_start_fits(start: Grid, city: Network | None) -> None:
    """A city's pattern is one row, with a cell for each home."""
    rows, columns = start.color.shape
    if not city:
        if rows == 1:
            cause = f"the pattern is one line of {columns:,} cells, as that of a city is"
            raise UserError(cause, "Add --city, which takes a result file too. A grid has at least 3 rows and columns.")
        check_shape(start)
    elif (rows, columns) != (1, len(city)):
        cause = f"the pattern has {rows:,} × {columns:,} cells, and the city {len(city):,} homes"
        raise UserError(cause, "Give one row or column with a color for each home, or a snapshot of this city.")
    elif start.inside < columns:
        raise UserError("a home of a city cannot be outside", "Mark it as vacant, with 0.")
