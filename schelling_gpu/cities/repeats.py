"""Rows that count the same people again: totals, coarser levels, repeated areas and stacked years."""

import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from schelling_gpu.cities.area_codes import exact_code, how_to_tell_apart, telling_column
from schelling_gpu.cities.frames import (
    area_name,
    has_geometry,
    label_of_area,
    own_columns,
)
from schelling_gpu.errors import UserError

TOTAL = r"(?i)((grand|column) )?total\b.*|all( (areas|regions|districts|wards|tracts))?|sum|insgesamt|gesamt"
PERIOD = r"(?i).*(year|date|period|time|jahr|vintage|census|wave).*"
CODE = r"(?i).*(id|code|fips|name|area|tract|gisjoin|cd|nm)\d*"
LEAST_ROWS = 8  # with fewer, a row may be about the sum of the others by chance
MOST_NAMED = 5
# Offices round or perturb their counts. These shares of the people may lie between a sum and its parts.
SLACK_OF_ONE_ROW = 0.01
SLACK_OF_A_LEVEL = 0.002  # Some two parts of any table are nearly alike, so this must be tighter.
FAR_LARGER = 3  # times the people of other areas
LEAST_OF_NOTE = 0.02  # of all people. A prison or a campus makes a far larger area, and is no total.


def naming_columns(table: pd.DataFrame, counted: Sequence[Any]) -> list[Any]:
    """Those that may name the areas or their kind: by their heading, or because they hold words."""
    others = [name for name in own_columns(table) if name not in counted and list(table.columns).count(name) == 1]
    has_words = {name: table[name].iloc[:100].astype(str).str.contains(r"[^\W\d]").all() for name in others}
    return [name for name in others if has_words[name] or re.fullmatch(CODE, str(name))]


def check_each_area_once(table: pd.DataFrame, counted: Sequence[Any]) -> None:
    if has_geometry(table):
        check_outlines_differ(table)
        return
    naming = naming_columns(table, counted)
    for column in naming:
        if table[column].astype(str).nunique() in (1, len(table)):
            continue
        period = telling_column(table.drop(columns=list(counted)), column)
        if period is not None and is_a_period(table[period]) and not is_a_period(table[column]):
            cause = f"each {column} has a row for each {period}, so its people would be counted again"
            raise UserError(cause, how_to_tell_apart(table[[column, period]], column))
    if not naming or not (is_repeat := table[naming].astype(str).duplicated().to_numpy()).any():
        return
    first = area_name(table, row := int(is_repeat.argmax()))
    cause = (
        f"{is_repeat.sum():,} rows name the same area as an earlier one, first {first}: {table[naming[0]].iloc[row]}"
    )
    if (
        2 * is_repeat.sum() <= len(table)
        and table[own_columns(table)].astype(str).duplicated().to_numpy()[is_repeat].all()
    ):
        raise UserError(cause, "Remove the repeated rows.")
    fix = f"If they count the same people: {how_to_tell_apart(table.drop(columns=list(counted)), naming[0])}"
    warnings.warn(f"{cause}. Each is taken as an area of its own. {fix}", stacklevel=2)


def is_a_period(cells: pd.Series) -> bool:
    are_years = cells.astype(str).str.match(r"(1[89]|20)\d\d(?!\d)").all()
    return bool(are_years or re.fullmatch(PERIOD, str(cells.name)))


def check_outlines_differ(table: Any) -> None:
    drawn = table[~(table.geometry.isna() | table.geometry.is_empty)]
    outlines = drawn.geometry.normalize().to_wkb()
    if not (repeats := outlines[outlines.duplicated()].nunique()):
        return
    cause = f"{repeats:,} outlines stand twice"
    if 2 * repeats >= outlines.nunique():
        raise UserError(f"{cause}, so their people would be counted again", how_to_tell_apart(drawn, None))
    warnings.warn(f"{cause}. The people of each row are housed there. Remove the rows that are repeats.", stacklevel=2)


def rows_of_sums(table: pd.DataFrame, counts: np.ndarray, counted: Sequence[Any]) -> np.ndarray:
    """For each row: whether it holds the people of other rows."""
    naming = naming_columns(table, counted)
    is_sum = np.zeros(len(counts), bool)
    while (found := next(filter(np.any, sums_among(table[~is_sum], counts[~is_sum], naming)), None)) is not None:
        is_sum[np.flatnonzero(~is_sum)[found]] = True
    if has_geometry(table) and is_sum.any():  # then a sum has no outline, or one that overlaps those of its parts
        shapes = table.geometry.make_valid()
        inner_points = shapes[~is_sum].representative_point()
        covers = [shape is None or shape.is_empty or inner_points.intersects(shape).any() for shape in shapes[is_sum]]
        is_sum[is_sum] = covers
    return is_sum


def sums_among(table: pd.DataFrame, counts: np.ndarray, naming: Sequence[Any]) -> Iterator[np.ndarray]:
    """Each sign of them in turn."""
    rows, total = len(counts), counts.sum(axis=0)
    if rows < 3:
        return
    texts = [table[column].map(exact_code) for column in naming]
    is_largest = is_largest_of(counts) & (3 * counts.sum(axis=1) > total.sum())
    for cells in texts:
        yield is_largest & cells.str.fullmatch(TOTAL).to_numpy()
        levels = cells.str.extract(r"^(\d{3})\w{4}US")[0]  # the US census's summary level, which may cover only part
        if levels.notna().all():
            yield (levels != levels.value_counts().idxmax()).to_numpy()
    if rows < 4:
        return
    is_at_an_end = np.isin(np.arange(rows), (0, rows - 1))
    yield are_about_equal(counts, total - counts, rows, SLACK_OF_ONE_ROW) & (is_at_an_end | (rows >= LEAST_ROWS))
    for levels in (2, 3, 4):  # beneath a city's row, each of which counts all its people
        is_top = is_largest_of(counts) & are_about_equal(counts, (total - counts) / levels, rows, SLACK_OF_ONE_ROW)
        if is_top.sum() == 1 and any(map(np.any, sums_among(table[~is_top], counts[~is_top], naming))):
            yield is_top
    yield heads_of_runs(counts)
    yield heads_of_runs(counts[::-1])[::-1]
    for level in levels_of(table, texts):
        sizes, sums = np.bincount(level), pd.DataFrame(counts).groupby(level).sum().to_numpy()
        is_coarser = are_about_equal(sums, sums[sizes.argmax()], rows) & (3 * sizes <= 2 * sizes.max())
        yield is_coarser[level] & (rows >= 6)
    if rows >= LEAST_ROWS:  # one level may follow the other
        above, at = counts.cumsum(axis=0)[:-1], np.arange(1, rows)
        for cut in at[are_about_equal(above, total - above, rows) & (abs(2 * at - rows) >= rows / 4)][:1]:
            yield (np.arange(rows) < cut) == (2 * cut < rows)


def is_largest_of(counts: np.ndarray) -> np.ndarray:
    return (counts >= counts.max(axis=0)).all(axis=1)


def levels_of(table: pd.DataFrame, texts: Sequence[pd.Series]) -> Iterator[np.ndarray]:
    """Ways to part the rows into a few kinds: by a column's value, or by the length or the start of a code."""
    few = [cells for _, cells in table.items() if cells.dtype.kind in "Oi" or pd.api.types.is_string_dtype(cells)]
    for kinds in (*few, *(cells.str.len() for cells in texts), *(cells.str[:3] for cells in texts)):
        if 1 < kinds.iloc[:1000].astype(str).nunique() <= 6 or kinds.iloc[0] != kinds.iloc[-1]:
            level, values = pd.factorize(kinds, use_na_sentinel=False)
            if 1 < len(values) <= 6:
                yield level


def are_about_equal(sums: np.ndarray, parts: np.ndarray, rows: Any, share: float = SLACK_OF_A_LEVEL) -> np.ndarray:
    """In a small table each count may be off by a few people, which is more than that share."""
    people = sums.sum(axis=-1, keepdims=True)
    by_perturbing = np.minimum(2 + 3 * np.sqrt(np.reshape(rows, (-1, 1)).clip(0)), 0.05 * people)
    slack = np.maximum(by_perturbing, share * people)
    return (abs(sums - parts) <= slack).all(axis=-1) & (people[..., 0] > 0)


def heads_of_runs(counts: np.ndarray) -> np.ndarray:
    """Rows that are the sum of the next few, if there are several and they hold about half of all people."""
    running = np.vstack([np.zeros(counts.shape[1]), counts.cumsum(axis=0)])
    people, starts = running.sum(axis=1), np.arange(1, len(counts) + 1)
    lengths = np.zeros(len(counts), int)
    nearest = np.searchsorted(people, people[starts] + counts.sum(axis=1))
    for ends in (nearest.clip(max=len(counts)), np.maximum(nearest - 1, starts)):
        is_head = are_about_equal(counts, running[ends] - running[starts], ends - starts) & (ends > starts)
        lengths[is_head] = (ends - starts)[is_head]
    # Among many rows some match by chance. A true head follows the last row of the one before it.
    is_head, row = np.zeros(len(counts), bool), 0
    while row < len(counts):
        is_head[row] = lengths[row] > 0
        row += 1 + lengths[row]
    is_a_level = (lengths[is_head] > 1).sum() > 1 and counts[is_head].sum() >= 0.45 * counts.sum()
    return is_head & is_a_level


def refusal_of_sums(table: pd.DataFrame, is_sum: np.ndarray) -> UserError:
    rows = np.flatnonzero(is_sum).tolist()
    named = ", ".join(area_name(table, row) for row in rows[:MOST_NAMED]) + (" and more" if rows[MOST_NAMED:] else "")
    cause = (
        f"{len(rows):,} rows hold the sums of others: {named}" if rows[1:] else f"{named} holds the total of all others"
    )
    return UserError(
        cause, 'Add --totals drop to leave out such rows, or keep if they are areas. In Python, totals="drop".'
    )


def warn_of_huge_areas(table: pd.DataFrame, counts: np.ndarray) -> None:
    """This is the net beneath the guesses, for sums that cover other areas than the table's, or only some of them."""
    people = counts.sum(axis=1)
    sizes = np.sort(people[people > 0])[::-1]
    if len(sizes) < 6:
        return
    few = len(sizes) // 4
    above_a_gap = np.flatnonzero(sizes[:few] >= FAR_LARGER * sizes[1 : few + 1])
    far_above_the_middle = sizes[sizes >= FAR_LARGER * np.median(sizes)]
    if len(far_above_the_middle) <= few and far_above_the_middle.sum() >= 0.4 * sizes.sum():
        count = len(far_above_the_middle)
    elif len(above_a_gap) and sizes[: above_a_gap[-1] + 1].sum() >= LEAST_OF_NOTE * sizes.sum():
        count = int(above_a_gap[-1]) + 1
    else:
        return
    share = f"{sizes[:count].sum() / sizes.sum():.0%} of the people"
    cause = f"{count:,} of the {len(people):,} areas hold {share}, led by {largest_areas(table, counts, count)}"
    fix = "If those are totals or a coarser level, remove them or choose rows with --where. If not, add --totals keep."
    warnings.warn(f"{cause}. {fix}", stacklevel=2)


def largest_areas(table: pd.DataFrame, counts: np.ndarray, most: int = 3) -> str:
    people = counts.sum(axis=1)
    rows = np.argsort(-people, kind="stable")[: min(most, 3)].tolist()
    return ", ".join(f"{label_of_area(table, row) or f'area {row}'} ({people[row]:,.0f})" for row in rows)
