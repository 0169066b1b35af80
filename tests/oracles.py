"""What the engines must give, worked out slowly and without their code."""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from schelling_gpu.model.distances import Distances
from schelling_gpu.model.reference import Reference

# The reference asks for the same pairs of homes over and over.
Distances.weight = lru_cache(maxsize=2**16)(Distances.weight)


def shifts(cells, radius, edges="torus"):
    """The grid as seen from each other place in a square window."""
    padded = np.pad(cells, radius, "wrap" if edges == "torus" else "constant")
    (height, width), reach = cells.shape, range(2 * radius + 1)
    return [padded[y : y + height, x : x + width] for y in reach for x in reach if (y, x) != (radius, radius)]


def moran(values, occupied, radius, edges="torus"):
    if len(set(values[occupied])) < 2:
        return np.nan
    deviation = np.where(occupied, values - values[occupied].mean(), 0)
    weight = (sum(shifts(occupied.astype(int), radius, edges)) * occupied).sum()
    covariation = (sum(shifts(deviation, radius, edges)) * deviation).sum()
    return occupied.sum() / weight * covariation / (deviation**2).sum() if weight else np.nan


def c_index(color, radius, reach, edges="torus"):
    blue, green = (sum(shifts((color == own).astype(int), radius, edges)) for own in (1, 2))
    pure_blue, pure_green = (color == 1) & (blue > 0) & (green == 0), (color == 2) & (green > 0) & (blue == 0)
    near_pure = np.any([pure_blue | pure_green, *shifts(pure_blue | pure_green, reach, edges)], axis=0)
    near_blue, near_green = (
        np.any([color == group, *shifts(color == group, max(reach, radius), edges)], axis=0) for group in (1, 2)
    )
    integrated = ~near_pure & (color >= 0) & ((color > 0) | (blue + green > 0)) & near_blue & near_green
    return min(pure_blue.sum(), pure_green.sum(), integrated.sum()) / (color >= 0).sum()


def moran_by_weights(variables, weights):
    """Numerators and denominators are summed over the variables."""
    deviations = [values - values.mean() for values in np.array(variables, float) if len(set(values)) > 1]
    if not deviations or not weights.sum():
        return np.nan
    return len(weights) / weights.sum() * sum(z @ weights @ z for z in deviations) / sum(z @ z for z in deviations)


def indices(reference):
    point, cells, agents = reference.point, reference.color, reference.agents()
    color = np.reshape(cells, point.space.shape)
    thresholds = np.array(reference.classes, float)[reference.tolerance_class].reshape(color.shape)
    pairs = [cells[one] == cells[near] for one in agents for near in reference.neighborhood(one) if cells[near] > 0]
    like_share = np.mean(pairs) if pairs else np.nan
    if len(point.names) == 2 and not point.city:
        morans = (moran(values, color > 0, point.metric_radius, point.edges) for values in (color, thresholds))
        return [*morans, c_index(color, point.metric_radius, point.boundary_reach, point.edges), like_share]

    measuring = Reference(replace(point, radius=point.metric_radius, window="square"), 0)
    weights = np.array([np.isin(agents, measuring.neighborhood(one)) for one in agents], float)
    indicators = [color.ravel()[agents] == group for group in range(1, 9)]
    morans = (moran_by_weights(variables, weights) for variables in (indicators, [thresholds.ravel()[agents]]))
    return [*morans, np.nan, like_share]


def has_a_chance(point, *parties):
    """Each party has an offer and a home."""
    if point.choice == "logit":
        gain = sum(offer.score - at_home.score for offer, at_home in parties)
        return point.temperature > 0 or gain >= -1e-9 * (point.relocation != "vacancy")
    if point.choice in ("satisfying", "nearest"):
        return parties[0][0].satisfies
    if point.choice == "any" or point.forced or point.accept == "always":
        return True
    return all(
        offer.score > at_home.score
        or {"improving": offer.satisfies, "no_worse": offer.score == at_home.score}.get(point.accept)
        for offer, at_home in parties
    )


def offers_that_can_win(reference, home):
    """Under `best`, the rest of the candidates must be found among those that score no higher."""
    point = reference.point
    cells = [cell for cell in reference.vacancies if not point.distances or point.distances.weight(home, cell)]
    offers = [reference.offer(home, cell) for cell in cells]
    needed = min(point.candidates, len(offers)) if point.choice == "best" and point.housing.value_weight else 0
    for offer in offers:
        if offer.score >= 0 and (not needed or sum(other.score <= offer.score for other in offers) >= needed):
            yield offer


def possible_moves(reference, home):
    offer, color, at_home = reference.offer, reference.color, reference.offer(home, home)
    if reference.point.relocation == "vacancy":
        yield from ([(one, at_home)] for one in offers_that_can_win(reference, home))
    elif reference.point.relocation == "flip":
        others = set(range(1, len(reference.point.names) + 1)) - {color[home]}
        yield from ([(offer(home, home, group), at_home)] for group in others)
    else:
        for other in set(reference.agents()) - set(reference.neighborhood(home)):
            if color[other] != color[home] and home not in reference.neighborhood(other):
                yield (offer(home, other), at_home), (offer(other, home), offer(other, other))


def dissatisfied(reference):
    return [home for home in reference.agents() if not reference.offer(home, home).satisfies]


def anyone_can_move(reference):
    point = reference.point
    trying = reference.agents() if point.move_rate > 0 else dissatisfied(reference)
    trying = [home for home in trying if point.by_group("mobility")[reference.color[home] - 1] > 0]
    return any(has_a_chance(point, *parties) for home in trying for parties in possible_moves(reference, home))


def assert_follows_reference(plan, replica):
    point = plan.points[replica.place[0]]
    reference = Reference(point, point.replica_key(plan.seed, replica.place[1]))
    neighborhood = reference.neighborhood = cache(reference.neighborhood)
    changes, seed, number = {phase.step: phase for phase in point.changes}, plan.seed, replica.place[1]
    has_flips = any(phase.point.relocation == "flip" for phase in point.phases)
    records, snapshots = (steps.tolist() for steps in (plan.schedule.record_steps, plan.schedule.snapshot_steps))
    last_move = 0
    for step in range(plan.steps + 1):
        if step:
            moves_before = sum(reference.moves_by_class)
            reference.take_step()
            last_move = step if sum(reference.moves_by_class) > moves_before else last_move
        if step in snapshots:
            assert replica.color_snapshots[snapshots.index(step)].tolist() == reference.color
            assert replica.tolerance_class_snapshots[snapshots.index(step)].tolist() == reference.tolerance_class
            assert (
                not plan.points.tracks or replica.origin_snapshots[snapshots.index(step)].tolist() == reference.origin
            )
        if step in records:
            row = records.index(step)
            assert replica.moves_by_class[row].tolist() == reference.moves_by_class
            assert replica.dissatisfied[row] == len(dissatisfied(reference))
            np.testing.assert_allclose(replica.records[row, :4], indices(reference), atol=1e-10)
            sizes = [reference.color.count(group + 1) for group in range(len(point.names))]
            assert replica.group_sizes[row].tolist() == (sizes if has_flips else [])
            assert replica.moves[row] == sum(reference.moves_by_class)
        if phase := changes.get(step):
            key = point.replica_key(seed if phase.seed is None else phase.seed, phase.replica or number)
            reference.change(phase.point, key)
            neighborhood.cache_clear()
            last_move = step
    assert replica.vacancies.tolist() == reference.vacancies
    assert replica.progress["stall_step"] == (-1 if anyone_can_move(reference) else last_move)
