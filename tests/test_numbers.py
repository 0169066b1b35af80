import math
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schelling_gpu import UserError
from schelling_gpu.inputs.axes import notation_for, spell_list
from schelling_gpu.inputs.options import parse_distribution, parse_stop_rule, spell_value
from schelling_gpu.numbers import is_far_from_simple, parse_number, parse_numbers, spell

fractions = st.fractions(0, 1000, max_denominator=10**14)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("5/24", "5/24"),
        (" 5 / 24 ", "5/24"),
        ("0.3", "3/10"),
        (".3", "3/10"),
        ("30%", "3/10"),
        ("12.5 %", "1/8"),
        ("1E-2", "1/100"),
        ("\uff10\uff0e\uff15", "1/2"),
        ("50_000", "50000"),
        ("0.2917", "2917/10000"),
        ("0.62119503945885", "551/887"),
        ("0.123456789", "123456789/1000000000"),
        ("0.2916666666666667", "7/24"),
        ("2.916666666666666852e-01", "7/24"),
        (7 / 24, "7/24"),
        (0.1 + 0.2, "3/10"),
        (0.2917, "2917/10000"),
        (0.1234567, "1234567/10000000"),
        (1e-9, "1/1000000000"),
        (np.float32(7 / 24), "7/24"),
        (np.int64(3), "3"),
    ],
)
def test_numbers_are_exact(written, meant):
    assert parse_number(written) == Fraction(meant)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("0.2:0.3:0.025", "1/5 9/40 1/4 11/40 3/10"),
        ("0:1:0.4", "0 2/5 4/5"),
        ("1:4", "1 2 3 4"),
        ("0.01,0.05", "1/100 1/20"),
        ("0,1", "0 1"),
        ("[0.1; 0.2]", "1/10 1/5"),
        ("0, 1/2:1:1/2,", "0 1/2 1"),
        (["1/3", 0.5], "1/3 1/2"),
        (np.arange(0, 0.35, 0.1), "0 1/10 1/5 3/10"),
        (range(2), "0 1"),
        ({0.5}, "1/2"),
        ((k / 24 for k in (1, 2)), "1/24 1/12"),
        (np.array(0.5), "1/2"),
    ],
)
def test_lists_and_ranges(written, meant):
    assert parse_numbers(written) == [Fraction(word) for word in meant.split()]


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("0:1:0", "step of 0"),
        ("0:1:-0.1", "step of -1/10"),
        ("1:0:0.1", "reversed"),
        ("0:1", "start:stop:step"),
        ("0:1:1e-30", "over 100,000 values"),
        (range(10**30), "more than 100,000"),
        ("0,01", "decimal comma"),
        ("0,1;0,2", "decimal comma"),
        ("0,1, 0,2", "decimal comma"),
        ("10²", "not a number"),
        ("1/0", "divides by zero"),
        ("1e999999999", "not a number"),
        ("__import__('os')", "not a number"),
        ("nan", "not a number"),
        (float("inf"), "not a number"),
        (True, "not a number"),
        ("", "no value"),
    ],
)
def test_bad_values_name_their_cause(written, cause):
    with pytest.raises(UserError, match=cause):
        parse_numbers(written)


@given(fractions, st.booleans())
def test_a_spelled_number_parses_back(value, in_24ths):
    assert parse_number(spell(value, in_24ths)) == value


@given(
    st.lists(fractions, min_size=1, max_size=6)
    | st.builds(lambda a, b: [a + k * b for k in range(5)], fractions, fractions)
)
def test_a_spelled_list_parses_back(values):
    assert parse_numbers(spell_list(values, notation_for(values))) == values


@given(st.fractions(0, 1, max_denominator=10**5))
def test_a_float_means_the_fraction_it_rounds_from(value):
    assert parse_number(float(value)) == parse_number(repr(float(value))) == value


@given(st.dictionaries(st.fractions(0, 1, max_denominator=100), st.integers(1, 10**6), min_size=1, max_size=5))
def test_a_spelled_distribution_parses_back(weights):
    distribution = parse_distribution(weights)
    assert sum(distribution.shares) == 1
    assert parse_distribution(spell_value("distribution", distribution)) == distribution


@given(st.text("0123456789./%:,;=<>e-+_ []c\n²\u0661", max_size=14) | st.text(max_size=8))
def test_any_text_gives_exact_numbers_or_a_plain_error(text):
    with suppress(UserError):
        assert all(isinstance(value, Fraction) for value in parse_numbers(text))
    with suppress(UserError):
        assert sum(parse_distribution(text).shares) == 1
    with suppress(UserError):
        assert abs(parse_stop_rule(text).value) <= 1


@given(st.integers(0, 10**7), st.integers(1, 10**6), st.sampled_from([0, 1e-16, 9e-15, -9e-15, 3e-14, 1e-12]))
def test_a_float_is_taken_for_sampled_only_if_no_simple_fraction_is_near(numerator, denominator, error):
    value = numerator / denominator * (1 + error)
    nearest = Fraction(value).limit_denominator(10**6)
    assert not (is_far_from_simple(value) and abs(nearest - Fraction(value)) <= 1e-14 * value)
    assert is_far_from_simple(math.pi)
