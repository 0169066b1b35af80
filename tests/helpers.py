import io
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import h5py
import numpy as np
import pytest
from scipy import sparse, spatial
from typer.testing import CliRunner

import schelling_gpu
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.cli import app
from schelling_gpu.declarations.measures import COLUMNS
from schelling_gpu.inputs.options import known_keys
from schelling_gpu.model.batch import ARRAYS
from schelling_gpu.plan.plan import make_plan
from schelling_gpu.runner import loop
from schelling_gpu.runner.phases import advance
from schelling_gpu.runner.replica_queue import JobMaker

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "schelling_gpu"]
SMALL = {"f1": "3/24", "f2": "8/24, 20/24", "size": 12, "density": 0.9, "steps": 30, "replicas": 3, "seed": 7}


def plan_of(**options):
    return make_plan(known_keys({"seed": 1, **options}))


def started(plan, places=None):
    """A batch at step 0: of all the plan's replicas, if they are of one kind."""
    return JobMaker(plan).job(places or list(np.ndindex(len(plan.points), plan.replicas))).assemble()


def replicas_in(batch):
    """Each row on its own, without padding."""
    for row, (point, number) in enumerate(batch.places.tolist()):
        own = SimpleNamespace(place=(point, number), **{name: getattr(batch, name)[row] for name in ARRAYS})
        own.vacancies = own.vacancies[own.vacancies >= 0]
        own.moves_by_class = own.moves_by_class[:, : batch.setups[point].head_counts.shape[1]]
        vars(own).update({name: own.records[:, column] for name, column in COLUMNS.items()})
        yield own


def replicas_of(plan, backend=None):
    places, kinds, replicas = list(np.ndindex(len(plan.points), plan.replicas)), plan.points.kind_ranks, []
    for kind in set(kinds.tolist()):
        batch = started(plan, [place for place in places if kinds[place[0]] == kind])
        while not batch.finished.all():
            advance(backend or CpuBackend(), batch[int(batch.finished.argmin()) :], plan.schedule, lambda: False)
        replicas += replicas_in(batch)
    return sorted(replicas, key=lambda replica: replica.place)


def sweep(output="a.h5", spec=None, **options):
    machine = {} if "scheduler" in options else {"backend": "cpu"}
    return schelling_gpu.sweep(spec, output, **{"quiet": True, **machine, **options})


def small_sweep(output="a.h5", **options):
    return sweep(output, **SMALL | options)


def interrupted_sweep(output="a.h5", **options):
    """It stops at the last moment, with all its replicas in the journal."""
    with mock.patch.object(loop, "publish", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        sweep(output, **options)


def flags(options):
    return [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", str(value))]


def cli(*words):
    """Run a command in this process, and return what it printed. Its errors are raised."""
    if words[0] == "plot":
        return plotted(*words[1:]).printed
    return invoked(*words)


def plotted(*words):
    """Run `plot`, and return what it printed and the numbers that it drew. A figure without any fails."""
    from schelling_gpu.plots import style

    with mock.patch.object(style, "save", wraps=style.save) as save:
        printed = invoked("plot", *words)
    numbers = [drawn_numbers(call.args[0]) for call in save.call_args_list]
    assert all(map(len, numbers)), "The figure is empty."
    return SimpleNamespace(printed=printed, numbers=np.concatenate([[], *numbers]))


def drawn_numbers(figure):
    """Return the heights of its lines, points and bars, its arrows' corners, and the values of images and areas."""
    from matplotlib.collections import PathCollection
    from matplotlib.patches import FancyArrowPatch

    parts = []
    for ax in figure.axes:
        if ax.get_label() != "<colorbar>":
            parts += [line.get_ydata() for line in ax.lines] + [image.get_array() for image in ax.images]
            parts += [one.get_offsets()[:, 1] for one in ax.collections if isinstance(one, PathCollection)]
            parts += [one.get_array() for one in ax.collections if one.get_array() is not None]
            parts += [arrow.get_path().vertices for arrow in ax.patches if isinstance(arrow, FancyArrowPatch)]
            parts += [bars.datavalues for bars in ax.containers if hasattr(bars, "datavalues")]
    numbers = np.concatenate([[], *(np.ma.compressed(np.ma.asarray(part, float)) for part in parts)])
    return numbers[np.isfinite(numbers)]


def invoked(*words):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def process(*words, **options):
    return subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=240, **options)


def datasets(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


def assert_same_data(one, other):
    one, other = datasets(one), datasets(other)
    assert one.keys() == other.keys()
    for name in one:
        np.testing.assert_array_equal(one[name], other[name], err_msg=name, strict=True)


def zipped(files):
    """The bytes of a zip with these contents by name."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    return content.getvalue()


def saved(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def grid(*rows):
    return np.array([[".BG".index(cell) for cell in row] for row in rows], np.int8)


def scattered_town(homes, neighbors):
    """Each home sees its nearest."""
    places = np.random.default_rng(1).normal(size=(homes, 2))
    nearest = spatial.KDTree(places).query(places, neighbors + 1)[1][:, 1:].ravel()
    links = sparse.csr_array((np.ones(nearest.size), nearest, neighbors * np.arange(homes + 1)), (homes, homes))
    return schelling_gpu.City.from_network(links, places)


def census_town(people=1, **options):
    """Blocks of 400 m in 6 columns and 5 rows, with newcomers in the east, and a ward for every two columns."""
    import geopandas
    import shapely

    east, north = np.indices((6, 5)).reshape(2, -1)
    counts = {"poor": 22 - 4 * east, "rich": 3 + 3 * north, "new": 2 + 5 * east}
    named = {"code": [f"0{number}" for number in range(30)], "ward": [f"={column // 2}" for column in east]}
    blocks = shapely.box(4e5 + 400 * east, 4e5 + 400 * north, 4e5 + 400 * east + 400, 4e5 + 400 * north + 400)
    table = geopandas.GeoDataFrame(counts | named, geometry=blocks, crs=27700)
    with warnings.catch_warnings(action="ignore"):  # of rounding
        return schelling_gpu.City.from_areas(
            table, list(counts), people=people, id="code", quiet=True, **{"keep": "ward"} | options
        )
