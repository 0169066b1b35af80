"""Commands that make a city, and compare a sweep with it."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from schelling_gpu.cli import options
from schelling_gpu.cli.options import Text, option
from schelling_gpu.cli.running import resumable
from schelling_gpu.declarations.options import AREA_OPTIONS, LISTS_OF_POINTS, OPTIONS
from schelling_gpu.errors import UserError
from schelling_gpu.paths import warn_of_suffix


def city(
    source: Annotated[
        Path, typer.Argument(help="A table or a vector file of areas, or a network.", show_default=False)
    ],
    output: Annotated[Path, options.output("The HDF5 file to write, for --city.")],
    groups: Annotated[
        list[str] | None,
        option(
            "Read areas, with these columns of counts: a,b,c or white=a+b,asian=c. Without it, read a network.",
            "--groups",
            "--group",
            metavar="COLUMNS",
        ),
    ] = None,
    people: Annotated[Text, option("How many people an agent stands for. Default: 1.", metavar="N")] = None,
    vacancy: Annotated[Text, option("The share of vacant homes. Default: 0.05.", metavar="SHARE")] = None,
    neighbors: Annotated[
        Text,
        option("How many of the nearest homes each sees, a distance like 800m, or area. Default: 24.", metavar="N"),
    ] = None,
    seed: Annotated[Text, option("The seed of the homes' places. Default: 0.", metavar="N")] = None,
    outlines: Annotated[Path | None, option("A vector file to join to the table by --id.", metavar="FILE")] = None,
    id: Annotated[
        Text,
        option(
            "The column that names the areas. Also like GEO_ID=GEOID or state+county=GEOID.", "--id", metavar="COLUMN"
        ),
    ] = None,
    where: Annotated[
        list[str] | None, option("Keep the rows with this value, like year=2020. Repeatable.", metavar="COLUMN=VALUE")
    ] = None,
    keep: Annotated[list[str] | None, option("Further columns that the city holds on to.", metavar="COLUMNS")] = None,
    missing_as_zero: Annotated[
        bool, options.switch("--missing-as-zero", "Take suppressed and empty cells as 0.")
    ] = False,
    totals: Annotated[
        Text, option("What to do with rows that hold the sums of others: drop or keep.", metavar="NAME")
    ] = None,
    layer: Annotated[Text, option("The layer, sheet or table to read, if a file has several.", metavar="NAME")] = None,
    crs: Annotated[
        Text, option("The coordinate system, like EPSG:4326, if the file names none.", metavar="CRS")
    ] = None,
    places: Annotated[
        Path | None, option("A table with the x and y of each node of the edges.", metavar="FILE")
    ] = None,
    mutual: Annotated[Text, option("Whether each edge holds both ways: yes or no.", metavar="NAME")] = None,
    columns: Annotated[
        Text, option("The source, the target and any weight of the edges, like from,to or 2,3.", metavar="COLUMNS")
    ] = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Make a city from census areas or from a network."""
    from schelling_gpu.cities.city import City
    from schelling_gpu.inputs.cities import VECTOR_SUFFIXES
    from schelling_gpu.inputs.options import parse_switch
    from schelling_gpu.store.files import check_new, save_cities

    check_new(output, overwrite, source=source)
    warn_of_suffix(output)
    if outlines:
        check_new(output, overwrite, source=outlines)
    of_areas: dict[str, Any] = {"people": people, "vacancy": vacancy, "neighbors": neighbors, "seed": seed}
    of_areas |= {"outlines": outlines, "id": id, "where": where, "keep": keep, "layer": layer, "crs": crs}
    of_areas |= {"missing_as_zero": missing_as_zero or None, "totals": totals}
    given = {name: value for name, value in of_areas.items() if value is not None}
    if groups:
        if places or mutual or columns:
            raise UserError("--places, --mutual and --columns are for a network", "Leave them out, or --groups.")
        made = City.from_areas(source, ",".join(groups), **given, quiet=quiet)
    elif given or source.suffix.lower() in set(VECTOR_SUFFIXES) - {".zip"}:
        raise UserError("areas need their columns of counts", "Name them with --groups, like white=a+b,asian=c.")
    else:
        is_mutual = None if mutual is None else parse_switch("mutual", mutual)
        made = City.from_network(source, places, mutual=is_mutual, columns=columns, quiet=quiet)
    save_cities([made], output)
    if not quiet:
        lines = [f"Wrote {output}: {made.summary}.", vars(made).get("_overview"), made.neighborhood]
        typer.echo("\n".join(filter(None, lines)))


@options.with_flags(AREA_OPTIONS)
def fit(
    file: options.ResultFile,
    index: Annotated[
        list[str] | None, option("The measures over areas to compare. Default: dissimilarity,theil.", metavar="NAMES")
    ] = None,
    within: Annotated[str, option("How near each must come for a fit. Default: 0.03.", metavar="N")] = "0.03",
    where: options.Where = None,
    **settings: Any,
) -> None:
    """Tell which points of a sweep come nearest to its city's observed segregation."""
    from schelling_gpu.analysis.datasets.loading import load
    from schelling_gpu.analysis.datasets.selection import parse_where, select
    from schelling_gpu.analysis.studies import fitting

    with load(file) as whole, warnings.catch_warnings(action="ignore"):  # the summary says it all
        points = select(whole, **parse_where(whole, where))
        typer.echo(fitting.describe_fit(fitting.fit(points, index, within, **settings)))


@options.with_flags({name: AREA_OPTIONS[name] for name in ("target", "merge")})
def score(
    file: options.ResultFile,
    later: Annotated[
        Text, typer.Argument(metavar="[TARGET]", help="The later census, in place of --target.", show_default=False)
    ] = None,
    step: Annotated[Text, option("The snapshot that stands for its time. Default: the last.", metavar="STEP")] = None,
    where: options.Where = None,
    **settings: Any,
) -> None:
    """Judge each point of a sweep as a forecast of a later census, beside two forecasts without a model."""
    from schelling_gpu.analysis.datasets.loading import load
    from schelling_gpu.analysis.datasets.selection import parse_where, select
    from schelling_gpu.analysis.studies import scores

    if later and settings["target"]:
        raise UserError("the target is given twice", "Keep one.")
    settings |= {"target": later or settings["target"], "step": step}
    with load(file) as whole, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With only|These runs did not start")  # The summary says that.
        typer.echo(scores.describe_score(scores.score(select(whole, **parse_where(whole, where)), **settings)))


@options.with_flags(
    AREA_OPTIONS | {name: one for name, one in OPTIONS.items() if name not in (*LISTS_OF_POINTS, "replicas")}
)
def calibrate(
    output: Annotated[Path, options.output("The HDF5 file for the runs and the findings.")],
    spec: Annotated[Path | None, typer.Argument(help="A TOML spec. Flags override it.", show_default=False)] = None,
    vary: Annotated[
        list[str] | None, option("An option to vary, like f_white=0..0.8. Give it once for each.", metavar="NAME=RANGE")
    ] = None,
    match: Annotated[
        list[str] | None,
        option("The measures over areas to match. Default: dissimilarity,theil,spatial_theil.", metavar="NAMES"),
    ] = None,
    runs: Annotated[Text, option("The number of runs in all. Default: 2000.", metavar="N")] = None,
    within: Annotated[Text, option("How near each measure must come for a fit. Default: 0.03.", metavar="N")] = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    """Find the values of some options at which runs come near a city's census.

    If it is stopped, the same command resumes it. With -o FILE alone it prints what a finished one has found.
    """
    with resumable():
        from schelling_gpu.calibration.calibrate import calibrate

        asked: dict[str, Any] = {"vary": vary or None, "match": match or None, "runs": runs, "within": within}
        found = calibrate(spec, output, **asked, scheduler=scheduler, overwrite=overwrite, quiet=quiet, **flags)
    if not quiet:
        typer.echo(found.attrs["summary"])
