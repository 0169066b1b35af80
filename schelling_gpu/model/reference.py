"""The rules in plain Python, with no shortcut. The engines must give these very grids.

With every option at its default, this is section 4 of the paper.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate, count, islice
from typing import Any, NamedTuple

from schelling_gpu.declarations.fields import BLUE, FIELDS, NO_ORIGIN, VACANT
from schelling_gpu.model import logit, streams
from schelling_gpu.model.distances import CITY_ROUNDS, POOL_LANES, Distances, tiles_of
from schelling_gpu.model.housing import CLOSED
from schelling_gpu.model.initial import initial_pattern
from schelling_gpu.model.point import Point
from schelling_gpu.model.streams import Purpose, Turn
from schelling_gpu.model.tolerance import class_of


class Offer(NamedTuple):
    """What a cell is worth to an agent."""

    score: Fraction  # the utility, unless homes have values. A closed one has CLOSED.
    satisfies: bool


def marked(weights: dict[int, int], mark: int) -> int:
    """The cell in whose weight the mark falls, if all are laid end to end."""
    return next(cell for cell, end in zip(weights, accumulate(weights.values()), strict=True) if mark < end)


class Reference:
    """One replica. Cells are numbered row by row."""

    def __init__(self, point: Point, key: int) -> None:
        self.point, self.key, self.classes = point, key, point.classes
        self.color, self.tolerance_class = (cells.tolist() for cells in initial_pattern(point, key))
        self.origin = [cell if self.color[cell] > VACANT else NO_ORIGIN for cell in range(point.cells)]
        self.vacancies = [cell for cell in range(point.cells) if self.color[cell] == VACANT]
        for home in self.agents():
            threshold = point.thresholds[self.tolerance_class[home]]
            self.tolerance_class[home] = class_of(threshold, self.classes, point.threshold_steps)
        self.moves_by_class = [0] * len(self.classes)
        self.step = 0

    def change(self, point: Point, key: int) -> None:
        """Go on with other parameters. Within each group, the new thresholds are dealt by rank."""
        dealing_key = streams.draw(key, self.step, Purpose.PLACEMENT, point.cells)
        homes = sorted(self.agents(), key=lambda home: streams.draw(dealing_key, 0, Purpose.PLACEMENT, home))
        if point.head_counts.tolist() == self.point.head_counts.tolist():
            held = (self.point.thresholds.index(self.classes[self.tolerance_class[home]]) for home in homes)
            thresholds = [point.thresholds[rank] for rank in held]
        else:
            homes.sort(key=lambda home: (self.color[home], self.tolerance_class[home]))
            counts = point.head_counts_of([self.color.count(BLUE + group) for group in range(len(point.names))])
            thresholds = [
                one for own in counts for one, agents in zip(point.thresholds, own, strict=True) for _ in range(agents)
            ]
        for home, threshold in zip(homes, thresholds, strict=True):
            self.tolerance_class[home] = self.classes.index(threshold)
        self.point, self.key = point, key

    def agents(self) -> list[int]:
        return [cell for cell in range(self.point.cells) if self.color[cell] > VACANT]

    def neighborhood(self, cell: int) -> list[int]:
        return self.point.space.neighbors_of(cell)

    def distance(self, one: int, other: int) -> int:
        (height, width), wraps = self.point.space.shape, self.point.edges == "torus"
        dy, dx = abs(one // width - other // width), abs(one % width - other % width)
        return min(dy, height - dy) + min(dx, width - dx) if wraps else dy + dx

    def offer(self, home: int, cell: int, color: int | None = None) -> Offer:
        """What `cell` is worth to the agent at `home`, or to one of another color with its threshold."""
        left_out = None if self.point.counts_itself == "yes" else home
        threshold = self.classes[self.tolerance_class[home]]
        return self.offer_to((color or self.color[home]) - BLUE, threshold, cell, left_out)

    def offer_to(self, group: int, threshold: Fraction, cell: int, left_out: int | None = None) -> Offer:
        point, housing = self.point, self.point.housing
        counted = [near for near in self.neighborhood(cell) if near != left_out]
        neighbors = [self.color[near] - BLUE for near in counted if self.color[near] > VACANT]
        if housing.may_close and housing.is_closed(group, cell, point.cells, neighbors):
            return Offer(Fraction(CLOSED), False)
        utility = point.preferences[group].worth(point.friends_among(group, neighbors), len(neighbors), threshold)
        if not housing.value_weight:
            return Offer(utility, utility == 1)
        rounded = Fraction(logit.rounded(utility), 2**logit.WORTH_BITS)
        return Offer(rounded + housing.worth(group, cell, point.cells), utility == 1)

    def accepts(self, turn: Turn, offer: Offer, at_home: Offer) -> bool:
        if turn.is_forced(self.point.forced):
            return True
        return {
            "improving": offer.score > at_home.score or offer.satisfies,
            "better": offer.score > at_home.score,
            "no_worse": offer.score >= at_home.score,
            "always": True,
        }[self.point.accept]

    def candidates(self, turn: Turn, wanted: int) -> list[int]:
        """So many distinct places in the list of vacancies, in random order."""
        if distances := self.point.distances:
            return list(map(self.vacancies.index, islice(self.drawn_by_distance(turn, distances), wanted)))
        slots: dict[int, None] = {}
        attempt = 0
        while len(slots) < min(wanted, len(self.vacancies)):
            slots[turn.candidate_slot(attempt, self.point.cells, len(self.vacancies))] = None
            attempt += 1
        return list(slots)

    def cell_beside(self, home: int, dx: int, dy: int) -> int | None:
        """Each cell of a torus has one offset."""
        (height, width), (y, x) = self.point.space.shape, divmod(home, self.point.space.width)
        if self.point.edges == "torus" and -width < 2 * dx <= width and -height < 2 * dy <= height:
            return (y + dy) % height * width + (x + dx) % width
        is_inside = self.point.edges != "torus" and 0 <= x + dx < width and 0 <= y + dy < height
        return (y + dy) * width + x + dx if is_inside else None

    def attempts_on_grid(self, turn: Turn, distances: Distances, left: set[int]) -> Iterator[int]:
        for attempt in range(distances.attempts(len(self.vacancies))):
            cell = self.cell_beside(turn.home, *distances.offset(turn.candidate_bits(attempt, self.point.cells)))
            if cell is not None and cell in left:
                yield cell

    def attempts_in_city(self, turn: Turn, distances: Distances, left: set[int]) -> Iterator[int]:
        """A round without a candidate is the last."""
        vacancies, around = len(self.vacancies), tiles_of(self.point.city).around(turn.home)
        for first in range(0, CITY_ROUNDS * (attempts := distances.attempts(vacancies)), attempts):
            near = {cell: distances.weight(turn.home, cell) for cell in around if cell in left}
            for attempt in range(first, first + attempts):
                bits = turn.candidate_bits(attempt, self.point.cells)
                mark = bits * (sum(near.values()) + vacancies * distances.far_weight) >> 64
                far_mark, cell = mark - sum(near.values()), self.vacancies[bits % 2**32 * vacancies >> 32]
                if far_mark < 0:
                    yield marked(near, mark)
                    break
                if far_mark < vacancies * distances.weight(turn.home, cell) and cell in left and cell not in around:
                    yield cell
                    break
            else:
                return

    def drawn_by_distance(self, turn: Turn, distances: Distances) -> Iterator[int]:
        """All vacant cells within reach: see distances.py."""
        left, attempts, cells = set(self.vacancies), distances.attempts(len(self.vacancies)), self.point.cells
        for cell in (self.attempts_in_city if self.point.city else self.attempts_on_grid)(turn, distances, left):
            left.remove(cell)
            yield cell
        pool: list[Any] = self.vacancies
        if window := distances.window(len(self.vacancies)):
            offsets = range(-window, window + 1)
            pool = [self.cell_beside(turn.home, dx, dy) for dy in offsets for dx in offsets]
        by_lane = (cell for lane in range(POOL_LANES) for cell in pool[lane::POOL_LANES])
        weights = {cell: distances.weight(turn.home, cell) for cell in by_lane if cell in left}
        for attempt in count(attempts * (CITY_ROUNDS if self.point.city else 1)):
            if not (total := sum(weights.values())):
                return
            cell = marked(weights, turn.candidate_bits(attempt, cells) * total >> 64)
            weights[cell] = 0
            yield cell

    def nearest(self, turn: Turn) -> int | None:
        home, distances = turn.home, self.point.distances

        def remoteness(slot: int) -> tuple[int, int, int]:
            cell = self.vacancies[slot]
            return self.distance(home, cell), turn.tie_bits(cell) >> streams.ORDER_KEY_SHIFT, cell

        within_reach = [
            slot for slot, cell in enumerate(self.vacancies) if not distances or distances.weight(home, cell)
        ]
        satisfying = [slot for slot in within_reach if self.offer(home, self.vacancies[slot]).satisfies]
        return min(satisfying, key=remoteness, default=None)

    def choose(self, turn: Turn) -> int | None:
        """The slot that the agent moves to."""
        home, choice, at_home = turn.home, self.point.choice, self.offer(turn.home, turn.home)
        if choice == "nearest":
            return self.nearest(turn)
        drawn = self.candidates(turn, 1 if choice == "any" else self.point.candidates)
        offers = {slot: self.offer(home, self.vacancies[slot]) for slot in drawn}
        offers = {slot: offer for slot, offer in offers.items() if offer.score != CLOSED}
        if choice == "any" or not offers:
            return next(iter(offers), None)
        if choice == "satisfying":
            return next((slot for slot, offer in offers.items() if offer.satisfies), None)
        if choice == "first":
            return next((slot for slot, offer in offers.items() if self.accepts(turn, offer, at_home)), None)
        if choice == "logit":
            staying, temperature = len(self.vacancies), self.point.temperature
            offers |= {staying: at_home} if at_home.score != CLOSED else {}
            slot = max(offers, key=lambda one: (logit.score(offers[one].score, temperature, turn.tie_bits(one)), one))
            return None if slot == staying else slot
        slot = max(offers, key=lambda one: offers[one].score)  # the first best of a random order is a random best
        return slot if self.accepts(turn, offers[slot], at_home) else None

    def try_to_move(self, turn: Turn) -> None:
        if not self.vacancies or (slot := self.choose(turn)) is None:
            return
        home = turn.home
        destination, self.vacancies[slot] = self.vacancies[slot], home
        self.moves_by_class[self.tolerance_class[home]] += 1
        self.exchange(home, destination)

    def exchange(self, cell: int, other: int) -> None:
        """Whoever lives in either goes to the other, with all that it carries."""
        for name, field in FIELDS.items():
            if field.moves_with_agent:
                values = getattr(self, name)
                values[cell], values[other] = values[other], values[cell]

    def all_agree(self, turn: Turn, *parties: tuple[Offer, Offer]) -> bool:
        """Whether a swap or a flip is made. Each party to it has an offer, and a home that it would give up."""
        if self.point.choice != "logit":
            return all(self.accepts(turn, offer, at_home) for offer, at_home in parties)
        gain = sum(logit.rounded(offer.score) - logit.rounded(at_home.score) for offer, at_home in parties)
        return logit.trades(gain, self.point.temperature, turn.bits(Purpose.TRADE_NOISE))

    def try_to_swap(self, turn: Turn) -> None:
        home, cells = turn.home, (turn.partner(attempt, self.point.cells) for attempt in count())
        other = next(cell for cell in cells if self.color[cell] > VACANT)
        are_neighbors = other in self.neighborhood(home) or home in self.neighborhood(other)
        if self.color[other] == self.color[home] or are_neighbors:
            return
        ours = self.offer(home, other), self.offer(home, home)
        theirs = self.offer(other, home), self.offer(other, other)
        if self.all_agree(turn, ours, theirs):
            for cell in (home, other):
                self.moves_by_class[self.tolerance_class[cell]] += 1
            self.exchange(home, other)

    def try_to_flip(self, turn: Turn) -> None:
        home, groups = turn.home, len(self.point.names)
        newcomer = (self.color[home] + turn.partner(0, groups - 1)) % groups + 1
        if self.all_agree(turn, (self.offer(home, home, newcomer), self.offer(home, home))):
            self.moves_by_class[self.tolerance_class[home]] += 1
            self.color[home], self.origin[home] = newcomer, NO_ORIGIN

    def turns(self) -> Iterator[tuple[Turn, bool]]:
        """The step's turns, and whether the agent is restless."""
        point, agents = self.point, self.agents()
        if point.order == "drawn":  # cells are drawn, and those without an agent passed over
            drawn = streams.drawn_turns(self.key, self.step, point.cells, point.move_rate)
            for _ in agents:
                yield next((turn, restless) for turn, restless in drawn if self.color[turn.home] > VACANT)
            return
        restless = streams.restless_cells(self.key, self.step, point.cells, point.move_rate)
        # Turns belong to the homes that are held now. Only a swap brings another agent there before the turn comes.
        for home in sorted(agents, key=lambda cell: streams.order_key(self.key, self.step, cell)):
            yield Turn(self.key, self.step, home), home in restless

    def tries(self, turn: Turn, is_restless: bool) -> bool:
        if not is_restless and self.offer(turn.home, turn.home).satisfies:
            return False
        return turn.is_taken(self.point.by_group("mobility")[self.color[turn.home] - BLUE])

    def take_step(self) -> None:
        self.step += 1
        trying: Iterator[Turn] = (turn for turn, is_restless in self.turns() if self.tries(turn, is_restless))
        ways_to_try = {"vacancy": self.try_to_move, "swap": self.try_to_swap, "flip": self.try_to_flip}
        for turn in list(trying) if self.point.order == "listed" else trying:  # a list decides for all at once
            ways_to_try[self.point.relocation](turn)
