"""Options that have no meaning together, and are refused. idle.py warns of those that only play no part."""

from collections.abc import Collection, Mapping
from typing import Any

from schelling_gpu.declarations.keys import Key, key_of, plain_name
from schelling_gpu.declarations.options import CHOICES_THAT_ACCEPT, GRID_ONLY, MODEL_OPTIONS
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.axes import Axes, combinations
from schelling_gpu.inputs.grids import check_shape
from schelling_gpu.inputs.options import spell_value
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import Groups, group_keys, names_of, own_threshold_keys
from schelling_gpu.plan.thresholds import all_have_their_own, shared_keys
from schelling_gpu.space.network import Network
from schelling_gpu.text import choose

WITH_NEEDS = {name: option for name, option in MODEL_OPTIONS.items() if option.needs}
CHOICES_THAT_TRADE = (*CHOICES_THAT_ACCEPT, "logit")


def unmet_need(name: str, axes: Axes) -> str:
    """Return an option among the axes that has none of the words which this one needs, or else nothing."""
    needs = MODEL_OPTIONS[name].needs.items()
    return next((other for other, words in needs if other in axes and not set(words) & set(axes[other])), "")


def without_refused_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return one point's options, less those that are there for other points of its sweep and alone are refused."""
    kept = dict(values)
    for name, option in WITH_NEEDS.items():
        if name not in kept or unmet_need(name, {other: (kept[other],) for other in option.needs}):
            kept[name] = option.default
    if kept["groups"] != 2:
        kept.pop("blue_fraction", None)
    if all_have_their_own(kept, [kept["groups"]]):
        kept = {name: value for name, value in kept.items() if name not in shared_keys(kept)}
    return kept


def acting(axes: Axes) -> list[Key]:
    """Return the model options that are not at their default throughout."""
    keys = (key for key in map(key_of, axes) if key.is_model_option)
    return [key for key in keys if any(value != key.declared.default for value in axes[key])]


def check_rule(axes: Axes) -> None:
    trades = set(axes["relocation"]) - {"vacancy"}
    for key in acting(axes):
        if key.declared.needs and (other := unmet_need(key.option, axes)):
            raise refusal_without(other, key)
        if key.declared.needs_vacancies and trades:
            cause = f"{key} bears on moves to vacancies, and a {min(trades)} goes to none"
            raise UserError(cause, "Use --relocation vacancy with it. [[points]] can hold both rules.")
    for relocation, choice in combinations(axes, "relocation", "choice"):
        if relocation != "vacancy" and choice not in CHOICES_THAT_TRADE:
            cause = f"the choice {choice} picks a vacancy, and a {relocation} goes to none"
            raise UserError(cause, "Use --choice best or logit with it. [[points]] can hold both rules.")


def refusal_without(other: str, key: Key) -> UserError:
    if other == "accept":
        return UserError(f"{key} has no meaning where every offer is accepted", "Leave it out, or change --accept.")
    words = key.declared.needs[other]
    cause = f"{key} has no meaning without the {' or '.join(words)} {other}"
    return UserError(cause, f"Add --{other} {words[0]}, or leave it out.")


def check_groups(axes: Axes, given: Collection[str]) -> None:
    all_groups = set(axes["groups"])
    if "blue_fraction" in given and (others := all_groups - {2}):
        cause = f"blue_fraction is for two unnamed groups, and groups is {spell_value('groups', others.pop())}"
        raise UserError(cause, 'Leave it out, and give shares like --groups "a=60%,b=25%,c=15%".')
    for key in [key for key in map(key_of, axes) if key.groups]:
        for groups in all_groups:
            check_names_a_group(key, groups)
        if key.declared.is_alike_in_flips and "flip" in axes["relocation"]:
            cause = f"a flip hands the leaver's threshold to another group, so {key} cannot hold"
            raise UserError(cause, f"Give all the same {key.option}, or use another relocation.")


def check_names_a_group(key: Key, groups: Groups) -> None:
    if any(key in keys for keys in own_threshold_keys(groups)):
        return
    known = [own.groups for own in group_keys(key.option, groups)]
    is_a_pair = MODEL_OPTIONS[key.option].by_group == 2
    if is_a_pair and key.groups in [plain_name(f"{name}_{name}") for name in names_of(groups)]:
        raise UserError(f"{key} is a group's {key.option} to itself, which is always 1", "Leave it out.")
    if known.count(key.groups) > 1:
        raise UserError(f"{key} could be either of two pairs of groups", "Call one of the groups otherwise.")
    if key.groups not in known:
        choose(key.groups, known, f"{'pair' if is_a_pair else 'group'} of {key},")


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
