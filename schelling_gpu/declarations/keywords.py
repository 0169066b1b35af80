"""The options as keyword arguments, for `help`, for notebooks and for editors."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, TypeVar

from schelling_gpu.declarations.kinds import Option

Documented = TypeVar("Documented", bound=Callable[..., Any])
PLACEHOLDER = "{options}"


class ModelKeywords(TypedDict, total=False):
    """An editor reads no declarations, so their names stand here again. A test holds the two together."""

    tolerance: Any
    f1: Any
    f2: Any
    alpha: Any
    bb_a: Any
    bb_b: Any
    bb_n: Any
    f_blue: Any
    f_green: Any
    distribution: Any
    distribution_blue: Any
    distribution_green: Any
    size: Any
    density: Any
    radius: Any
    candidates: Any
    move_rate: Any
    blue_fraction: Any
    initial: Any
    metric_radius: Any
    boundary_reach: Any
    edges: Any
    window: Any
    mask: Any
    utility: Any
    alone: Any
    counts_itself: Any
    order: Any
    choice: Any
    temperature: Any
    accept: Any
    forced: Any
    relocation: Any
    groups: Any
    city: Any
    codes: Any
    layout: Any
    initial_thresholds: Any
    initial_point: Any
    initial_replica: Any
    initial_step: Any
    model: Any
    f_group: Any
    variation: Any
    attitude: Any
    value: Any
    income: Any
    value_weight: Any
    price: Any
    price_feedback: Any
    reach: Any
    decay: Any
    mobility: Any
    repetition: Any
    turnover: Any
    growth: Any
    update: Any
    update_every: Any
    threshold_steps: Any
    parameters: Any
    change: Any
    scenarios: Any
    design: Any
    triangle: Any
    track: Any


class SweepKeywords(ModelKeywords, total=False):
    steps: Any
    replicas: Any
    seed: Any
    record_every: Any
    record_steps: Any
    snapshot_every: Any
    snapshot_steps: Any
    stop_when: Any
    backend: Any
    threads: Any
    devices: Any
    points: Any


def with_keywords(options: Mapping[str, Option]) -> Callable[[Documented], Documented]:
    """Put these in the place of a function's `**options`, and of PLACEHOLDER in its docstring. A class works too."""

    def decorate(target: Any) -> Any:
        function: Any = target.__init__ if inspect.isclass(target) else target
        *named, rest = inspect.signature(function).parameters.values()
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in options]
        function.__signature__ = inspect.Signature([*named, *keywords, rest.replace(annotation=rest.empty)])
        entries = [f"{name}\n{indented(option.description)}" for name, option in options.items()]
        target.__doc__ = inspect.cleandoc(target.__doc__ or "").replace(PLACEHOLDER, "\n".join(entries))
        return target

    return decorate


def indented(text: str) -> str:
    return textwrap.fill(text, 116, initial_indent="    ", subsequent_indent="    ")
