"""Measure a grid, or every snapshot of a sweep."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from schelling_gpu.analysis.datasets.carried import carried_settings, marked_axes
from schelling_gpu.analysis.measuring.census import census_survey, measure_census
from schelling_gpu.analysis.measuring.snapshot_stacks import (
    DIMENSIONS,
    Stack,
    have_run,
    pattern_shape,
    snapshot_shape,
    stacks_of,
)
from schelling_gpu.declarations.fields import MISSING
from schelling_gpu.declarations.measures import (
    LATER_MEASURES,
    OF_A_PATTERN,
    ON_SNAPSHOTS,
    OVER_AREAS,
    QUANTITIES,
    QUANTITY_ALIASES,
    further_dimensions,
    split_part,
)
from schelling_gpu.declarations.own_variables import own_dimensions
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.grids import GridReader, head_counts
from schelling_gpu.inputs.starts import warn_of_lost_settings
from schelling_gpu.limits import usable_cores
from schelling_gpu.measures.patterns import measure_stack, regions
from schelling_gpu.measures.settings import Settings
from schelling_gpu.measures.survey import Survey
from schelling_gpu.measures.targets import target_city
from schelling_gpu.model.grid import Grid
from schelling_gpu.numbers import real_scalar
from schelling_gpu.progress import Reporter
from schelling_gpu.readers.hdf5 import is_hdf5
from schelling_gpu.readers.text import is_path
from schelling_gpu.space.lattice import Shape
from schelling_gpu.store.layout import journal_folder
from schelling_gpu.store.reading import city_in
from schelling_gpu.text import choose, shown

if TYPE_CHECKING:
    import xarray as xr

MEASURES = (*OF_A_PATTERN, *ON_SNAPSHOTS)
Indices = str | Sequence[str] | None
Function = Callable[[np.ndarray], Any]
Functions = Mapping[str, Function] | Iterable[Function] | Function | None


def measure(
    color: Any,
    thresholds: Any = None,
    *,
    metric_radius: int | None = None,
    boundary_reach: int | None = None,
    edges: str | None = None,
    radius: int | None = None,
    window: str | None = None,
    tract: int | None = None,
    join: str | None = None,
    scales: Any = None,
    bounds: Any = None,
    merge: Any = None,
    target: Any = None,
    groups: Any = None,
    city: Any = None,
    codes: Any = None,
    layout: Any = None,
    indices: str | Sequence[str] | None = None,
    functions: Functions = None,
    quiet: bool = False,
) -> Any:
    """Measure the segregation of a grid, or of every snapshot of a sweep.

    Parameters
    ----------
    color
        A grid file, or a two-dimensional array: 0 vacant, from 1 the groups, −2 outside. Or a result file, a Dataset,
        one snapshot out of it, or a live model. These bring their own settings as the defaults. A `City` or its file
        gives a Dataset of the census's own measures over areas.
    thresholds
        Each agent's F, in the shape of the grid.
    metric_radius
        The radius of the indices' window. It is 2 for a plain grid.
    boundary_reach
        How far from a pure agent cells count as boundary. It is twice the metric radius by default.
    edges
        "torus", which a plain grid is by default, or "bounded".
    radius, window
        The agents' own window, for the like share. It is the metric one for a plain grid.
    tract
        The side of a tract, 5 cells by default.
    join
        What joins agents into a cluster: "sides", "corners" too, or sides and the "vacancies" that one group encloses.
    scales
        The distances at which to give `spatial_theil`, like "1km,2km". On a grid they are in cells.
    bounds
        An area is mixed if no group reaches the first share, and segregated if one reaches the second: (0.6, 0.8).
    merge
        Groups that count as one in the measures over areas, like {"white": ["poor", "rich"]}.
    target
        A later census of the city, as a `City` or its file, for `misplaced`.
    groups
        The number or the names of a plain grid's groups.
    city
        A `City`, if `color` is a plain array by home.
    codes, layout
        How to read a grid file, as in `sweep`.
    indices
        The measures to work out, by default all but `pair_dissimilarity` and `exposure`. Those of clusters take
        most of the time.
    functions
        Your own measures, by name. Each takes a grid of colors and gives a number, or an array of a fixed shape.
    quiet
        Whether to show no progress.

    Returns
    -------
    dict or xarray.Dataset
        The measures by name, for a grid as numbers and for a sweep by snapshot. An undefined one is NaN. Those of
        each group have the dimension `group`, or for a grid names like `group_isolation_blue`. Likewise
        `spatial_theil` has the dimension `scale`, or names like `spatial_theil_2000`, and those of pairs have `group`
        and `other_group`, or names like `exposure_blue_green`.

    Examples
    --------
    >>> sg.measure([[1, 1, 1], [1, 0, 2], [2, 2, 2]], edges="bounded", metric_radius=1)["clusters"]
    2
    >>> sg.measure(data, quiet=True)["dissimilarity"].dims
    ('point', 'replica', 'snapshot_step')
    """
    of_areas = {"scales": scales, "bounds": bounds, "merge": merge, "target": target_city(target)}
    given: dict[str, Any] = {"metric_radius": metric_radius, "boundary_reach": boundary_reach, "radius": radius}
    given |= {"window": window, "edges": edges, "tract": tract, "join": join} | of_areas
    reading = {"codes": codes, "layout": layout, "groups": groups}
    if observed := city_in(color):
        survey = census_survey(
            observed, given | reading | {"thresholds": thresholds, "city": city, "functions": functions}
        )
        return measure_census(survey, wanted_measures(indices, survey, ()))
    if is_a_sweep(color):
        if any(option is not None for option in (thresholds, city, *reading.values())):
            raise UserError("a sweep has its own thresholds, groups, city, codes and layout", "Leave them out.")
        with as_sweep(color) as data:
            return measure_sweep(data, given, indices, named(functions), Reporter(quiet))
    grid, settings = pattern_and_settings(color, thresholds, reading, given | {"city": city})
    return measure_grid(grid, settings, indices, named(functions))


def wanted_measures(indices: Indices, survey: Survey, of_the_user: Collection[str]) -> list[str]:
    """By default all that can be worked out, but for those whose name the user has taken."""
    if indices is None:
        possible = (name for name in MEASURES if name not in OVER_AREAS or name in survey.possible)
        return [name for name in possible if name not in of_the_user]
    names = [name for item in ([indices] if isinstance(indices, str) else indices) for name in item.split(",")]
    chosen = {choose(split_part(name.strip())[0], MEASURES, "measure", QUANTITY_ALIASES) for name in names}
    if both := chosen & set(of_the_user):
        raise UserError(f"{min(both)} names both a measure and something of yours", "Call yours otherwise.")
    survey.check_can_measure(chosen)
    return [name for name in MEASURES if name in chosen]


def partition(
    color: Any, *, metric_radius: int | None = None, boundary_reach: int | None = None, edges: str | None = None
) -> Any:
    """Find the regions behind the C index.

    Parameters
    ----------
    color
        A grid file, or a two-dimensional array: 0 vacant, from 1 the groups, −2 outside. Or a result file, a Dataset,
        one snapshot out of it, or a live model. These bring their own settings as the defaults.
    metric_radius
        The radius of the indices' window. It is 2 for a plain grid.
    boundary_reach
        How far from a pure agent cells count as boundary. It is twice the metric radius by default.
    edges
        "torus", which a plain grid is by default, or "bounded".

    Returns
    -------
    numpy.ndarray or xarray.DataArray
        By cell: 0 boundary, 1 pure blue, 2 pure green, 3 integrated, −2 outside. For a sweep it has the dimensions of
        `color`.

    Examples
    --------
    >>> sg.partition([[1, 1, 2, 2]] * 3, edges="bounded", metric_radius=1)[0].tolist()
    [1, 0, 0, 2]
    """
    given = {"metric_radius": metric_radius, "boundary_reach": boundary_reach, "edges": edges}
    if is_a_sweep(color):
        with as_sweep(color) as data:
            return partition_sweep(data, given)
    grid, settings = pattern_and_settings(color, None, {}, given)
    return regions(grid.color, settings)


def is_a_sweep(source: Any) -> bool:
    if is_path(source):
        path = Path(source).expanduser()
        return is_hdf5(path) or (not path.exists() and journal_folder(path).is_dir())
    return hasattr(source, "data_vars") or hasattr(source, "_as_grid")


def as_sweep(source: Any) -> "AbstractContextManager[xr.Dataset]":
    """From a result file, a Dataset or a live model. Only a file that is opened here is closed again."""
    if is_path(source):
        from schelling_gpu.analysis.datasets.loading import load

        return load(source)
    return nullcontext(source if hasattr(source, "data_vars") else source.to_dataset())


def pattern_and_settings(
    source: Any, thresholds: Any, reading: Mapping[str, Any], given: Mapping[str, Any]
) -> tuple[Grid, Settings]:
    """From a grid file, an array, or a snapshot out of a Dataset."""
    brought = carried_settings(source)
    if city := given.get("city") or brought["city"]:
        if np.shape(source) != (len(city),):
            cause = f"the city has {len(city):,} homes, and the colors have the shape {np.shape(source)}"
            raise UserError(cause, "Give one for each home.")
        brought.setdefault("groups", city.groups or None)
        source, thresholds = (None if array is None else np.asarray(array)[None] for array in (source, thresholds))
    groups = brought.get("groups") if reading.get("groups") is None else reading["groups"]
    options = {name: value for name, value in (dict(reading) | {"groups": groups}).items() if value is not None}
    grid = GridReader.of(options).grid(source, thresholds)
    if not city and not is_path(source) and np.ndim(source) == 1:
        raise UserError(f"the array has shape {np.shape(source)}", "Give one of two dimensions, or add its city.")
    return grid, Settings.over(grid.color.shape, brought | {"groups": grid.groups}, given)


def named(functions: Functions) -> dict[str, Function]:
    if not isinstance(functions, Mapping):
        listed = [functions] if callable(functions) else list(functions or ())
        functions = {getattr(function, "__name__", ""): function for function in listed}
    for name, function in functions.items():
        if not callable(function) or not str(name).isidentifier() or name in set(MEASURES) - set(LATER_MEASURES):
            raise UserError(
                f"{shown(name)} is no name for a function of your own", 'Write functions={"mine": function}.'
            )
    return dict(functions)


def own_measures(color: np.ndarray, functions: Mapping[str, Function]) -> dict[str, np.ndarray]:
    """Return them by pattern, and then by their own axes."""
    values = {}
    for name, function in functions.items():
        arrays = [numbers_from(name, function(grid.copy())) for grid in color]
        for array in arrays:
            check_shape(name, array.shape, arrays[0].shape)
        values[name] = np.array(arrays)
    return values


def numbers_from(name: str, value: Any) -> np.ndarray:
    if (number := real_scalar(value)) is not None:
        return np.array(number, float)
    with suppress(ValueError):  # of rows that differ in their length
        array = np.ma.asarray(value)
        if array.dtype.kind in "biuf" and array.size:
            return np.ma.filled(array.astype(float), np.nan)
    raise UserError(
        f"the function {name} gives {shown(value)}", "Let it give a number for a grid, or an array of them."
    )


def check_shape(name: str, shape: tuple[int, ...], earlier: tuple[int, ...]) -> None:
    if shape != earlier:
        cause = f"the function {name} gives the shape {shape} for one grid, and {earlier} for another"
        raise UserError(cause, "Give it one shape throughout, as with the minlength of np.bincount.")


def measure_grid(grid: Grid, settings: Settings, indices: Indices, functions: Mapping[str, Function]) -> dict[str, Any]:
    color, classes = (cells.reshape(1, *settings.space.shape) for cells in (grid.color, grid.tolerance_class))
    wanted = wanted_measures(indices, settings.survey, functions)
    measured = settings.survey.one_by_one(measure_stack(color, classes, grid.thresholds, settings, wanted))
    values = {name: int(value) if name == "clusters" else float(value) for name, (value,) in measured.items()}
    return values | {name: own if own.ndim else float(own) for name, (own,) in own_measures(color, functions).items()}


def describe_grid(grid: Grid, given: Mapping[str, Any]) -> str:
    """One `name value` per line. A snapshot brings its edges, its agents' window and its city."""
    brought = {name: grid.settings.get(name) for name in ("edges", "radius", "window", "city")}
    if (mask := grid.settings.get("mask")) and mask.agents:
        brought["observed"] = mask.color
    settings = Settings.over(grid.color.shape, brought | {"groups": grid.groups}, given)
    defaults = {name: getattr(settings, name) for name in ("metric_radius", "boundary_reach") if given[name] is None}
    warn_of_lost_settings(grid, defaults)
    values = {
        name: f"{one:.6f}" if isinstance(one, float) else one
        for name, one in measure_grid(grid, settings, None, {}).items()
    }
    size = {} if isinstance(grid.size, Shape) else {"size": grid.size}
    lines = [*size.items(), *head_counts(grid), *values.items()]
    return "\n".join(f"{name:<15} {value}" for name, value in lines)


def measure_sweep(
    data: "xr.Dataset",
    given: Mapping[str, Any],
    indices: Indices,
    functions: Mapping[str, Function],
    reporter: Reporter,
) -> "xr.Dataset":
    import xarray as xr

    from schelling_gpu.analysis.datasets.stacking import as_points, parameter_dimensions, spread
    from schelling_gpu.analysis.measuring.comparison import survey_for_all

    if names := parameter_dimensions(data):
        return spread(measure_sweep(as_points(data), given, indices, functions, reporter), names)
    dimensions, shape = [name for name in DIMENSIONS if name in data.dims], snapshot_shape(data)
    survey, is_shared = survey_for_all(data, given)
    parameters = marked_axes(data.coords.variables)
    if survey.scales and "scale" in parameters:
        raise UserError(
            "scale names both a parameter of yours and a dimension", 'Rename it: data.rename(scale="mine").'
        )
    wanted = wanted_measures(indices, survey, {*functions, *parameters})
    labels = survey.coordinates(wanted)
    if both := {"other_group"} & set(labels) & set(parameters):
        raise UserError(f"{min(both)} names both a parameter of yours and a dimension", "Rename yours.")
    lengths = {"group": len(survey.names), "other_group": len(survey.names), "scale": len(survey.scales)}
    values = {name: np.full([*shape, *map(lengths.__getitem__, further_dimensions(name))], np.nan) for name in wanted}
    pending: deque[tuple[Any, Future[dict[str, np.ndarray]]]] = deque()

    def work(stack: Stack) -> dict[str, np.ndarray]:
        # A point with other groups than the observed ones keeps its NaN.
        own = [name for name in wanted if name != "misplaced" or name in stack.settings.survey.possible]
        measures = measure_stack(stack.color, stack.classes, stack.thresholds, stack.settings, own)
        return measures | own_measures(stack.color, functions)

    def collect(kept: int) -> Iterator[int]:
        while len(pending) > kept:
            where, future = pending.popleft()
            for name, measured in future.result().items():
                if name not in values:  # Only its first result tells the shape of a user's function.
                    values[name] = np.full([*shape, *measured.shape[1:]], np.nan)
                if name in functions:
                    check_shape(name, measured.shape[1:], values[name].shape[len(shape) :])
                values[name][*where, *map(slice, measured.shape[1:])] = measured
            yield len(where[1])

    done, total = 0, int(have_run(data).sum()) * shape[2]
    with ThreadPoolExecutor(usable_cores()) as threads, reporter.progress(total or 1, 0, "snapshots") as show:
        for stack in stacks_of(data, given):
            pending.append((stack.places, threads.submit(work, stack)))
            show(done := done + sum(collect(2 * usable_cores())))
        show(done + sum(collect(0)))

    values |= {name: np.full(shape, np.nan) for name in functions if name not in values}  # No replica has run.
    further = {name: further_dimensions(name) for name in wanted}
    further |= {name: tuple(own_dimensions(name, values[name].ndim - len(shape))) for name in functions}
    kept_shape = [data.sizes[name] for name in dimensions]
    attributes = {name: {"long_name": QUANTITIES[name].description} for name in wanted}
    if is_shared and survey.observed is not None:  # for plots to mark
        for name, (value,) in survey.measure(survey.reference.agents[None], wanted).items():
            attributes[name]["rounded"] = value.ravel() if value.ndim else value
    variables = {
        name: (
            [*dimensions, *further[name]],
            own.reshape([*kept_shape, *own.shape[len(shape) :]]),
            attributes.get(name),
        )
        for name, own in values.items()
    }
    about_replicas = data.set_coords([name for name in ("finished", "stall_step", "stop_step") if name in data])
    coordinates = {name: one.load() for name, one in about_replicas.coords.items() if set(one.dims) <= set(dimensions)}
    kept = {name: coordinate.variable for name, coordinate in coordinates.items() if name not in ("step", "group")}
    return xr.Dataset(variables, kept | labels, data.attrs)


def partition_sweep(data: "xr.Dataset", given: Mapping[str, Any]) -> "xr.DataArray":
    """Padding and replicas that have not run are −1."""
    import xarray as xr

    from schelling_gpu.analysis.datasets.stacking import as_points, parameter_dimensions, spread

    if names := parameter_dimensions(data):
        return spread(partition_sweep(as_points(data), given), names)
    found = np.full((*snapshot_shape(data), *pattern_shape(data)), MISSING, np.int8)
    for stack in stacks_of(data, given):
        found[*stack.places, *map(slice, stack.settings.space.shape)] = [
            regions(color, stack.settings) for color in stack.color
        ]
    color = data["color"].transpose(*DIMENSIONS, "y", "x", missing_dims="ignore")
    return xr.DataArray(found.reshape(color.shape), color.coords, color.dims, "partition")
