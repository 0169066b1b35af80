import codecs
import tracemalloc
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import betabinom

from schelling_gpu import UserError
from schelling_gpu.inputs.options import SPEC_KEYS
from schelling_gpu.inputs.specs import parse_spec
from schelling_gpu.plan.plan import make_plan, stored_plan
from schelling_gpu.runner.request import make_request
from tests.cases import random_sweep
from tests.helpers import cli, plan_of, small_sweep, sweep

CLEAN = '# Étude\nf1 = "3/24"\nf2 = ["8/24", "20/24"]\nmove_rate = 0.05\ninitial = "segregated"\nseed = 1\n'


def plan_from(content, **flags):
    path = Path("mon étude.toml")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return make_request(path, None, flags).plan


def points_of(plan, *names):
    return [tuple(str(getattr(plan.points[index], name)) for name in names) for index in range(len(plan.points))]


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.replace(" = ", "\xa0=\xa0"),
        CLEAN.replace("move_rate", "move-rate"),
        CLEAN.replace("move_rate = 0.05", 'm = "5%"'),
        CLEAN.replace('["8/24", "20/24"]', '"8/24; 20/24"'),
    ],
)
def test_specs_as_people_save_them(saved):
    assert plan_from(saved).toml.replace("5%", "0.05") == plan_from(CLEAN).toml


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f1 = 3/24", 'line 1.*Add quotes: f1 = "3/24"'),
        ("seed = 1\nf2 = 0:1:1/24\n", 'line 2.*Add quotes: f2 = "0:1:1/24"'),
        ("initial = random", "Add quotes"),
        ("f2 = [3/24, 5/24]", "Add quotes around each"),
        ("density = 0,98", "decimal point, not a comma"),
        ("tolerance = [0,3]", "decimal comma"),
        ("f1 = “3/24”", "straight quotes"),
        ('initial = "C:\\data\\grid.csv"', "backslashes"),
        ("My sweep\nseed = 1", "start a title or comment with #"),
        ("seed = 1\nseed = 2\n", "given twice"),
        ("m = 1\nmove_rate = 1", "given twice"),
        ("tolerence = 0.3", "Did you mean tolerance"),
        ("tolerance = 0\n[[points]]\nsteps = 5", "whole sweep"),
        ("[[points]]\ntolerance = 0\n[[points]]\nf1 = 0", "number 2: f1 needs f2"),
        ("distribution = { 0.25 = 1 }", "needs quotes"),
        ('output = "a.h5"', "command line"),
        ('initial = "é.csv"'.encode("cp1252"), "Save the spec as UTF-8"),
        (b"PK\x03\x04\x00", "workbook"),
    ],
)
def test_bad_specs_name_the_cause_and_the_fix(text, message):
    with pytest.raises(UserError, match=message):
        plan_from(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 20}, "Did you mean 20/24 or 20%"),
        ({"tolerance": "0,3"}, "decimal comma"),
        ({"density": 98}, "Did you mean 98%"),
        ({"tolerance": None}, "no tolerance is given"),
        ({"f1": 0, "f2": 1}, "both give the thresholds"),
        ({"alpha": 0.3}, "alpha needs f1 and f2"),
        ({"triangle": True}, "triangle needs"),
        ({"size": 4}, "count cells twice"),
        ({"size": "9, 50", "radius": "2, 5"}, "size of at least 11"),
        ({"size": 4, "radius": 1}, "metric_radius of at most 1"),
        ({"size": 10.5}, "whole number"),
        ({"size": 10**6}, "to 2,048"),
        ({"radius": 16, "size": 100}, "to 15"),
        ({"steps": 10**12}, "1,000,000,000"),
        ({"steps": "50,000"}, "comma inside a number"),
        ({"steps": 10**9, "record_every": 1}, "record_every gives over"),
        ({"size": 2000, "snapshot_every": 1}, "limit is 2 GB"),
        ({"snapshot_steps": 60_000}, "past the last step"),
        ({"replicas": 0}, "from 1"),
        ({"seed": -1}, "from 0"),
        ({"seed": 10**400}, "from 0"),
        ({"tolerance": "0:1:1/1000", "move_rate": "0:1:1/1000"}, "1,002,001 points"),
        ({"tolerance": "0, 1", "replicas": 10**8}, "200,000,000 replicas"),
        ({"tolerance": None, "distribution": {k / 300: 1 for k in range(300)}}, "at most 256"),
        ({"initial": "segragated"}, "Did you mean segregated"),
        ({"initial": "city.csv"}, "there is no file"),
        ({"initial_point": 1}, "goes with a grid file"),
        ({"stop_when": "moran_colour >= 0.8"}, "Did you mean moran_color"),
        ({"backend": "opencl"}, "unknown backend"),
        ({"devices": 0}, "backend is cpu"),
        ({"shard": "1/2"}, "fixed seed"),
        ({"shard": "0/2", "seed": 1}, "K from 1 to N"),
        ({"output": "missing/a.h5"}, "does not exist"),
        ({"output": "."}, "not a regular file"),
        ({"extend": True}, "needs a finished sweep"),
        ({"size": 2000, "replicas": 10**7}, "of disk while it runs"),
    ],
)
def test_bad_values_are_refused_before_any_work(options, message, tmp_path):
    with pytest.raises(UserError, match=message):
        sweep(**{"tolerance": 0.5, **options})
    assert not list(tmp_path.iterdir())


def test_a_rounded_threshold_gets_a_warning():
    with pytest.warns(UserWarning, match="0.2917 lies just above 7/24, so it acts as 8/24 among 24.*Write 7/24"):
        make_request(None, None, {"tolerance": "0.2917"})


def test_a_list_that_may_be_one_number_gets_a_warning():
    with pytest.warns(UserWarning, match="0,1 is read as two values.*write 0.1"):
        assert len(plan_of(tolerance=0, move_rate="0,1").points) == 2


@pytest.mark.filterwarnings("error")
def test_plain_thresholds_get_none():
    assert len(make_request(None, None, {"tolerance": ["0.3", "0.25", "0.33", 7 / 24, "0.2916"]}).plan.points) == 5


def test_points_are_a_product_with_the_first_option_slowest():
    plan = plan_of(size="10, 20", f2="0, 1", f1="1/2, 1/2, 1/4")
    assert points_of(plan, "f1", "f2", "size")[:5] == [
        ("1/2", "0", "10"),
        ("1/2", "0", "20"),
        ("1/2", "1", "10"),
        ("1/2", "1", "20"),
        ("1/4", "0", "10"),
    ]
    assert len(plan.points) == 8


def test_listed_points_take_what_they_lack_from_above_and_flags_win():
    text = (
        "f1 = 0\nf2 = 1\nsize = 20\n[[points]]\nf2 = 0.5\n[[points]]\ntolerance = 0.25\nsize = 30\n[[points]]\nf2 = 0.5"
    )
    assert points_of(plan_from(text), "f1", "f2", "tolerance", "size") == [
        ("0", "1/2", "None", "20"),
        ("None", "None", "1/4", "30"),
    ]
    assert points_of(plan_from(text, size=9, tolerance=1), "f1", "tolerance", "size") == [("None", "1", "9")]


def test_a_triangle_drops_only_mirrored_pairs():
    assert len(plan_of(f1="0:1:1/24", f2="0:1:1/24", triangle=True).points) == 325
    assert points_of(plan_of(f1="0, 1/2, 1", f2="0, 1", triangle=True), "f1", "f2") == [
        ("0", "0"),
        ("0", "1"),
        ("1/2", "0"),
        ("1/2", "1"),
        ("1", "1"),
    ]


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"tolerance": 0}, [[1225], [1225]]),
        ({"f1": "20/24", "f2": "3/24"}, [[613, 612], [613, 612]]),
        ({"f1": 0, "f2": 1, "alpha": 0.2, "beta": 0.1}, [[49, 196], [441, 1764]]),
        ({"f_blue": 1, "f_green": 0, "size": 5, "density": 1}, [[0, 13], [12, 0]]),
        ({"distribution": "0=1, 0.5=1, 1=1", "size": 5, "density": 0.8}, [[4, 3, 3], [4, 3, 3]]),
    ],
)
def test_head_counts(options, counts):
    assert plan_of(**options).points[0].head_counts.tolist() == counts


@pytest.mark.parametrize(("a", "b"), [(2, 5), (0.2, 0.2)])
def test_beta_binomial_shares_equal_scipy(a, b):
    distribution = plan_of(bb_a=a, bb_b=b).points[0].distributions[0]
    assert distribution.thresholds == tuple(Fraction(k, 24) for k in range(25))
    np.testing.assert_allclose(np.array(distribution.shares, float), betabinom.pmf(range(25), 24, a, b))


def test_default_records_are_log_spaced():
    steps = plan_of(tolerance=0).schedule.record_steps
    assert len(steps) == 101 and steps[:5].tolist() == [0, 1, 2, 3, 4] and steps[-1] == 50_000
    assert np.ptp(np.diff(np.log(steps[-30:]))) < 0.01


@given(st.integers(0, 10**6))
def test_a_plans_own_spec_gives_the_same_points(seed):
    plan = plan_of(**random_sweep(seed, 9, 2, points=3, steps=5))
    again = stored_plan(plan.toml)
    assert [again.points[index] for index in range(len(again.points))] == [
        plan.points[i] for i in range(len(plan.points))
    ]
    assert not plan.differences(again) and again.toml == plan.toml


toml_values = st.recursive(
    st.booleans() | st.integers(-2, 60) | st.floats() | st.dates() | st.text("0123/.,:=%ab", max_size=5),
    lambda values: st.lists(values, max_size=3) | st.dictionaries(st.sampled_from(["color", "f1", "0"]), values),
    max_leaves=4,
)


@given(st.dictionaries(st.sampled_from(SPEC_KEYS), toml_values, max_size=3))
def test_any_table_gives_a_plan_or_a_plain_error(table):
    with suppress(UserError):
        assert len(make_plan({"tolerance": 0}, table).points[0].thresholds) >= 1


@given(st.text('f1=3/"[]{},.\n #\\', max_size=20))
def test_any_text_gives_a_table_or_a_plain_error(text):
    with suppress(UserError):
        assert set(parse_spec(text)) <= set(SPEC_KEYS)


def test_a_million_points_take_little_memory():
    tracemalloc.start()
    plan = plan_of(f1="0:1:1/999", f2="0:1:1/999", replicas=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plan.total == 10**6 and plan.points[1001].f2 == Fraction(1, 999) and peak < 50e6


def test_the_starter_spec_runs_and_is_not_overwritten():
    cli("init")
    assert "20/24" in cli("sweep", "sweep.toml", "-o", "a.h5", "--steps", 5, "--replicas", 2, "--backend", "cpu")
    with pytest.raises(UserError, match="--overwrite"):
        cli("init")


@pytest.mark.parametrize("options", [{"f2": [0.5, 1, 0.5]}, {"f2": None, "points": [{"f2": 1}, {"f2": 0}, {"f2": 1}]}])
def test_points_that_repeat_are_remarked_on(options):
    with pytest.warns(UserWarning, match="1 of the 3 .* repeat .*--design"):
        small_sweep(**options, steps=1)
