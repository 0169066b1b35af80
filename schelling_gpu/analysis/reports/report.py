"""Text about a result file: the closing table and `info`. Plain h5py, so that it starts fast."""

import os
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.analysis.measuring.census import describe_city
from schelling_gpu.analysis.studies.drift import CANNOT_TELL, DRIFTING, how_to_tell, verdicts_in_file
from schelling_gpu.analysis.studies.statistics import mean_and_error
from schelling_gpu.declarations.fields import MISSING
from schelling_gpu.declarations.keys import SCENARIO
from schelling_gpu.declarations.measures import INDICES, RECORDED
from schelling_gpu.declarations.own_variables import RECORD, listed_keys, name_of
from schelling_gpu.inputs.options import spell_value
from schelling_gpu.plan.points import PointTable
from schelling_gpu.store.calibrations import GROUP, doubts_about_findings, holds_a_calibration
from schelling_gpu.store.header import Header
from schelling_gpu.store.layout import VARIABLES, changes_of, journal_folder
from schelling_gpu.store.reading import city_in
from schelling_gpu.store.upgrades import C_INDEX_VERSION, EARLY_C, versions_may_differ
from schelling_gpu.store.views import open_result
from schelling_gpu.text import aligned, shortened

MOST_ROWS, MOST_DESIGN_ROWS = 400, 20
MOST_OWN_COLUMNS = 4
GOING_ON = 5  # times as many steps are advised for a sweep that drifts


def plus_minus(values: np.ndarray, digits: int) -> str:
    mean, error = mean_and_error(values)
    if np.isnan(mean):
        return "-"
    return f"{mean:z.{digits}f}" + ("" if np.isnan(error) else f" ± {error:.{digits}f}")


def closing_table(path: Path) -> str:
    """Mean ± standard error per point, at the last step."""
    with open_result(path) as file:
        plan = Header.of_file(file).plan
        most_rows = MOST_DESIGN_ROWS if plan.points.is_design else MOST_ROWS
        shown, varied = np.s_[:most_rows], plan.points.varied
        # Other models than the paper's are usually judged by the like share.
        names = [*INDICES] if plan.points.follows_the_paper else [*INDICES, "like_share"]
        if not any(kind.space.has_c_index(kind.groups) for kind in plan.points.kinds):
            names.remove("c_index")
        columns = [[plus_minus(row, 3) for row in file[name][shown, :, -1]] for name in names]
        headings = [RECORDED[name].heading for name in names]
        for name in own_numbers(file)[:MOST_OWN_COLUMNS]:
            headings.append(name)
            columns.append([plus_minus(row, 3) for row in file[name][shown, :, -1]])
        for name, heading in (("stall_step", "stalled"), ("stop_step", "stopped")):
            steps, run = file[name][shown], file["finished"][shown].sum(axis=1)
            if (steps != MISSING).any():
                headings.append(heading)
                columns.append([count_and_step(row[row != MISSING], of) for row, of in zip(steps, run, strict=True)])
        verdicts = verdicts_in_file(file)
        advice = drift_advice(path, file, verdicts)
    if np.isin(verdicts[:, shown], (DRIFTING, CANNOT_TELL)).any():
        headings.append("drifting")
        columns.append([drift_marks(of_point) for of_point in verdicts[:, shown].T])
    rows = [["point", *varied, *headings]]
    for index, cells in enumerate(zip(*columns, strict=True)):
        values = plan.points.values_at(index)
        labels = [shortened(plan.points.label(name, [values[name]]), 40) if name in values else "" for name in varied]
        rows.append([str(index), *labels, *cells])
    when = f"step {plan.steps:,}" + (", or where stopped" if plan.stop_when else "")
    more = len(plan.points) - most_rows
    footer = [f"... and {more:,} more points: see `schelling-gpu export --summary`."] if more > 0 else []
    if (verdicts[:, shown] == CANNOT_TELL).any():
        footer.append("A ? marks an index that may still drift.")
    if plan.points.has_scenarios:
        footer.append(f"For the effects: schelling-gpu plot {as_typed(path)} --against control")
    return "\n".join([f"Mean ± standard error at {when}:", aligned(rows), *footer, *advice])


def own_numbers(file: Any) -> list[str]:
    """Return the names of an update's records that are single numbers."""
    return [name for name in map(name_of, listed_keys(file.attrs, RECORD)) if file[name].ndim == 3]


def drift_marks(verdicts: np.ndarray) -> str:
    """The indices that drift at a point, and with a question mark those that may."""
    endings = {DRIFTING: "", CANNOT_TELL: "?"}
    pairs = zip(INDICES, verdicts.tolist(), strict=True)
    return " ".join(RECORDED[name].heading + endings[verdict] for name, verdict in pairs if verdict in endings) or "-"


def counted_points(is_chosen: np.ndarray) -> str:
    points = np.flatnonzero(is_chosen)
    return f"{len(points):,} of {len(is_chosen):,} points ({shortened(', '.join(map(str, points[:100].tolist())), 60)})"


def as_typed(path: Path) -> str:
    return shlex.quote(str(path).removeprefix(os.path.join(Path.cwd(), "")))


def drift_advice(path: Path, file: Any, verdicts: np.ndarray) -> list[str]:
    """No line if all points have settled."""
    if "replay_of" in file.attrs:
        return []
    drifts, steps, lines = (verdicts == DRIFTING).any(axis=0), int(file["step"][-1]), []
    if (is_unknown := (verdicts == CANNOT_TELL).any(axis=0) & ~drifts).any():
        remedy = how_to_tell(bool(file["finished"][:][is_unknown].all()), file["step"][:])
        lines.append(f"Cannot tell whether {counted_points(is_unknown)} have settled. {remedy}")
    if not drifts.any():
        return lines
    output, way = as_typed(path), "To go on"
    if "shard" in file.attrs:
        output, way = "MERGED.h5", "To go on, merge the shards, then run"
    elif not path.is_file():
        way = "To go on, finish the sweep, then run"
    update = Header.of_file(file).plan.update
    function = f" --update FILE:{update.name}" if update else ""
    return [
        *lines,
        f"Still drifting at step {steps:,}: {counted_points(drifts)}. {way}:",
        f"  schelling-gpu sweep -o {output} --extend --steps {min(limits.STEPS, GOING_ON * steps)}{function}",
    ]


def count_and_step(steps: np.ndarray, replicas: int) -> str:
    return f"{len(steps)}/{replicas} at step {plus_minus(steps.astype(float), 0)}" if len(steps) else "-"


def stored_spec(path: Path) -> str:
    with open_result(path) as file:
        return Header.of_file(file).spec.rstrip()


def describe(path: Path) -> str:
    if city := city_in(path):
        return f"{path}\n{describe_city(city)}"
    with open_result(path) as file:
        attributes, plan, finished = dict(file.attrs), Header.of_file(file).plan, file["finished"][:]
        advice = drift_advice(path, file, verdicts_in_file(file))
        has_early_c = Header.of_file(file).c_index_version < C_INDEX_VERSION
        findings = [*doubts_about_findings(file), file[GROUP].attrs["summary"]] if holds_a_calibration(file) else advice
        names = [name for name in (*VARIABLES, *map(name_of, listed_keys(file.attrs))) if name in file]
        shapes = [f"  {name}({', '.join(dimension_sizes(file[name]))})" for name in names]
    state = "finished" if finished.all() else "unfinished"
    if "shard" in attributes:
        state = f"shard {attributes['shard']}" + ("" if path.is_file() else ", unfinished")
    if "replay_of" in attributes:
        state = f"a replay of {attributes['replay_of']}"
    else:
        state += f", {finished.sum():,} of {finished.size:,} replicas"
    facts = {
        "State": state,
        "Points": f"{len(plan.points):,}" + (", the rows of a design" if plan.points.is_design else ""),
        "Replicas": f"{plan.replicas:,} per point",
        "Steps": f"{plan.steps:,}, with {len(plan.schedule.record_steps):,} records and "
        f"{len(plan.schedule.snapshot_steps):,} snapshots",
        **({"Stop when": spell_value("stop_when", plan.stop_when)} if plan.stop_when else {}),
        **({"Update": f"{plan.update}, with update_every = {plan.update_every or 1:,}"} if plan.update else {}),
        "Seed": plan.seed,
        "Backend": f"{attributes['backend']} ({attributes['device']})" if attributes["backend"] else "none yet",
        "Written": f"{attributes['created']} by schelling-gpu {attributes['package_version']}",
        "Versions": f"format {attributes['format_version']}, random streams {attributes['stream_version']}",
    }
    if has_early_c and versions_may_differ(plan):
        facts["C index"] = f"some or all of this sweep is from an earlier release, and {EARLY_C}"
    if path.is_file() and journal_folder(path.resolve()).is_dir():
        facts["Note"] = f"newer, unfinished work for this file is in {journal_folder(path.resolve())}"
    parameters = [
        f"  {name}: {shortened(plan.points.label(name), 60)}" + (f"  ({len(values):,} values)" if values[1:] else "")
        for name, values in plan.points.values.items()
        if values and name in plan.points.columns and not (name == "size" and plan.points.cities)
    ]
    if plan.points.has_scenarios:
        parameters += [describe_scenario(plan.points, name) for name in plan.points.values[SCENARIO][1:]]
    parameters += [f"  {label}: {city.summary}" for city, label in plan.points.labels("city").items()]
    starts = plan.points.values["initial"]
    parameters += [f"  {start}: from {start.source}" for start in starts if getattr(start, "source", "")]
    lines = [f"{name + ':':<11}{fact}" for name, fact in facts.items()]
    return "\n".join([str(path), *lines, "Parameters:", *parameters, "Datasets:", *shapes, *findings])


def describe_scenario(points: PointTable, name: str) -> str:
    changes = [f"{one['option']} = {one['value']} after step {one['step']:,}" for one in changes_of(points, name)]
    return f"  {name}: {shortened('; '.join(changes), 200) or 'no change'}"


def dimension_sizes(dataset: Any) -> list[str]:
    return [f"{axis[0].name.lstrip('/')}: {length}" for axis, length in zip(dataset.dims, dataset.shape, strict=True)]
