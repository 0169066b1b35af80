"""The replicas that are still to run, made only when a worker is about to need them."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from schelling_gpu.model.point import Point
from schelling_gpu.model.replica import Replica
from schelling_gpu.model.rules import make_rules
from schelling_gpu.spec.plan import Plan
from schelling_gpu.store.journal import Place


def starter(plan: Plan) -> Callable[[Place], Replica]:
    """A function that gives any replica of the plan at step 0."""

    @lru_cache(maxsize=4)
    def point_and_rules(index: int) -> tuple[Point, np.ndarray]:
        point = plan.points[index]
        return point, make_rules(point)

    return lambda place: Replica.start(*point_and_rules(place[0]), plan.schedule, plan.seed or 0, place)


def geometries(plan: Plan) -> list[tuple[int, int]]:
    """The distinct pairs of size and radius."""
    pairs = np.unique(plan.points.numbers("size") + 1j * plan.points.numbers("radius"))
    return [(int(pair.real), int(pair.imag)) for pair in pairs]


class Supply:
    def __init__(self, plan: Plan, wanted: np.ndarray, paused: list[Replica]) -> None:
        """`wanted` is by point and replica, and includes the paused."""
        self.remaining = int(wanted.sum())
        self.waiting = deque(paused)
        fresh = wanted.copy()
        for replica in paused:
            fresh[replica.place] = False
        self.fresh = map(starter(plan), places_in_order(plan, fresh))

    def peek(self) -> Replica | None:
        if not self.waiting and self.remaining:
            self.waiting.append(next(self.fresh))
        return self.waiting[0] if self.waiting else None

    def take(self, count: int, hurry: Callable[[], bool]) -> list[Replica]:
        """Up to `count` replicas of one geometry."""
        batch: list[Replica] = []
        while len(batch) < count and (replica := self.peek()):
            if batch and (replica.geometry != batch[0].geometry or hurry()):
                break
            batch.append(self.waiting.popleft())
            self.remaining -= 1
        return batch

    def put_back(self, replicas: list[Replica]) -> None:
        self.waiting.extendleft(reversed(replicas))
        self.remaining += len(replicas)


def places_in_order(plan: Plan, wanted: np.ndarray) -> Iterator[Place]:
    """Points of one geometry stand together. Large grids go first, so that the sweep does not end on one core."""
    order = np.lexsort((-plan.points.numbers("radius"), -plan.points.numbers("size")))
    for point in order[wanted[order].any(axis=1)]:
        for replica in np.flatnonzero(wanted[point]):
            yield int(point), int(replica)
