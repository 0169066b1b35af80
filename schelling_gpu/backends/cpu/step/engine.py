"""All that the step knows of a replica. A batch's replicas use one working memory in turn."""

from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.compiler.structs import (
    Constant,
    Each,
    Int32s,
    Int64s,
    Struct,
    Uint32s,
    Uint64,
    Uint64s,
    rows_of,
)
from schelling_gpu.backends.cpu.step.candidates import Candidates, make_candidates
from schelling_gpu.backends.cpu.step.distances import Distances, make_distances
from schelling_gpu.backends.cpu.step.offers import Offers, make_offers
from schelling_gpu.backends.cpu.step.preferences import Preferences, make_preferences
from schelling_gpu.backends.cpu.step.queue import BLOCK, Queue, make_queues
from schelling_gpu.backends.cpu.step.views import Space, make_spaces
from schelling_gpu.backends.cpu.step.watchlist import Watchlist, make_watchlists
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.declarations.measures import SUMS
from schelling_gpu.model.batch import PROGRESS, Batch
from schelling_gpu.model.logit import engine_table
from schelling_gpu.model.rules import REMEMBERED_AGENTS, Joined

Progress = Annotated[Any, numba.from_dtype(PROGRESS)]
DRAWS_PER_TURN = 6
GLANCED = 4  # attempts judged at once, since a branch on each would be a coin toss
FORESEEN_TURNS = 16


class Engine(Struct):
    order: Constant
    choice: Constant
    relocation: Constant
    is_forced: Constant
    by_distance: Constant
    has_values: Constant
    has_mobility: Constant
    space: Space
    preferences: Preferences
    offers: Offers
    candidates: Candidates
    distances: Distances
    watchlist: Watchlist
    queue: Queue

    progress: Progress
    sums: Annotated[Any, numba.from_dtype(SUMS)]
    moves_so_far: Int64s  # by class
    is_watching: int = 0  # whether the alarms, the watchlist and the best offers are current
    recent_tries: int = 0  # by agents who were not restless, in the last step

    # For orders.py. See model/rules.py.
    agents: int
    restless_per_step: int
    all_restless: int
    move_chance: Uint64
    gap_table: Uint64s
    restless_stream: Uint64 = 0
    candidate_stream: Uint64 = 0
    forced_chance: Uint64
    forced_stream: Uint64 = 0
    mobility: Uint64s  # by group
    mobility_stream: Uint64 = 0

    draws: Uint32s  # see draws.py
    foreseen: Int32s  # see foresight.py
    many_tries_move: int = 0  # whether they did in the last step

    # For choices.py.
    heat: int
    logit_table: Int32s
    tie_stream: Uint64 = 0
    second_looks: int = 0  # in this step: glances whose first candidate did not satisfy
    first_looks_suffice: int = 0  # whether those were rare in the last

    # For trades.py.
    partner_stream: Uint64 = 0
    noise_stream: Uint64 = 0
    futile: Int32s  # see standstill.py


def make_engines(batch: Batch, variant: Variant, joined: Joined, index: np.ndarray, sums: np.ndarray) -> Engine:
    """`index` tells each row's record among the joined rules."""
    kind, count, rules = batch.kind, len(batch), joined.rules
    outlooks = kind.groups * int(rules["table_count"].max())
    per_point = ("agents", "restless_per_step", "all_restless", "move_chance", "forced_chance", "heat")
    return Engine(
        variant,
        count,
        space=make_spaces(batch, variant, rules, index),
        preferences=make_preferences(batch, variant, joined),
        offers=make_offers(batch, variant, rules["vacancy_count"][index], outlooks),
        candidates=make_candidates(rules, index, kind.space.cells, batch.vacancies.shape[1]),
        distances=make_distances(variant, joined, index, batch.vacancies.shape[1]),
        watchlist=make_watchlists(count, kind.space.cells, outlooks),
        queue=make_queues(variant, count, kind.space.cells, int(rules["highest_need"].max())),
        sums=sums,
        progress=rows_of(batch.progress),
        moves_so_far=rows_of(batch.moves_so_far),
        **{name: Each(rules[name][index]) for name in per_point},
        mobility=rows_of(rules["mobility"], index),
        gap_table=rows_of(rules["gap_table"], index),
        draws=np.zeros(DRAWS_PER_TURN * BLOCK, np.uint32),
        foreseen=np.zeros(FORESEEN_TURNS * GLANCED, np.int32),
        futile=np.empty(REMEMBERED_AGENTS, np.int32),
        logit_table=engine_table(kind.rule.choice),
    )
