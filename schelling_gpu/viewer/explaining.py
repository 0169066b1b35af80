"""The words with which the page explains a model and its curves."""

from collections.abc import Iterator, Sequence
from typing import Any

from schelling_gpu.declarations.options import UNLIMITED
from schelling_gpu.model.maps import Map
from schelling_gpu.model.point import Point
from schelling_gpu.model.update import Update

MEANINGS = {
    "like_share": "Of all neighbors, the share who are of one's own group.",
    "dissatisfied": "The share of agents who want to move.",
    "moran_color": "0 if the groups are mixed at random, and near 1 if they live apart.",
    "moran_tolerance": "The same for tolerant and intolerant agents.",
    "c_index": "Above 0 where pure patches lie beside a mixed one.",
    "dissimilarity": "0 if all areas have the same mix of groups, and 1 if no two groups share an area.",
    "theil": "Another such measure, by how much less mixed the areas are than the city.",
    "spatial_theil": "The same for all that lies within 2 km of an area.",
}
DESTINATIONS = {
    "best": "looks at some vacancies, and takes the best if it accepts that",
    "first": "looks at some vacancies, and takes the first that it accepts",
    "satisfying": "moves to a vacancy that satisfies it, if it finds one",
    "any": "moves to a random vacancy",
    "nearest": "moves to the nearest vacancy that satisfies it",
    "logit": "looks at some vacancies, and is likelier to take a better one",
    "swap": "looks for an agent of another group to swap homes with",
    "flip": "may give way to a newcomer of another group",
}
WANTS = {"peaked": "It likes its threshold best, and both more friends and fewer are worse."}
USUAL_WANT = "It is satisfied if the share of friends among its neighbors reaches its threshold."


def explanation(point: Point, update: Update | None) -> str:
    sentences = [
        "Each dot is an agent, who lives in one home."
        if point.city
        else "Each colored square is a household, or agent.",
        "Its friends are the neighbors of its own group" + (", and in part of others." if point.attitudes else "."),
        want_of(point),
        f"A dissatisfied agent {DESTINATIONS[point.choice if point.relocation == 'vacancy' else point.relocation]}.",
    ]
    if point.move_rate:
        sentences.append(f"A satisfied one tries that too, in {float(100 * point.move_rate):.3g}% of its turns.")
    sentences += about_the_people(point)
    sentences += about_the_homes(point)
    sentences.append("In a step, agents take their turns one at a time.")
    sentences += about_migration(point)
    if update:
        sentences.append(f"Between steps your function {update.name} is called.")
    return " ".join(sentences)


def by_group(point: Point, values: Sequence[Any], form: str = ",.4g") -> str:
    """Return one number, or one for each group if they differ."""
    if len(set(values)) == 1:
        return format(float(values[0]), form)
    return ", ".join(f"{float(value):{form}} for {name}" for name, value in zip(point.names, values, strict=True))


def about_the_people(point: Point) -> Iterator[str]:
    if any(point.by_group("variation")):
        yield "Thresholds vary from agent to agent, around their group's."
    if point.kind.rule.has_mobility:
        yield f"Whoever would try does so only with a chance of {by_group(point, point.by_group('mobility'), '.0%')}."


def about_the_homes(point: Point) -> Iterator[str]:
    housing = point.housing
    if housing.incomes:
        yield "A home that costs more than an agent's income is closed to it, and it tries to leave such a home."
        yield f"Incomes are {by_group(point, housing.incomes)}."
        fixed = "comes from your map" if isinstance(housing.price, Map) else f"is {float(housing.price):,.4g}"
        following = f", and {float(housing.feedback):.0%} of it gives way to the neighbors' mean income"
        yield f"A home's price {fixed}{following if housing.feedback else ''}."
    if point.bars_homes:
        yield "Your map bars a group from some homes."
    if housing.value_weight:
        yield f"A mover adds each home's value to its utility, with a weight of {float(housing.value_weight):.4g}."
    if point.reach != UNLIMITED:
        yield f"A mover looks no farther than {float(point.reach):,.4g} {'m' if point.city else 'cells'}."
    if point.decay:
        yield "Nearer vacancies are likelier to be looked at."


def about_migration(point: Point) -> Iterator[str]:
    if any(turnover := point.by_group("turnover")):
        yield f"Then newcomers replace some agents: {by_group(point, turnover, '.1%')}."
    if any(growth := point.by_group("growth")):
        yield f"In each step the groups grow by {by_group(point, growth, '.1%')}."


def want_of(point: Point) -> str:
    if point.kind.rule.has_own_utilities:
        return "Its group's utility says when it is satisfied."
    if not isinstance(point.utilities[0], str):
        return "Your utility says when it is satisfied."
    return WANTS.get(point.utilities[0], USUAL_WANT)
