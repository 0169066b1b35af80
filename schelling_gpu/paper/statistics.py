"""The paper's words as numbers. Each function returns a statistic: a function of a Sample."""

from collections.abc import Callable

import numpy as np

from schelling_gpu.paper.sample import Sample

Statistic = Callable[[Sample], float]

NONZERO = 0.05  # an index above this has left zero; for C, the pattern is mixed
SEGREGATED = 0.5  # I_C above this
SETTLED = 0.03  # an index within this of its last value has stabilized
TIPPING_POINT = 5 / 24


def first(values: np.ndarray, holds: np.ndarray) -> float:
    return float(values[holds][0]) if holds.any() else np.nan


def from_here_on(holds: np.ndarray) -> np.ndarray:
    return np.logical_and.accumulate(holds[::-1])[::-1]


def threshold_axis(sample: Sample, where: dict[str, str]) -> np.ndarray:
    """The varied threshold, in 24ths."""
    return 24 * sample.parameter("f2" if sample.plan.points.values["f2"] else "tolerance", **where)


def mean(name: str, **where: str) -> Statistic:
    return lambda sample: float(sample.final(name, **where).mean())


def lowest(name: str, **where: str) -> Statistic:
    return lambda sample: float(sample.final(name, **where).min())


def highest(name: str, **where: str) -> Statistic:
    return lambda sample: float(sample.final(name, **where).max())


def minus(one: Statistic, other: Statistic) -> Statistic:
    return lambda sample: one(sample) - other(sample)


def onset(name: str, level: float, **where: str) -> Statistic:
    """The first threshold at which the mean exceeds a level."""
    return lambda sample: first(threshold_axis(sample, where), sample.final(name, **where) > level)


def lasting_onset(name: str, level: float, **where: str) -> Statistic:
    """The threshold from which it always does."""
    return lambda sample: first(threshold_axis(sample, where), from_here_on(sample.final(name, **where) > level))


def tolerance_overtakes_color(**where: str) -> Statistic:
    def statistic(sample: Sample) -> float:
        ahead = sample.final("moran_tolerance", **where) > sample.final("moran_color", **where)
        return first(threshold_axis(sample, where), from_here_on(ahead))

    return statistic


def stabilizes(*names: str) -> Statistic:
    """The threshold from which all these indices stay near their mean over the last three."""

    def statistic(sample: Sample) -> float:
        means = np.array([sample.final(name) for name in names])
        near = (abs(means - means[:, -3:].mean(axis=1, keepdims=True)) <= SETTLED).all(axis=0)
        return first(threshold_axis(sample, {}), from_here_on(near))

    return statistic


def extreme_at(name: str, parameter: str, sign: int = 1) -> Statistic:
    scale = 24 if parameter == "f2" else 1
    return lambda sample: (
        scale * float(sample.parameter(parameter)[np.argmax(sign * np.nan_to_num(sample.final(name)))])
    )


def largest_rise(name: str, **where: str) -> Statistic:
    """Between neighboring points."""
    return lambda sample: float(np.diff(sample.final(name, **where)).max())


def linearity(name: str, parameter: str, **where: str) -> Statistic:
    """The correlation with the parameter."""
    return lambda sample: float(np.corrcoef(sample.parameter(parameter, **where), sample.final(name, **where))[0, 1])


def overshoot(**where: str) -> Statistic:
    """How far I_C rises above its value at the last point."""
    return lambda sample: float((means := sample.final("moran_color", **where)).max() - means[-1])


def peak_over_time(name: str, **where: str) -> Statistic:
    return lambda sample: float(sample.series(name, **where).max())


def change_over_time(name: str, start: int, end: int, **where: str) -> Statistic:
    def statistic(sample: Sample) -> float:
        before, after = np.interp([start, end], sample.plan.schedule.record_steps, sample.series(name, **where)[0])
        return float(after - before)

    return statistic


def step_of_reaching(name: str, level: float, **where: str) -> Statistic:
    return lambda sample: first(sample.plan.schedule.record_steps, sample.series(name, **where)[0] >= level)


def gap_between_starts(names: tuple[str, ...], step: int | None = None) -> Statistic:
    """The largest difference between a random and a segregated start, at a step or at the end."""

    def statistic(sample: Sample) -> float:
        steps = sample.plan.schedule.record_steps
        column = int(np.searchsorted(steps, min(step or steps[-1], steps[-1])))
        gaps = [sample.series(name, initial="random") - sample.series(name, initial="segregated") for name in names]
        return float(np.nanmax(np.abs(gaps)[..., column]))

    return statistic


def migration_rate(tolerance_class: int, start: int, end: int, initial: str) -> Statistic:
    """Moves per agent and step."""

    def statistic(sample: Sample) -> float:
        agents = sample.plan.points[0].head_counts[:, tolerance_class].sum()
        moves = sample.series("moves_by_class", initial=initial)[0, :, tolerance_class]
        before, after = np.interp([start, end], sample.plan.schedule.record_steps, moves)
        steps = min(end, sample.plan.steps) - start
        return float((after - before) / steps / agents) if steps > 0 else np.nan

    return statistic


def tipping_point(move_rates: str, pick: Callable[[list[float]], float]) -> Statistic:
    """The lowest F at which most replicas segregate, picked among several move rates."""

    def statistic(sample: Sample) -> float:
        rates = np.unique(sample.parameter("move_rate", move_rate=move_rates))
        return float(pick([onset("stop_share", 0.5, move_rate=str(rate))(sample) for rate in rates]))

    return statistic


def move_rate_that_protects(tolerance: str) -> Statistic:
    """The lowest m from which most replicas stay integrated at this F."""
    return lambda sample: first(
        sample.parameter("move_rate", tolerance=tolerance),
        from_here_on(sample.final("stop_share", tolerance=tolerance) <= 0.5),
    )


def of_thresholds(measure: Callable[[np.ndarray], np.ndarray], **where: str) -> Statistic:
    """The mean over a point's agents of some function of their threshold."""

    def statistic(sample: Sample) -> float:
        point = sample.plan.points[int(sample.points(**where)[0])]
        return float(np.average(measure(np.array(point.thresholds, float)), weights=point.head_counts.sum(axis=0)))

    return statistic
