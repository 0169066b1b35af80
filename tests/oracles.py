"""What the engines must give, worked out slowly and without their code."""

import numpy as np

from schelling_gpu.model.reference import Reference


def shifts(cells, radius, edges="torus"):
    reach, margin = range(-radius, radius + 1), radius * (edges == "bounded")
    padded, inner = np.pad(cells, margin), np.s_[margin : margin + len(cells), margin : margin + cells.shape[1]]
    return [np.roll(padded, (dy, dx), (0, 1))[inner] for dy in reach for dx in reach if dy or dx]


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


def indices(reference):
    point, cells = reference.point, reference.color
    color = np.reshape(cells, point.shape)
    thresholds = np.array(point.thresholds, float)[reference.tolerance_class].reshape(color.shape)
    morans = (moran(values, color > 0, point.metric_radius, point.edges) for values in (color, thresholds))
    pairs = [
        cells[one] == cells[near]
        for one in reference.agents()
        for near in reference.neighborhood(one)
        if cells[near] > 0
    ]
    like_share = np.mean(pairs) if pairs else np.nan
    return [*morans, c_index(color, point.metric_radius, point.boundary_reach, point.edges), like_share]


def anyone_can_move(reference):
    point = reference.point
    accepts = {
        "best": lambda offer, at_home: offer > at_home or offer == 1,
        "any": lambda offer, at_home: True,
        "logit": lambda offer, at_home: offer >= at_home or point.temperature > 0,
    }.get(point.choice, lambda offer, at_home: offer == 1)
    for home in reference.agents():
        at_home = reference.utility(home, home)
        offers = (reference.utility(home, vacancy) for vacancy in reference.vacancies)
        if (at_home < 1 or point.move_rate > 0) and any(accepts(offer, at_home) for offer in offers):
            return True
    return False


def assert_follows_reference(plan, replica):
    point = plan.points[replica.place[0]]
    reference = Reference(point, point.replica_key(plan.seed, replica.place[1]))
    records, snapshots = (steps.tolist() for steps in (plan.schedule.record_steps, plan.schedule.snapshot_steps))
    last_move = 0
    for step in range(plan.steps + 1):
        if step:
            moves_before = sum(reference.moves_by_class)
            reference.take_step()
            last_move = step if sum(reference.moves_by_class) > moves_before else last_move
        if step in snapshots:
            assert replica.color_snapshots[snapshots.index(step)].tolist() == reference.color
            assert replica.class_snapshots[snapshots.index(step)].tolist() == reference.tolerance_class
        if step in records:
            row = records.index(step)
            assert replica.moves_by_class[row].tolist() == reference.moves_by_class
            assert replica.dissatisfied[row] == sum(reference.utility(home, home) < 1 for home in reference.agents())
            np.testing.assert_allclose(replica.records[row, :4], indices(reference), atol=1e-10)
            assert replica.moves[row] == sum(reference.moves_by_class)
    assert replica.vacancies.tolist() == reference.vacancies
    assert replica.progress["stall_step"] == (-1 if anyone_can_move(reference) else last_move)
