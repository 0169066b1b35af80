"""The rules in plain Python, with no shortcut. The engines must give these very grids.

With every option at its default, this is section 4 of the paper.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import count

from schelling_gpu.declarations.fields import BLUE, FIELDS, NO_ORIGIN, VACANT
from schelling_gpu.model import logit, streams
from schelling_gpu.model.initial import initial_pattern
from schelling_gpu.model.point import Point
from schelling_gpu.model.streams import Purpose, Turn


class Reference:
    """One replica. Cells are numbered row by row."""

    def __init__(self, point: Point, key: int) -> None:
        self.point, self.key, self.classes = point, key, point.classes
        self.color, self.tolerance_class = (cells.tolist() for cells in initial_pattern(point, key))
        self.origin = [cell if self.color[cell] > VACANT else NO_ORIGIN for cell in range(point.cells)]
        self.vacancies = [cell for cell in range(point.cells) if self.color[cell] == VACANT]
        for home in self.agents():
            self.tolerance_class[home] = self.classes.index(point.thresholds[self.tolerance_class[home]])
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

    def utility(self, home: int, cell: int, color: int | None = None) -> Fraction:
        """What `cell` is worth to the agent at `home`, or to one of another color with its threshold."""
        counted = [near for near in self.neighborhood(cell) if near != home or self.point.counts_itself == "yes"]
        neighbors = [self.color[near] for near in counted if self.color[near] > VACANT]
        threshold = self.classes[self.tolerance_class[home]]
        return self.point.preference.worth(neighbors.count(color or self.color[home]), len(neighbors), threshold)

    def accepts(self, turn: Turn, offer: Fraction, at_home: Fraction) -> bool:
        if turn.is_forced(self.point.forced):
            return True
        return {
            "improving": offer > at_home or offer == 1,
            "better": offer > at_home,
            "no_worse": offer >= at_home,
            "always": True,
        }[self.point.accept]

    def candidates(self, turn: Turn) -> list[int]:
        """w distinct places in the list of vacancies, in random order."""
        slots: dict[int, None] = {}
        attempt = 0
        while len(slots) < min(self.point.candidates, len(self.vacancies)):
            slots[turn.candidate_slot(attempt, self.point.cells, len(self.vacancies))] = None
            attempt += 1
        return list(slots)

    def choose(self, turn: Turn) -> int | None:
        """The slot that the agent moves to."""
        home, choice, staying = turn.home, self.point.choice, len(self.vacancies)

        def utility(slot: int) -> Fraction:
            return self.utility(home, home if slot == staying else self.vacancies[slot])

        def remoteness(slot: int) -> tuple[int, int, int]:
            cell = self.vacancies[slot]
            return self.distance(home, cell), turn.tie_bits(cell) >> streams.ORDER_KEY_SHIFT, cell

        if choice == "any":
            return turn.candidate_slot(0, self.point.cells, len(self.vacancies))
        if choice == "nearest":
            return min((slot for slot in range(staying) if utility(slot) == 1), key=remoteness, default=None)
        if choice == "satisfying":
            return next((slot for slot in self.candidates(turn) if utility(slot) == 1), None)
        if choice == "first":
            accepted = (slot for slot in self.candidates(turn) if self.accepts(turn, utility(slot), utility(staying)))
            return next(accepted, None)
        if choice == "logit":
            options = [*self.candidates(turn), staying]
            slot = max(
                options, key=lambda one: (logit.score(utility(one), self.point.temperature, turn.tie_bits(one)), one)
            )
            return None if slot == staying else slot
        slot = max(self.candidates(turn), key=utility)  # the first best of a random order is a random best
        return slot if self.accepts(turn, utility(slot), utility(staying)) else None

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

    def all_agree(self, turn: Turn, *parties: tuple[Fraction, Fraction]) -> bool:
        """Whether a swap or a flip is made. Each party to it has an offer, and the utility that it would give up."""
        if self.point.choice != "logit":
            return all(self.accepts(turn, offer, at_home) for offer, at_home in parties)
        gain = sum(logit.rounded(offer) - logit.rounded(at_home) for offer, at_home in parties)
        return logit.trades(gain, self.point.temperature, turn.bits(Purpose.TRADE_NOISE))

    def try_to_swap(self, turn: Turn) -> None:
        home, cells = turn.home, (turn.partner(attempt, self.point.cells) for attempt in count())
        other = next(cell for cell in cells if self.color[cell] > VACANT)
        are_neighbors = other in self.neighborhood(home) or home in self.neighborhood(other)
        if self.color[other] == self.color[home] or are_neighbors:
            return
        ours = self.utility(home, other), self.utility(home, home)
        theirs = self.utility(other, home), self.utility(other, other)
        if self.all_agree(turn, ours, theirs):
            for cell in (home, other):
                self.moves_by_class[self.tolerance_class[cell]] += 1
            self.exchange(home, other)

    def try_to_flip(self, turn: Turn) -> None:
        home, groups = turn.home, len(self.point.names)
        newcomer = (self.color[home] + turn.partner(0, groups - 1)) % groups + 1
        if self.all_agree(turn, (self.utility(home, home, newcomer), self.utility(home, home))):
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

    def take_step(self) -> None:
        self.step += 1
        trying: Iterator[Turn] = (
            turn for turn, restless in self.turns() if restless or self.utility(turn.home, turn.home) < 1
        )
        ways_to_try = {"vacancy": self.try_to_move, "swap": self.try_to_swap, "flip": self.try_to_flip}
        for turn in list(trying) if self.point.order == "listed" else trying:  # a list decides for all at once
            ways_to_try[self.point.relocation](turn)
