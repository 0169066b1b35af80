"""Every quantitative claim in the paper's text, as a statistic and the range in which it agrees.

The ranges follow a few rules, which were fixed before the experiments were run. docs/reproduction.md lists them.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from schelling_gpu.declarations.measures import INDICES
from schelling_gpu.paper import statistics as s
from schelling_gpu.paper.statistics import NONZERO, SEGREGATED, Statistic

I_C, I_T, C = INDICES


@dataclass(frozen=True)
class Expected:
    paper: str
    low: float
    high: float
    unit: str = ""  # follows our value


@dataclass(frozen=True)
class Claim:
    section: str
    experiment: str
    text: str
    expected: Expected
    statistic: Statistic


def moran(value: float, tolerance: float = 0.03) -> Expected:
    return Expected(f"{value:g}", value - tolerance, value + tolerance)


def c_value(value: float) -> Expected:
    return moran(value, 0.02)


def share(value: float) -> Expected:
    return moran(value, 0.05)


def sharp(in_24ths: int) -> Expected:
    """A threshold at which something jumps."""
    return Expected(f"{in_24ths}/24", in_24ths, in_24ths, "/24")


def gradual(in_24ths: int) -> Expected:
    """One that is read off a smooth curve."""
    return Expected(f"{in_24ths}/24", in_24ths - 1, in_24ths + 1, "/24")


def about(steps: int) -> Expected:
    return Expected(f"about {steps:,}", steps / 2, steps * 2)


def above(level: float, words: str) -> Expected:
    return Expected(words, level, inf)


def below(level: float, words: str) -> Expected:
    return Expected(words, -inf, level)


MIXED, NOT_MIXED = above(NONZERO, "mixed"), below(NONZERO, "not mixed")
NEAR_ZERO, RISES, FALLS = Expected("near 0", -NONZERO, NONZERO), above(NONZERO, "rises"), below(-NONZERO, "falls")
VERY_LOW = below(2 * NONZERO, "very low")
NEAR_M = Expected("near m = 0.01", 0.008, 0.012)
HIGH_F2, TOLERANT_F1 = "18/24:1:1/24", "0:5/24:1/24"

# a, b; the share below the tipping point; the mean F in 24ths; I_C, I_T, C
BETA_BINOMIAL_CASES = (
    ("2", "5", 0.33, 7, 0.49, 0.02, 0.07),
    ("5", "5", 0.04, 12, 0.84, 0.03, 0.0),
    ("1", "1", 0.20, 12, 0.70, 0.16, 0.07),
    ("0.5", "0.5", 0.29, 12, 0.52, 0.45, 0.09),
    ("0.2", "0.2", 0.39, 12, 0.46, 0.61, 0.10),
)

# fmt: off
BY_SECTION: dict[tuple[str, str], list[tuple[str, Expected, Statistic]]] = {
    ("6", "stall"): [
        ("Most runs stall from F", sharp(14), s.lasting_onset("stall_share", 0.5)),
        ("Lowest I_C at F ≥ 14/24", above(SEGREGATED, "segregated"), s.lowest(I_C, tolerance="14/24:1:1/24")),
    ],
    ("6", "start"): [
        ("Largest gap in an index between the two starts", NEAR_ZERO, s.gap_between_starts(INDICES)),
    ],
    ("6.1", "m0"): [
        ("I_C of a fully segregated pattern", moran(0.93), s.highest(I_C, initial="segregated")),
    ],
    ("6.1", "figure1"): [
        ("I_C of an integrated pattern", NEAR_ZERO, s.mean(I_C, tolerance="3/24")),
    ],
    ("6.2", "figure1"): [
        ("C of an integrated and of a segregated pattern", c_value(0), s.highest(C, tolerance="3/24, 8/24")),
        ("C of Figure 1c (parameters not given; here 0 and 20/24)", c_value(0.21), s.mean(C, f2="20/24")),
    ],
    ("7.1.1", "m0"): [
        ("Moves from a segregated start, at any F", Expected("0", 0, 0), s.highest("moves", initial="segregated")),
        ("Highest I_C from a random start at F ≤ 7/24", NEAR_ZERO, s.highest(I_C, initial="random", tolerance="0:7/24:1/24")),
        ("A random start segregates from F", sharp(9), s.lasting_onset(I_C, SEGREGATED, initial="random")),
        ("I_C at F = 8/24", Expected("partly segregated", NONZERO, SEGREGATED), s.mean(I_C, initial="random", tolerance="8/24")),
        ("Step of the stall at F = 8/24", about(10), s.mean("stall_step", initial="random", tolerance="8/24")),
    ],
    ("7.1.2", "figure4"): [
        *((f"{word} tipping point for m from {rates.split(':')[0]} to {last}", sharp(tipping), s.tipping_point(rates, pick))
          for rates, last, tipping in (("0.01:0.04:0.01", 0.04, 5), ("0.05:0.69:0.01", 0.69, 6), ("0.7:1:0.01", 1, 7))
          for word, pick in (("Lowest", np.min), ("Highest", np.max))),
        ("F = 5/24 stays integrated from m", moran(0.05, 0.01), s.move_rate_that_protects("5/24")),
        ("F = 6/24 stays integrated from m", moran(0.7, 0.1), s.move_rate_that_protects("6/24")),
    ],
    ("7.1.3", "figure5"): [
        ("Lowest share of runs that reach I_C = 0.8, at F ≥ 5/24", above(0.5, "they converge"), s.lowest("stop_share")),
        ("Steps to I_C = 0.8 at F = 5/24", about(10_000), s.mean("stop_step", tolerance="5/24")),
        ("Most steps to I_C = 0.8 at F ≥ 12/24", below(15, "at most 15"), s.highest("stop_step", tolerance="12/24:1:1/24")),
    ],
    ("7.1.3", "figure6"): [
        ("Peak of C on the way, F = 5/24", MIXED, s.peak_over_time(C, tolerance="5/24")),
        ("Peak of C on the way, F = 8/24", MIXED, s.peak_over_time(C, tolerance="8/24")),
        ("Highest C at the end", NOT_MIXED, s.highest(C)),
        ("Steps to a mean I_C of 0.5: F = 5/24 less F = 8/24", above(1, "slower"),
         s.minus(s.step_of_reaching(I_C, SEGREGATED, tolerance="5/24"), s.step_of_reaching(I_C, SEGREGATED, tolerance="8/24"))),
    ],
    ("7.2.1", "figure7"): [
        ("Highest I_C at F2 < 5/24", NEAR_ZERO, s.highest(I_C, f2="0:4/24:1/24")),
        ("I_C leaves zero at F2", gradual(5), s.onset(I_C, NONZERO)),
        ("Correlation of I_C with F2, 5/24 to 18/24", above(0.95, "linear"), s.linearity(I_C, "f2", f2="5/24:18/24:1/24")),
        ("I_C at F2 = 18/24", moran(0.46), s.mean(I_C, f2="18/24")),
        ("I_C stabilizes at F2", gradual(18), s.stabilizes(I_C)),
        ("I_T leaves zero at F2", gradual(12), s.onset(I_T, NONZERO)),
        ("I_T at F2 ≥ 18/24", moran(0.7, 0.05), s.mean(I_T, f2=HIGH_F2)),
        ("I_T exceeds I_C from F2", gradual(15), s.tolerance_overtakes_color()),
        ("I_T stabilizes at F2", gradual(18), s.stabilizes(I_T)),
        ("Lowest C at F2 ≥ 18/24", MIXED, s.lowest(C, f2=HIGH_F2)),
    ],
    ("7.2.2", "figure8"): [
        ("Highest I_C at F2 ≤ 6/24", NEAR_ZERO, s.highest(I_C, f2="0:6/24:1/24")),
        ("I_C leaves zero at F2", gradual(7), s.onset(I_C, NONZERO)),
        ("Peak of I_C", moran(0.7, 0.05), s.highest(I_C)),
        ("I_C peaks, and then drops, at F2", gradual(12), s.extreme_at(I_C, "f2")),
        ("I_T leaves zero at F2", gradual(9), s.onset(I_T, NONZERO)),
        ("All three indices stabilize at F2", gradual(16), s.stabilizes(*INDICES)),
        ("C at F2 ≥ 16/24", c_value(0.15), s.mean(C, f2="16/24:1:1/24")),
        ("Lowest C at F2 from 8/24 to 15/24", Expected("0.05 to 0.1", 0.05, 0.1), s.lowest(C, f2="8/24:15/24:1/24")),
        ("Highest C there", Expected("0.05 to 0.1", 0.05, 0.1), s.highest(C, f2="8/24:15/24:1/24")),
        ("Highest I_T there", VERY_LOW, s.highest(I_T, f2="8/24:15/24:1/24")),
    ],
    ("7.2.3", "figure9"): [
        ("Segregated from F2", sharp(5), s.onset(I_C, SEGREGATED)),
        ("I_T leaves zero at F2", gradual(13), s.onset(I_T, NONZERO)),
        ("Mixed from F2", gradual(18), s.lasting_onset(C, NONZERO)),
        ("All three indices stabilize at F2", gradual(19), s.stabilizes(*INDICES)),
    ],
    ("7.2.4", "figure10"): [
        ("Highest C", NOT_MIXED, s.highest(C)),
        ("Segregated from F2", sharp(3), s.onset(I_C, SEGREGATED)),
        ("I_T leaves zero at F2", gradual(13), s.onset(I_T, NONZERO)),
    ],
    ("7.2.5, 8", "figure11"): [
        ("Lowest C at F1 ≤ 5/24, F2 ≥ 16/24", MIXED, s.lowest(C, f1=TOLERANT_F1, f2="16/24:1:1/24")),
        ("Lowest I_T there", above(NONZERO, "segregated"), s.lowest(I_T, f1=TOLERANT_F1, f2="16/24:1:1/24")),
        *(claim for k in (0, 1, 2) for claim in (
            (f"F1 = {k}/24: I_T leaves zero at F2", gradual(13), s.onset(I_T, NONZERO, f1=f"{k}/24")),
            (f"F1 = {k}/24: I_T exceeds I_C from F2", gradual(17), s.tolerance_overtakes_color(f1=f"{k}/24")),
            (f"F1 = {k}/24: peak of I_C less its last value", below(NONZERO, "no peak"), s.overshoot(f1=f"{k}/24")),
        )),
        *((f"F1 = {k}/24: peak of I_C less its last value", above(NONZERO, "segregates first"), s.overshoot(f1=f"{k}/24"))
          for k in (3, 4, 5)),
        ("Highest C with both thresholds above 5/24", NOT_MIXED, s.highest(C, f1="6/24:1:1/24")),
        ("Lowest C at F1 = 3/24, F2 from 8/24 to 14/24", MIXED, s.lowest(C, f1="3/24", f2="8/24:14/24:1/24")),
        ("Highest I_T there", VERY_LOW, s.highest(I_T, f1="3/24", f2="8/24:14/24:1/24")),
        ("C at F1 = 4/24, F2 = 6/24", MIXED, s.mean(C, f1="4/24", f2="6/24")),
        ("I_T there", VERY_LOW, s.mean(I_T, f1="4/24", f2="6/24")),
    ],
    ("7.2.6", "figure12"): [
        *((f"Segregated start: change of {label} by step 500", way, s.change_over_time(index, 0, 500, initial="segregated"))
          for label, index, way in (("I_C", I_C, FALLS), ("I_T", I_T, RISES), ("C", C, RISES))),
        ("Segregated start: mixed from step", Expected("100 to 500", 100, 500), s.step_of_reaching(C, NONZERO, initial="segregated")),
        ("Segregated start: F1 moves per agent and step", NEAR_M, s.migration_rate(0, 0, 1000, "segregated")),
        ("Segregated start: F2 rate less F1 rate, to step 200", above(0, "higher"),
         s.minus(s.migration_rate(1, 0, 200, "segregated"), s.migration_rate(0, 0, 200, "segregated"))),
        ("Segregated start: F2 rate after step 200", below(0.005, "far below m"), s.migration_rate(1, 200, 1000, "segregated")),
        ("Random start: share of F2 agents who move in step 1", above(0.6, "over 0.6"), s.migration_rate(1, 0, 1, "random")),
        ("Random start: change of I_C from step 1 to 50", RISES, s.change_over_time(I_C, 1, 50, initial="random")),
        ("Random start: F1 moves per agent and step", NEAR_M, s.migration_rate(0, 0, 1000, "random")),
        ("Largest gap in an index between the starts at step 200", NEAR_ZERO, s.gap_between_starts(INDICES, 200)),
    ],
    ("7.3.1", "figure13"): [
        ("I_C at α = 0.05", above(SEGREGATED, "segregated"), s.mean(I_C, alpha="0.05")),
        ("Largest rise of I_C from one α to the next", below(0, "falls steadily"), s.largest_rise(I_C)),
        ("Correlation of I_C, which mirrors the integrated area, with α", below(-0.95, "proportional"), s.linearity(I_C, "alpha")),
        ("I_T peaks at α", share(0.5), s.extreme_at(I_T, "alpha")),
        ("C peaks at α", share(0.5), s.extreme_at(C, "alpha")),
    ],
    ("7.3.2", "figure14"): [
        ("C at β = 0.05", NOT_MIXED, s.mean(C, blue_fraction="0.05")),
        ("I_T peaks at β", share(0.5), s.extreme_at(I_T, "blue_fraction")),
        ("C peaks at β", share(0.5), s.extreme_at(C, "blue_fraction")),
        ("I_C is lowest at β", share(0.5), s.extreme_at(I_C, "blue_fraction", sign=-1)),
    ],
    ("7.3.3", "figure15"): [
        ("Lowest C at F2 ≥ 18/24, any m", MIXED, s.lowest(C, f2=HIGH_F2)),
        ("Lowest I_T there", above(NONZERO, "segregated"), s.lowest(I_T, f2=HIGH_F2)),
        ("C at F2 from 8/24 to 17/24, m = 0.01", MIXED, s.mean(C, f2="8/24:17/24:1/24", move_rate="0.01")),
        ("The same at m = 1, less that", below(0, "diminishes"),
         s.minus(s.mean(C, f2="8/24:17/24:1/24", move_rate="1"), s.mean(C, f2="8/24:17/24:1/24", move_rate="0.01"))),
    ],
    ("7.3.4", "figure16"): [
        ("Lowest C for windows 5×5 to 9×9", MIXED, s.lowest(C, radius="2:4:1")),
        ("That less C for 3×3", above(0, "more distinct"), s.minus(s.lowest(C, radius="2:4:1"), s.mean(C, radius="1"))),
    ],
    ("7.4", "figure18"): [
        claim for a, b, tolerant, average, color, tolerance, mixed in BETA_BINOMIAL_CASES for claim in (
            (f"BB({a}, {b}): share below the tipping point", moran(tolerant, 0.02), s.of_thresholds(lambda f: f < s.TIPPING_POINT, bb_a=a)),
            (f"BB({a}, {b}): mean F", gradual(average), s.of_thresholds(lambda f: 24 * f, bb_a=a)),
            (f"BB({a}, {b}): I_C", moran(color), s.mean(I_C, bb_a=a)),
            (f"BB({a}, {b}): I_T", moran(tolerance), s.mean(I_T, bb_a=a)),
            (f"BB({a}, {b}): C", c_value(mixed), s.mean(C, bb_a=a)),
        )
    ],
    ("8", "figure13"): [("Lowest C over α from 0.05 to 0.95", MIXED, s.lowest(C))],
    ("8", "figure14"): [("Lowest C over β from 0.05 to 0.95", MIXED, s.lowest(C))],
}
# fmt: on

CLAIMS = [Claim(section, name, *claim) for (section, name), claims in BY_SECTION.items() for claim in claims]
