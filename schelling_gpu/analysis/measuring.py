"""Measure a grid, or every snapshot of a sweep."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from fractions import Fraction
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from schelling_gpu.analysis.measures import Settings, measure_stack, regions
from schelling_gpu.backends.cpu.backend import usable_cores
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import VACANT, Grid
from schelling_gpu.model.space import Shape
from schelling_gpu.quantities import INDICES, ON_SNAPSHOTS, QUANTITIES
from schelling_gpu.runner.progress import Reporter
from schelling_gpu.spec.grids import GridReader, head_counts
from schelling_gpu.spec.numbers import shown, simple_fraction
from schelling_gpu.spec.starts import warn_of_lost_settings

if TYPE_CHECKING:
    import xarray as xr

MEASURES = (*INDICES, "like_share", *ON_SNAPSHOTS)
OWN_SETTINGS = ("metric_radius", "boundary_reach", "radius", "window", "edges")  # that each point has
DIMENSIONS = ("point", "replica", "snapshot_step")
CELLS_AT_ONCE = 2**21  # read from the file
CELLS_PER_TASK = 2**18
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
    codes: Any = None,
    layout: Any = None,
    functions: Functions = None,
    quiet: bool = False,
) -> Any:
    """The measures of a grid, as a dict. An undefined one is NaN.

    `color` is a grid file or a two-dimensional array: 0 vacant, 1 blue, 2 green, −2 outside, or as `codes` say.
    `thresholds` has the same shape, with each agent's F. The defaults are a torus, a metric radius of 2, twice that
    as the reach, the metric window for the like share, and tracts of 5 by 5 cells.

    For a Dataset from `load`, the result is a Dataset with every snapshot's measures. The defaults are then each
    point's own settings.

    `functions` are your own measures, by name. Each takes a grid of colors and gives a number.
    """
    given = {"metric_radius": metric_radius, "boundary_reach": boundary_reach, "radius": radius}
    given |= {"window": window, "edges": edges, "tract": tract}  # type: ignore[dict-item]
    if hasattr(color, "data_vars"):
        if thresholds is not None or codes is not None:
            raise UserError("a sweep has its own thresholds and codes", "Leave them out.")
        return measure_sweep(color, given, named(functions), Reporter(quiet))
    reading = {name: value for name, value in {"codes": codes, "layout": layout}.items() if value is not None}
    return measure_grid(GridReader.of(reading).grid(color, thresholds), Settings.parse(**given), named(functions))


def partition(
    color: Any, *, metric_radius: int = 2, boundary_reach: int | None = None, edges: str = "torus"
) -> np.ndarray:
    """The regions behind the C index: 0 boundary, 1 pure blue, 2 pure green, 3 integrated, −2 outside."""
    settings = Settings.parse(metric_radius=metric_radius, boundary_reach=boundary_reach, edges=edges)
    return regions(GridReader().grid(color).color, settings)


def named(functions: Functions) -> dict[str, Function]:
    if not isinstance(functions, Mapping):
        listed = [functions] if callable(functions) else list(functions or ())
        functions = {getattr(function, "__name__", ""): function for function in listed}
    for name, function in functions.items():
        if not callable(function) or not str(name).isidentifier() or name in MEASURES:
            raise UserError(
                f"{shown(name)} is no name for a function of your own", 'Write functions={"mine": function}.'
            )
    return dict(functions)


def own_measures(color: np.ndarray, functions: Mapping[str, Function]) -> dict[str, np.ndarray]:
    values = {name: np.empty(len(color)) for name in functions}
    for (name, function), (row, grid) in product(functions.items(), enumerate(color)):
        value = function(grid.copy())
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise UserError(f"the function {name} gives {shown(value)}", "Let it give one number for a grid.")
        values[name][row] = value
    return values


def measure_grid(grid: Grid, settings: Settings, functions: Mapping[str, Function]) -> dict[str, float]:
    color = grid.color[None]
    values = measure_stack(color, grid.tolerance_class[None], grid.thresholds, settings) | own_measures(
        color, functions
    )
    return {name: float(value[0]) for name, value in values.items()} | {"clusters": int(values["clusters"][0])}


def describe_grid(grid: Grid, given: Mapping[str, Any]) -> str:
    """One `name value` per line. A snapshot brings its edges and its agents' window."""
    brought = {name: grid.settings.get(name) for name in ("edges", "radius", "window")}
    settings = Settings.parse(**brought | {name: value for name, value in given.items() if value is not None})
    defaults = {name: getattr(settings, name) for name in ("metric_radius", "boundary_reach") if given[name] is None}
    warn_of_lost_settings(grid, defaults)
    values = {
        name: f"{one:.6f}" if isinstance(one, float) else one for name, one in measure_grid(grid, settings, {}).items()
    }
    size = {} if isinstance(grid.size, Shape) else {"size": grid.size}
    return "\n".join(f"{name:<16}{value}" for name, value in (size | head_counts(grid) | values).items())


def measure_sweep(
    data: "xr.Dataset", given: Mapping[str, Any], functions: Mapping[str, Function], reporter: Reporter
) -> "xr.Dataset":
    import xarray as xr

    from schelling_gpu.analysis.stacking import as_points, parameter_dimensions, spread

    if names := parameter_dimensions(data):
        return spread(measure_sweep(as_points(data), given, functions, reporter), names)
    if not {"color", "tolerance_class", "finished"} <= set(data.variables):
        raise UserError("the data have no snapshots", "Give what `load` or `select` returned.")
    dimensions = [name for name in DIMENSIONS if name in data.dims]
    shape = [data.sizes.get(name, 1) for name in DIMENSIONS]
    values = {name: np.full(shape, np.nan) for name in (*MEASURES, *functions)}
    pending: deque[tuple[Any, Future[dict[str, np.ndarray]]]] = deque()

    def work(color: np.ndarray, *rest: Any) -> dict[str, np.ndarray]:
        return measure_stack(color, *rest) | own_measures(color, functions)

    def collect(kept: int) -> Iterator[int]:
        while len(pending) > kept:
            where, future = pending.popleft()
            for name, own in future.result().items():
                values[name][where] = own
            yield len(where[1])

    done, total = 0, int(np.broadcast_to(data["finished"].variable.set_dims(DIMENSIONS).values, shape).sum())
    with ThreadPoolExecutor(usable_cores()) as threads, reporter.progress(total or 1, 0, "snapshots") as show:
        for where, task in stacks_of(data, shape, given):
            pending.append((where, threads.submit(work, *task)))
            show(done := done + sum(collect(2 * usable_cores())))
        show(done + sum(collect(0)))

    kept_shape = [data.sizes[name] for name in dimensions]
    variables = {
        name: (
            dimensions,
            own.reshape(kept_shape),
            {"long_name": QUANTITIES[name].description} if name in QUANTITIES else {},
        )
        for name, own in values.items()
    }
    about_replicas = data.set_coords([name for name in ("finished", "stall_step", "stop_step") if name in data])
    coordinates = {name: one.load() for name, one in about_replicas.coords.items() if set(one.dims) <= set(dimensions)}
    return xr.Dataset(
        variables, {name: one.variable for name, one in coordinates.items() if name != "step"}, data.attrs
    )


def stacks_of(data: "xr.Dataset", shape: list[int], given: Mapping[str, Any]) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """The finished snapshots, a few of one point at a time: where they belong, and the arguments of `measure_stack`."""

    def block(name: str, dimensions: tuple[str, ...], **ranges: slice) -> np.ndarray:
        variable = data[name].variable
        variable = variable.isel({one: part for one, part in ranges.items() if one in variable.dims}).load()
        lengths = {one: variable.sizes.get(one, 1 if one in ranges else data.sizes.get(one, 1)) for one in dimensions}
        return variable.set_dims(lengths).values

    snapshots = max(1, CELLS_AT_ONCE // (data.sizes["y"] * data.sizes["x"]))
    steps = min(shape[2], snapshots)
    replicas = min(shape[1], snapshots // steps)
    strides = max(1, snapshots // steps // replicas), replicas, steps
    columns = {name: block(name, ("point",)) for name in (*OWN_SETTINGS, "height", "width")}
    thresholds, finished = block("thresholds", ("point", "class")), block("finished", DIMENSIONS[:2])
    for corner in product(*(range(0, length, stride) for length, stride in zip(shape, strides, strict=True))):
        ranges = {
            name: slice(start, start + stride) for name, start, stride in zip(DIMENSIONS, corner, strides, strict=True)
        }
        colors, classes = (block(name, (*DIMENSIONS, "y", "x"), **ranges) for name in ("color", "tolerance_class"))
        for row, point in enumerate(range(corner[0], corner[0] + len(colors))):
            own = {name: column[point] for name, column in columns.items()}
            if given["metric_radius"] is not None:
                del own["boundary_reach"]
            settings = Settings.parse(**own | {name: value for name, value in given.items() if value is not None})
            exact: list[Fraction] = [simple_fraction(one) for one in thresholds[point].tolist() if not np.isnan(one)]
            places = np.argwhere(np.broadcast_to(finished[point, ranges["replica"], None], colors.shape[1:3]))
            stride = max(1, CELLS_PER_TASK // int(own["height"] * own["width"]))
            for part in (places[start : start + stride].T for start in range(0, len(places), stride)):
                where = np.s_[row, part[0], part[1], : own["height"], : own["width"]]
                color = colors[where].astype(np.int8)
                own_classes = np.where(color > VACANT, classes[where], 0).astype(np.uint8)
                yield (point, part[0] + corner[1], part[1] + corner[2]), (color, own_classes, exact, settings)
