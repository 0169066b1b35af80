"""What the CPU engine does only in wide neighborhoods, or among many vacancies, changes no grid."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, spatial

import schelling_gpu as sg
from schelling_gpu.backends.cpu.compiler.jit import EntryPoint
from schelling_gpu.backends.cpu.compiler.structs import Int64s, Struct, Uint64s
from schelling_gpu.backends.cpu.step.candidates import AT_ONCE, most_repeats, slot_pair_in_halves
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.model.batch import RESULT_ARRAYS
from schelling_gpu.space.strips import NO_STRIPS, along_hilbert_curve
from tests.backends.test_cpu_engine import assert_plan_follows_reference
from tests.backends.test_rules import HaltingBackend, seed_of
from tests.cases import EVERY_RULE, random_rule_sweep, rule, stuck_rule_sweep
from tests.helpers import plan_of, replicas_of, scattered_town

pytestmark = pytest.mark.filterwarnings("ignore:.*plays no part")


def uneven_town(homes, neighbors):
    """Lists of many lengths, with one-way links and a home that sees nobody."""
    rng = np.random.default_rng(homes)
    places = rng.random((homes, 2)) * 1000
    nearest = spatial.KDTree(places).query(places, neighbors + 1)[1][:, 1:]
    links = np.zeros((homes, homes), bool)
    for home, length in enumerate(rng.integers(neighbors // 2, neighbors + 1, homes)):
        links[home, nearest[home, :length]] = True
    links[0] = False
    links[1, 2:] = False
    links[1, 2] = True
    return replace(sg.City.from_network(links), places=places, meters_per_unit=1.0)


def without_strips(city):
    copy = pickle.loads(pickle.dumps(city))
    vars(copy)["strips"] = NO_STRIPS
    return copy


def has_strips(plan):
    return Variant.of(plan.points[0].kind, is_general=True).has_strips


def test_strips_name_exactly_those_who_see_each_home():
    city = uneven_town(203, 60)
    strips = city.strips
    for home in range(len(city)):
        own = strips.strips[strips.first[home] : strips.first[home + 1]].tolist()
        seats = [16 * (strip >> 16) + lane for strip in own for lane in range(16) if strip >> lane & 1]
        viewers = [other for other in range(len(city)) if home in city.neighbors_of(other)]
        assert sorted(strips.home_at_seat[seats]) == viewers


def test_strips_take_a_tenth_of_the_lists_with_400_neighbors():
    city = scattered_town(4000, 400)
    assert 10 * city.strips.strips.nbytes < city.seen.homes.nbytes
    replicas_of(plan_of(city=city, tolerance=0.4, variation=0.5, steps=1, replicas=1))
    assert "seen_by" not in vars(city)


def test_a_city_whose_neighbors_lie_anywhere_has_no_strips():
    links = sparse.random_array((2000, 2000), density=0.03, rng=np.random.default_rng(1)) > 0
    assert sg.City.from_network(links).strips is NO_STRIPS


def test_the_hilbert_curve_goes_from_each_square_to_one_beside_it():
    squares = np.indices((16, 16)).reshape(2, -1).T
    corners = [[0, 0], [16, 16]]
    order = along_hilbert_curve(np.vstack([squares + 0.5, corners]))[:-2].argsort()
    assert (np.abs(np.diff(squares[order], axis=0)).sum(axis=1) == 1).all()


def is_for_strips(compiled):
    return compiled.longest_list and "attitudes" not in compiled.homes and "feedback" not in compiled.homes


CITY_RULES = [rule("shuffled", "best", longest_list=70), *filter(is_for_strips, EVERY_RULE)]


def assert_strips_equal_lists(options, city, backends=(None,)):
    """Other tests hold the lists to the reference, which is slow in wide neighborhoods."""
    plan, plain_plan = (
        plan_of(**options | {"points": [point | {"city": own} for point in options["points"]]})
        for own in (city, without_strips(city))
    )
    assert has_strips(plan)
    assert not has_strips(plain_plan)
    for backend in backends:
        for replica, expected in zip(replicas_of(plan, backend), replicas_of(plain_plan), strict=True):
            for array in RESULT_ARRAYS:
                np.testing.assert_array_equal(getattr(replica, array), getattr(expected, array))


def test_strips_give_the_grids_of_the_reference():
    plan = plan_of(city=uneven_town(75, 36), groups=3, tolerance=0.5, variation=0.3, density=0.8, steps=5, replicas=1)
    assert has_strips(plan)
    assert_plan_follows_reference(plan)


@pytest.mark.parametrize("city_rule", CITY_RULES, ids=str)
def test_strips_give_the_grids_of_lists_under_any_rule(city_rule):
    homes = 75 if city_rule.longest_list == 70 else 45  # as in the maps that are drawn
    city = uneven_town(homes, 36)
    short = random_rule_sweep(seed_of(city_rule), city_rule, 4, 4)
    long = stuck_rule_sweep(seed_of(city_rule), city_rule, 1, 40)
    for options in (short, long):
        assert_strips_equal_lists(options, city)


WIDE = {
    "varied": {"groups": 4, "tolerance": 0.4, "variation": 0.5, "density": 0.8},
    "calm": {"groups": 3, "tolerance": "1/6", "density": 0.95},
    "stuck": {"f1": "3/24", "f2": "23/24", "density": 0.97, "m": 0.002},
    "count": {"groups": 3, "tolerance": 0.3, "variation": 0.3, "utility": "count", "density": 0.8},
    "listed": {"groups": 3, "tolerance": 0.5, "order": "listed", "counts_itself": "no", "density": 0.8},
    "lonely": {"tolerance": 0.7, "alone": "satisfied", "counts_itself": "no", "density": 0.02},
    "peaked": {"tolerance": 0.5, "utility": "peaked", "density": 0.9},
    "two groups": {"tolerance": 0.6, "variation": 0.4, "density": 0.8},
    "swaps": {"groups": 3, "tolerance": 0.5, "relocation": "swap"},
}


@pytest.mark.parametrize(("name", "neighbors"), [*((name, 150) for name in WIDE), ("varied", 1000), ("calm", 1000)])
def test_long_runs_with_strips_equal_those_with_lists(name, neighbors):
    """Here margins pass 16 bits, and the best offers are dropped and taken up again."""
    city = scattered_town(2500, neighbors)
    options = {"points": [WIDE[name]], "steps": 60, "record_every": 7, "replicas": 1}
    assert_strips_equal_lists(options, city, (None, HaltingBackend(turns_per_call=30_000)))


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"w": 24, "choice": "first"},
        {"utility": "step", "accept": "no-worse"},
        {"counts_itself": "no", "order": "drawn"},
        {"price": np.random.default_rng(1).integers(0, 5, (28, 28)), "income": {"blue": 3, "green": 4}},
    ],
    ids=["plain", "first", "no-worse", "drawn", "prices"],
)
def test_searches_that_draw_at_once_equal_the_reference(more):
    """Among 400 vacancies most searches have a repeat, and some have too many."""
    options = {"f1": "1/8", "f2": "1", "alpha": 0.7, "size": 28, "density": 0.48, "radius": 2, "m": 0.03}
    assert_plan_follows_reference(plan_of(**options | more, steps=3, record_every=3, replicas=1))


class Trial(Struct):
    bits: Uint64s
    slots: Uint64s
    results: Int64s


@EntryPoint
def try_halves_and_repeats(trial: Trial) -> None:
    for pair in range(AT_ONCE // 2):
        trial.bits[pair] = slot_pair_in_halves(trial.bits[pair], trial.slots[0])
    trial.results[0] = most_repeats(trial.bits)


@pytest.mark.parametrize("slots", [1, 40, 400, 2**16 + 7, 2**22])
def test_slots_in_halves_are_exact_and_no_repeat_is_missed(slots):
    rng = np.random.default_rng(slots)
    for _ in range(300):
        bits = rng.integers(0, 2**64, AT_ONCE // 2, np.uint64)
        expected = [slot for one in bits.tolist() for slot in divmod(one * slots**2 >> 64, slots)]
        results = np.zeros(1, np.int64)
        try_halves_and_repeats(Trial(None, 1, bits=bits, slots=np.array([slots], np.uint64), results=results))
        assert bits.view(np.int32).tolist() == expected
        equal_pairs = (np.equal.outer(*[np.array(expected) % 2**16] * 2).sum() - AT_ONCE) // 2
        assert equal_pairs <= results[0] <= 2 * equal_pairs
