"""Commands that read results."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from schelling_gpu.cli import options
from schelling_gpu.cli.options import Text, option, switch
from schelling_gpu.declarations.options import MEASURING_OPTIONS, MODEL_OPTIONS, READING_OPTIONS, START
from schelling_gpu.errors import UserError
from schelling_gpu.paths import check_suffix
from schelling_gpu.text import choose

Number = int | None
INDEX_FLAGS = ("--index", "--measure")
By = Annotated[
    Text, option("A kept column whose values are the places of flows. Default: the areas.", metavar="COLUMN")
]
Start = Annotated[Number, option("The snapshot from which flows count. Default: 0.", metavar="STEP")]
Against = Annotated[
    list[str] | None,
    option("Give the effect: each run less its partner in control, or at NAME=VALUE. Repeatable.", metavar="CONTROL"),
]


def info(
    file: options.ResultFile,
    spec: Annotated[bool, switch("--spec", "Print only the complete spec of the sweep.")] = False,
) -> None:
    """Tell what a file holds and how it was made."""
    from schelling_gpu.analysis.reports.report import describe, stored_spec

    typer.echo(stored_spec(file) if spec else describe(file))


@options.with_flags(MEASURING_OPTIONS)
def plot(
    file: options.ResultFile,
    output: Annotated[Path | None, options.output("The .png, .svg or .pdf to write. Default: FILE as .png.")] = None,
    kind: Annotated[
        str,
        option(
            "The kind of picture: auto (default), curves, heat-map, scatter, time, patterns, maps, scales, "
            "differences, flows or posterior.",
            metavar="NAME",
        ),
    ] = "auto",
    where: options.Where = None,
    index: Annotated[
        list[str] | None,
        option(
            "What to draw, like moran_color,dissimilarity. For patterns: color, tolerance, partition, entropy, "
            "shares, value, price, closed, or an array of your update.",
            *INDEX_FLAGS,
            metavar="NAMES",
        ),
    ] = None,
    x: Annotated[Text, option("The parameter along the x axis.", "--x", metavar="NAME")] = None,
    y: Annotated[Text, option("The parameter along a heat map's y axis.", "--y", metavar="NAME")] = None,
    hue: Annotated[Text, option("The parameter with a curve for each value.", metavar="NAME")] = None,
    col: Annotated[Text, option("The parameter with a panel for each value.", metavar="NAME")] = None,
    spread: Annotated[
        Text, option("How to show the replicas' spread: se (default), ci, sd, range, replicas or none.", metavar="NAME")
    ] = None,
    step: Annotated[
        Text, option("The step to show, or a span to average like 2000..8000. Default: the last.", metavar="STEP")
    ] = None,
    against: Against = None,
    replica: Annotated[Number, option("The replica whose patterns to show. Default: the first.", metavar="N")] = None,
    by: By = None,
    start: Start = None,
    style: Annotated[
        list[str] | None,
        option("A matplotlib keyword, like cmap=magma or figsize=8x4. Repeatable.", metavar="NAME=VALUE"),
    ] = None,
    palette: options.Palette = None,
    dpi: Annotated[Number, option("The dots per inch. Default: 300.", metavar="N")] = None,
    overwrite: options.Overwrite = False,
    **settings: Any,
) -> None:
    """Draw a sweep: curves for one varied parameter, heat maps for two, and panels for a third. Or map a city."""
    from schelling_gpu.plots.figures import Wanted, plot_file

    output = output or file.with_suffix(".png")
    choices = {"x": x, "y": y, "hue": hue, "col": col, "spread": spread, "step": step, "replica": replica}
    choices |= {"by": by, "start": start}
    given = {name: value for name, value in choices.items() if value is not None}
    plot_file(
        file,
        output,
        overwrite,
        Wanted(kind, where, index, settings, style, given, {"palette": palette, "dpi": dpi}, against),
        typer.echo,
    )
    typer.echo(f"Wrote {output}.")


@options.with_flags(MEASURING_OPTIONS)
def export(
    file: options.ResultFile,
    output: Annotated[
        Path | None, options.output("The .csv or .tsv to write, perhaps with .gz, .bz2 or .xz. Default: print it.")
    ] = None,
    summary: Annotated[
        bool, switch("--summary", "Write means and standard errors in place of single replicas.")
    ] = False,
    step: Annotated[
        str,
        option(
            "The step to write: last (default), all, a recorded one, or a span to average like 2000..8000.",
            metavar="STEP",
        ),
    ] = "last",
    against: Against = None,
    spread: Annotated[
        Text, option("What a summary has beside the means: se (default), or ci for 95% intervals too.", metavar="NAME")
    ] = None,
    where: options.Where = None,
    index: Annotated[
        list[str] | None,
        option("Add measures of the snapshots, like clusters,dissimilarity.", *INDEX_FLAGS, metavar="NAMES"),
    ] = None,
    by: Annotated[
        str,
        option(
            "A row for each run (default), or for each area of one point, also as .gpkg or .geojson.", metavar="NAME"
        ),
    ] = "run",
    overwrite: options.Overwrite = False,
    **settings: Any,
) -> None:
    """Write the indices as tidy CSV, for R and spreadsheets. Or write the people of each area, for a GIS."""
    from schelling_gpu.analysis.reports.export import Wanted, export_areas, export_file

    write = export_areas if choose(by, ("run", "area"), "value of --by", {"areas": "area"}) == "area" else export_file
    write(file, output, overwrite, Wanted(summary, step, where, index, settings, against, spread))
    if output:
        typer.echo(f"Wrote {output}.")


@options.with_flags({name: MEASURING_OPTIONS[name] for name in ("merge", "tract")})
def flows(
    file: options.ResultFile,
    output: Annotated[Path | None, options.output("The .csv or .tsv to write. Default: print it.")] = None,
    where: options.Where = None,
    by: By = None,
    start: Start = None,
    end: Annotated[Number, option("The snapshot up to which flows count. Default: the last.", metavar="STEP")] = None,
    against: Against = None,
    overwrite: options.Overwrite = False,
    **settings: Any,
) -> None:
    """Write who moved where, in one point of a sweep with --track."""
    from schelling_gpu.analysis.reports.export import csv_writer, selected
    from schelling_gpu.analysis.studies import by_area

    with csv_writer(output, overwrite, file) as write, selected(file, where, against) as data:
        write(by_area.flows(data, by, start or 0, end, against=against, **settings))
    if output:
        typer.echo(f"Wrote {output}.")


def replay(
    file: options.ResultFile,
    where: options.Where = None,
    replica: Annotated[int, option("The replica to run again. Default: 0.", metavar="N")] = 0,
    every: Annotated[Number, option("The steps between snapshots. Default: 100 log-spaced ones.", metavar="N")] = None,
    gif: Annotated[Path | None, options.output("Write an animation.", ("--gif",))] = None,
    output: Annotated[Path | None, options.output("Keep the snapshots as an HDF5 file.")] = None,
    update: Annotated[Text, option("The sweep's function again, if it had one.", metavar="FILE:NAME")] = None,
    palette: options.Palette = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run one replica again with dense snapshots, and check it against the stored final grid."""
    from schelling_gpu.analysis.datasets.loading import load
    from schelling_gpu.analysis.datasets.selection import parse_where
    from schelling_gpu.analysis.studies.replay import replay
    from schelling_gpu.store.files import check_new
    from schelling_gpu.store.reading import check_not_a_selection

    if palette and not gif:
        raise UserError("--palette is for the animation", "Add --gif, or leave it out.")
    if gif:
        check_new(gif, overwrite, source=file)
        check_suffix(gif, "a GIF", (".gif",))
    check_not_a_selection(file)
    with load(file) as whole:
        chosen: dict[str, Any] = {"update": update} | parse_where(whole, where)
        data = replay(whole, replica=replica, every=every, output=output, overwrite=overwrite, **chosen)
    typer.echo(
        f"Replica {replica} of point {int(data['point'])} ends on the stored grid. "
        f"Snapshots: {data.sizes['snapshot_step']:,}."
    )
    if gif:
        from schelling_gpu.plots.animation import write_gif

        write_gif(data, gif, palette)
    for written in filter(None, (output, gif)):
        typer.echo(f"Wrote {written}.")


MEASURE_FLAGS = {
    "metric_radius": MODEL_OPTIONS["metric_radius"],
    "boundary_reach": MODEL_OPTIONS["boundary_reach"],
    "edges": MODEL_OPTIONS["edges"],
    "radius": replace(
        MODEL_OPTIONS["radius"], default=None, help="The radius for the like share. Default: the metric radius."
    ),
    "window": MODEL_OPTIONS["window"],
    **MEASURING_OPTIONS,
}
READING_FLAGS = READING_OPTIONS | {
    "groups": replace(
        MODEL_OPTIONS["groups"], help="The number of groups in a grid file, or their names.", topic=START
    ),
    "size": replace(
        MODEL_OPTIONS["size"], default=None, help="The size of the grid in a table of agents, like 13x16.", topic=START
    ),
}


@options.with_flags({name: replace(one, many=False) for name, one in (MEASURE_FLAGS | READING_FLAGS).items()})
def measure(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A grid file, a city or a sweep's file.", show_default=False)
    ],
    thresholds: Annotated[Path | None, option("A grid file with the threshold of each agent.", metavar="FILE")] = None,
    point: Annotated[Text, option("The point of a sweep to measure.", metavar="N")] = None,
    replica: Annotated[Text, option("The replica of a sweep to measure. Default: 0.", metavar="N")] = None,
    step: Annotated[Text, option("The snapshot of a sweep to measure. Default: the last.", metavar="STEP")] = None,
    **flags: Any,
) -> None:
    """Print what a grid or a city holds, and its measures."""
    from schelling_gpu.analysis.measuring.census import describe_census
    from schelling_gpu.analysis.measuring.measure import describe_grid
    from schelling_gpu.inputs.options import known_keys
    from schelling_gpu.inputs.starts import Files, read_any_grid
    from schelling_gpu.store.reading import city_in
    from schelling_gpu.store.snapshots import snapshot_grid

    if city := city_in(file):
        unused = {"thresholds": thresholds, "point": point, "replica": replica, "step": step}
        typer.echo(describe_census(city, flags | unused))
        return
    chosen = {
        "initial_thresholds": thresholds,
        "initial_point": point,
        "initial_replica": replica,
        "initial_step": step,
        **{name: flags.pop(name) for name in READING_FLAGS},
    }
    grid = read_any_grid(file, known_keys(chosen), Files(read_snapshot=snapshot_grid))
    typer.echo(describe_grid(grid, flags))
