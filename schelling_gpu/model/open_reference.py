"""The reference in a city that people enter and leave. The engines must give these very grids."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate, count

from schelling_gpu.declarations.fields import BLUE, NO_ORIGIN, VACANT
from schelling_gpu.model import logit, streams
from schelling_gpu.model.housing import CLOSED
from schelling_gpu.model.initial import initial_pattern
from schelling_gpu.model.migration import FALLBACK_ATTEMPTS, grown, head_count
from schelling_gpu.model.point import Point
from schelling_gpu.model.reference import Offer, Reference, marked
from schelling_gpu.model.streams import OfMigration, OfNewcomer, Purpose, splitmix
from schelling_gpu.model.tolerance import class_of


def uniform_numbers(stream: int, below: int) -> Iterator[int]:
    return (splitmix(stream, attempt) * below >> 64 for attempt in count())


class OpenReference(Reference):
    def __init__(self, point: Point, key: int) -> None:
        super().__init__(point, key)
        # Under threshold_steps a class does not tell them.
        self.thresholds: list[Fraction | float] = [point.thresholds[rank] for rank in initial_pattern(point, key)[1]]
        self.groups = range(len(point.names))
        self.remainders = [0.0 for _ in self.groups]  # each target less its group's head count

    def exchange(self, cell: int, other: int) -> None:
        super().exchange(cell, other)
        self.thresholds[cell], self.thresholds[other] = self.thresholds[other], self.thresholds[cell]

    def give_threshold(self, home: int, threshold: Fraction | float) -> None:
        self.thresholds[home] = threshold
        self.tolerance_class[home] = class_of(threshold, self.classes, self.point.threshold_steps)

    def change(self, point: Point, key: int) -> None:
        """Only the groups whose distribution changes are dealt new thresholds."""
        keeps_ranks = point.head_counts.tolist() == self.point.head_counts.tolist()
        if keeps_ranks and self.point.relocation == "flip" and not point.threshold_steps:
            super().change(point, key)
            self.thresholds = [self.classes[own] for own in self.tolerance_class]
            return
        dealing_key = streams.draw(key, self.step, Purpose.PLACEMENT, point.cells)
        homes = sorted(self.agents(), key=lambda home: streams.draw(dealing_key, 0, Purpose.PLACEMENT, home))
        homes.sort(key=lambda home: float(self.thresholds[home]))
        for group, distribution in enumerate(point.newcomers_distributions):
            if distribution != self.point.newcomers_distributions[group]:
                own = [home for home in homes if self.color[home] == BLUE + group]
                counts = distribution.head_counts(len(own)).items()
                for home, threshold in zip(own, (one for one, agents in counts for _ in range(agents)), strict=True):
                    self.give_threshold(home, threshold)
        self.point, self.key = point, key

    def take_step(self) -> None:
        super().take_step()
        if self.point.is_open:
            self.admit(self.departures(), self.stream(OfMigration.NEWCOMERS))

    def stream(self, part: OfMigration) -> int:
        return streams.draw(self.key, self.step, Purpose.MIGRATION, part)

    def leave(self, home: int) -> None:
        self.color[home], self.tolerance_class[home], self.origin[home] = VACANT, 0, NO_ORIGIN
        self.vacancies.append(home)

    def departures(self) -> list[int]:
        """Let all go who leave in this step. Return how many of each group come."""
        point, newcomers = self.point, []
        for group, growth in enumerate(point.by_group("growth")):
            size = self.color.count(BLUE + group)
            target = grown(size + self.remainders[group], growth)
            self.remainders[group] = target - head_count(target)
            newcomers.append(head_count(target) - size)

        turnovers = point.by_group("turnover")
        picked = streams.restless_cells(self.stream(OfMigration.TURNOVER), self.step, point.cells, max(turnovers))
        for home in sorted(picked.intersection(self.agents())):
            group = self.color[home] - BLUE
            chance = streams.in_63_bits(turnovers[group] / max(turnovers))
            if splitmix(self.stream(OfMigration.SPARING), home) >> 1 < chance:
                self.leave(home)
                newcomers[group] += 1

        cells = uniform_numbers(self.stream(OfMigration.FALL), point.cells)
        while min(newcomers) < 0:
            home = next(cells)
            if self.color[home] > VACANT and newcomers[self.color[home] - BLUE] < 0:
                newcomers[self.color[home] - BLUE] += 1
                self.leave(home)
        return newcomers

    def admit(self, newcomers: list[int], stream: int, first_number: int = 0) -> list[int]:
        """Let so many of each group come, one at a time. Return their homes."""
        to_come, homes = dict(enumerate(newcomers)), []
        for number in range(first_number, first_number + sum(newcomers)):
            own = splitmix(stream, number)
            group = marked(to_come, splitmix(own, OfNewcomer.GROUP) * sum(to_come.values()) >> 64)
            to_come[group] -= 1
            threshold = self.drawn_threshold(group, own)
            slot = self.newcomers_slot(group, threshold, own)
            homes.append(self.vacancies[slot])
            self.vacancies[slot] = self.vacancies[-1]
            self.vacancies.pop()
            self.settle(homes[-1], group, threshold)
        return homes

    def settle(self, home: int, group: int, threshold: Fraction) -> None:
        self.color[home] = BLUE + group
        self.give_threshold(home, threshold)

    def drawn_threshold(self, group: int, stream: int) -> Fraction:
        distribution, bits = self.point.newcomers_distributions[group], splitmix(stream, OfNewcomer.THRESHOLD) >> 1
        pairs = zip(distribution.thresholds, accumulate(distribution.shares), strict=True)
        return next(threshold for threshold, share_up_to in pairs if bits < streams.in_63_bits(share_up_to))

    def newcomers_slot(self, group: int, threshold: Fraction, stream: int) -> int:
        rounded = self.classes[class_of(threshold, self.classes, self.point.threshold_steps)]
        offers = [self.offer_to(group, rounded, cell) for cell in self.vacancies]
        if self.point.relocation == "vacancy" and (slot := self.newcomers_choice(offers, stream)) is not None:
            return slot
        # It takes an open vacancy drawn evenly, and failing that any.
        open_slots = [slot for slot, offer in enumerate(offers) if offer.score != CLOSED] or range(len(offers))
        fallback = splitmix(stream, OfNewcomer.FALLBACK)
        for slot, _ in zip(uniform_numbers(fallback, len(offers)), range(FALLBACK_ATTEMPTS), strict=False):
            if offers[slot].score != CLOSED:
                return slot
        return open_slots[splitmix(fallback, FALLBACK_ATTEMPTS) * len(open_slots) >> 64]

    def newcomers_choice(self, offers: list[Offer], stream: int) -> int | None:
        """It chooses as an agent whose home is closed. `offers` are by slot."""
        point, drawn = self.point, dict[int, None]()
        slots = uniform_numbers(splitmix(stream, OfNewcomer.CANDIDATES), len(offers))
        while len(drawn) < min(1 if point.choice == "any" else point.candidates, len(offers)):
            drawn[next(slots)] = None
        candidates = [slot for slot in drawn if offers[slot].score != CLOSED]
        if point.choice in ("satisfying", "nearest"):
            candidates = [slot for slot in candidates if offers[slot].satisfies]
        if point.choice == "best":
            return max(candidates, key=lambda slot: offers[slot].score, default=None)
        if point.choice != "logit":
            return next(iter(candidates), None)
        ties = splitmix(stream, OfNewcomer.TIES)
        scores = {slot: logit.score(offers[slot].score, point.temperature, splitmix(ties, slot)) for slot in candidates}
        return max(candidates, key=lambda slot: (scores[slot], slot), default=None)
