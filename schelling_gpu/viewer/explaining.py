"""The words with which the page explains a model and its curves."""

from schelling_gpu.model.point import Point
from schelling_gpu.model.update import Update

MEANINGS = {
    "like_share": "Of all neighbors, the share who are of one's own group.",
    "dissatisfied": "The share of agents who want to move.",
    "moran_color": "0 if the groups are mixed at random, and near 1 if they live apart.",
    "moran_tolerance": "The same for tolerant and intolerant agents.",
    "c_index": "Above 0 where pure patches lie beside a mixed one.",
    "dissimilarity": "The share who would have to move for all areas to be alike, of the most that could have to.",
    "theil": "0 if every area is as mixed as the city, and 1 if each has one group.",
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
    if point.kind.rule.has_mobility:
        sentences.append("Whoever would try does so only by chance, which is its group's mobility.")
    if point.housing.may_close:
        sentences.append("Some homes are closed to a group, by a bar or by their price.")
    sentences.append("In a step, agents take their turns one at a time.")
    if point.is_open:
        sentences.append("Then some leave the city, and newcomers choose among the vacancies.")
    if update:
        sentences.append(f"Between steps your function {update.name} is called.")
    return " ".join(sentences)


def want_of(point: Point) -> str:
    if point.kind.rule.has_own_utilities:
        return "Its group's utility says when it is satisfied."
    if not isinstance(point.utilities[0], str):
        return "Your utility says when it is satisfied."
    return WANTS.get(point.utilities[0], USUAL_WANT)
