"""The replicas that are still to run, and their order.

They go in rounds of a few replicas of every point, so that a sweep stopped half-way shows all of its points.
The last ones go costliest first, so that no long replica ends the sweep alone.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial

import numpy as np

from schelling_gpu.model.batch import Batch
from schelling_gpu.model.rules import Setup, make_setup
from schelling_gpu.plan.plan import Plan
from schelling_gpu.runner.jobs import Job
from schelling_gpu.store.last_states import LastStates
from schelling_gpu.store.layout import Results
from schelling_gpu.store.slabs import tile_shape

SETUP_BYTES = 2**25  # kept for the next round
MUCH_COSTLIER = 2
LAST_LOADS = 5  # how many times the pool can be filled with those that go costliest first


class JobMaker:
    def __init__(self, plan: Plan, last_states: LastStates | None = None) -> None:
        self.plan, self.last_states = plan, last_states
        kept = max(1, SETUP_BYTES // (10_000 + 2 * plan.points.largest_space.cells))
        self.setup = lru_cache(kept)(lambda point: make_setup(plan.points[point], plan.seed or 0))

    def job(self, fresh: Iterable[tuple[int, int]] | np.ndarray, paused: Iterable[Batch] = ()) -> Job:
        places = np.array(fresh, np.int64).reshape(-1, 2)
        if self.last_states and (goes_on := self.last_states.usable[tuple(places.T)]).any():
            paused, places = [*paused, self.last_states.fill(self.blank(places[goes_on]))], places[~goes_on]
        return Job(list(paused), places, self.setups(places), self.plan.schedule, self.plan.points.most_classes)

    def setups(self, places: np.ndarray) -> dict[int, Setup]:
        return {point: self.setup(point) for point in dict.fromkeys(places[:, 0].tolist())}

    def blank(self, places: np.ndarray) -> Batch:
        return Batch.blank(
            self.setups(places), places.astype(np.int64), self.plan.schedule, self.plan.points.most_classes
        )


class Copies:
    """The wanted replicas that need not run, since the same one of an earlier point does."""

    def __init__(self, plan: Plan, wanted: np.ndarray) -> None:
        first = plan.first_duplicates
        self.duplicates = defaultdict[int, list[int]](list)  # by the point that runs
        self.mask = wanted & wanted[first] & (first != np.arange(len(first)))[:, None]
        for point in np.flatnonzero(self.mask.any(axis=1)).tolist():
            self.duplicates[int(first[point])].append(point)

    def added_to(self, results: Results) -> Results:
        if not self.duplicates:
            return results
        places = zip(results["point"].tolist(), results["replica"].tolist(), strict=True)
        rows, points = [], []
        for row, (point, replica) in enumerate(places):
            own = [point, *(duplicate for duplicate in self.duplicates.get(point, ()) if self.mask[duplicate, replica])]
            rows += [row] * len(own)
            points += own
        return {name: values[rows] for name, values in results.items()} | {"point": np.array(points)}


class ReplicaQueue:
    def __init__(self, maker: JobMaker, wanted: np.ndarray, paused: Iterable[Batch] = ()) -> None:
        """`wanted` is by point and replica, and includes the paused."""
        self.maker = maker
        self.kinds = maker.plan.points.kind_ranks
        self.width = tile_shape(maker.plan)[1]
        self.paused = deque(paused)
        self.fresh = wanted.copy()
        for batch in self.paused:
            self.fresh[tuple(batch.places.T)] = False
        self.remaining = int(wanted.sum())
        self.fresh_count = int(self.fresh.sum())
        self.costs = np.full(len(wanted), np.inf)  # by point; infinite until measured
        self.capacity = 1  # how many replicas the pool holds at once
        self.round = slice(0, 0)  # of the replicas' numbers
        self.queue = np.zeros(0, np.int64)  # the points that have fresh replicas in this round
        self.costliest_first = False

    def paused_go_first(self, wants_costliest: bool) -> bool:
        """Unless much costlier ones have yet to begin."""
        if not (self.paused and self.fresh_count and self.costliest_first):
            return bool(self.paused)
        fresh_cost = self.costs[self.next_points()[0]]
        if wants_costliest:
            return not self.costs_left(self.paused[0])[0] < fresh_cost < np.inf
        return not MUCH_COSTLIER * self.costs[self.paused[0].places[:, 0]].mean() < fresh_cost < np.inf

    def costs_left(self, batch: Batch) -> np.ndarray:
        return self.costs[batch.places[:, 0]] * (1 - batch.progress["step"] / (self.maker.plan.steps + 1))

    def bring_costliest_paused_forward(self) -> None:
        costs = [self.costs_left(batch) for batch in self.paused]
        number = int(np.argmax([own.max() for own in costs]))
        batch, row = self.paused[number], int(costs[number].argmax())
        del self.paused[number]
        self.paused.extendleft(part for part in (batch[row + 1 :], batch[:row], batch[row : row + 1]) if len(part))

    def peek(self, wants_costliest: bool = False) -> Setup | None:
        if wants_costliest and self.paused:
            self.bring_costliest_paused_forward()
        if self.paused_go_first(wants_costliest):
            return self.paused[0].example
        return self.maker.setup(int(self.next_points()[0])) if self.fresh_count else None

    def take(self, count: int, capacity: int, wants_costliest: bool = False) -> Job:
        """Up to `count` replicas of the kind that `peek` showed."""
        self.capacity = capacity
        paused = []
        paused_go_first = partial(self.paused_go_first, wants_costliest)
        kind = self.kinds[self.paused[0].places[0, 0] if paused_go_first() else self.next_points()[0]]
        while count and paused_go_first() and self.kinds[self.paused[0].places[0, 0]] == kind:
            batch = self.paused.popleft()
            if len(batch) > count:
                self.paused.appendleft(batch[count:])
                batch = batch[:count]
            paused.append(batch)
            count -= len(batch)
        fresh: list[list[int]] = []
        while len(fresh) < count and self.fresh_count and self.kinds[self.next_points()[0]] == kind:
            point = int(self.queue[0])
            numbers = self.fresh[point, self.round].nonzero()[0] + self.round.start
            taken = numbers[: count - len(fresh)]
            self.fresh[point, taken] = False
            self.fresh_count -= len(taken)
            if len(taken) == len(numbers):  # This point is used up.
                self.queue = self.queue[1:]
            fresh += [[point, number] for number in taken.tolist()]
        job = self.maker.job(np.array(fresh), paused)
        self.remaining -= len(job)
        return job

    def next_points(self) -> np.ndarray:
        while not len(self.queue):
            first = self.round.stop
            self.costliest_first = first > 0 and self.fresh_count <= LAST_LOADS * self.capacity
            # A round has enough of each kind to fill the pool.
            columns = max(1, round(self.capacity * (self.kinds.max() + 1) / len(self.kinds) / self.width))
            self.round = slice(first, self.fresh.shape[1] if self.costliest_first else first + columns * self.width)
            self.queue = np.flatnonzero(self.fresh[:, self.round].any(axis=1))
            self.sort_queue()
        return self.queue

    def sort_queue(self) -> None:
        costs = self.costs[self.queue] if self.costliest_first else np.zeros(len(self.queue))
        self.queue = self.queue[np.lexsort((-costs, self.kinds[self.queue]))]

    def put_back(self, paused: Batch, costs: Mapping[int, float]) -> None:
        if len(paused):
            self.paused.appendleft(paused)
            self.remaining += len(paused)
        self.costs[list(costs)] = list(costs.values())
        if self.costliest_first:
            self.sort_queue()
