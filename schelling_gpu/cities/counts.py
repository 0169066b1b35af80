"""The groups' columns in a table of areas, and the people in their cells."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from schelling_gpu.cities.frames import LABELS, SEPARATOR, area_name, column_named, matching_columns, own_columns
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.groups import checked_names
from schelling_gpu.inputs.parameters import named_values
from schelling_gpu.readers.text import is_number
from schelling_gpu.readers.thousands import without_thousands_marks
from schelling_gpu.text import LOOKALIKES, fold, shown

Columns = dict[str, list[str]]  # each group's name, and the columns that add up to it
MARKS = ",;+="  # that part groups and columns, and that a heading may hold too
HIDDEN = {ord(mark): 0xE000 + number for number, mark in enumerate(MARKS)}
VALUE_NAMES = r"estimate|value|obs_value|observation|count|n|number|people|persons|population|pop|total"
OF_SHARES = r"(?i)%|percent|(?<![a-z])(pct|perc|prop|share)(?![a-z])"
NAME_COUNTS = "Name columns that count people, or multiply these by each area's population."
MOST_KINDS = 5000  # of rows in a long table
SAMPLED_ROWS = 100
MOST_LISTED = 300  # areas with suppressed cells


def parse_columns(groups: Any, headings: Iterable[Any]) -> Columns:
    """A heading that holds one of MARKS stands for itself if it is in quotes, or if its parts are no headings."""
    if isinstance(groups, Mapping):
        pairs = [(name, [value] if isinstance(value, str | int) else list(value)) for name, value in groups.items()]
    else:
        known = [str(heading).strip() for heading in headings]
        items = [hide_marks(str(item), known) for item in ([groups] if isinstance(groups, str) else groups or ())]
        if any("=" in item for item in items):
            pairs = [(name, re.split("[+,]", text)) for name, text in named_values(items, "white=a+b,asian=c")]
        else:
            pairs = [(name, [name]) for name in (items[0].split(",") if isinstance(groups, str) else items)]
    shown_again = {code: mark for mark, code in HIDDEN.items()}
    names = checked_names(
        re.sub(r"\s*[\ue000\ue001\ue003]\s*", " ", str(name)).translate(shown_again) for name, _ in pairs
    )
    columns = {
        name: [str(column).translate(shown_again).strip() for column in given]
        for name, (_, given) in zip(names, pairs, strict=True)
    }
    if without := [name for name, given in columns.items() if not given]:
        raise UserError(f"the group {without[0]} has no column", "Name at least one.")
    return columns


def hide_marks(text: str, headings: Sequence[str]) -> str:
    text = re.sub(r'"([^"]+)"', lambda quoted: quoted[1].translate(HIDDEN), text)
    names = set(map(fold, headings))
    for heading in sorted((heading for heading in headings if set(heading) & set(MARKS)), key=len, reverse=True):
        if not all(fold(part) in names for part in re.split(f"[{MARKS}]", heading)):
            as_a_whole = rf"(?i)(?<![^{MARKS}])\s*{re.escape(heading)}\s*(?![^,;+])"
            text = re.sub(as_a_whole, lambda found: found[0].translate(HIDDEN), text)
    return text


def all_columns(columns: Columns) -> list[str]:
    return [column for given in columns.values() for column in given]


def with_columns(table: pd.DataFrame, groups: Any, id_name: str | None) -> tuple[pd.DataFrame, Columns]:
    """The table with a column for each count. A long one, which names them in the cells of a column, is pivoted."""
    with about("groups"):
        columns = parse_columns(groups, [*own_columns(table), *table.attrs.get(LABELS, {}).values()])
    if any(matching_columns(table, wanted) for wanted in all_columns(columns)):
        return table, columns
    for naming in own_columns(table):
        kinds = table[[naming]].iloc[:, 0].astype(str).unique()
        if len(kinds) >= MOST_KINDS:
            continue
        in_cells = parse_columns(groups, kinds)
        if not set(map(fold, all_columns(in_cells))) <= set(map(fold, kinds)):
            continue
        wanted = table[table[[naming]].iloc[:, 0].map(fold).isin(set(map(fold, all_columns(in_cells))))]
        if wanted[naming].duplicated().any():
            return pivoted(table, naming, id_name), in_cells
        cause = f"the groups are rows here, named in the column {naming}, and the areas seem to be columns"
        raise UserError(cause, f"Download it with a row for each area, or turn it. {how_to_turn(wanted, naming)}")
    return table, columns


def how_to_turn(rows: pd.DataFrame, naming: Any) -> str:
    """Return the pandas that makes a table of areas from these rows of a profile."""
    of_words = [name for name in own_columns(rows) if not all(is_number(str(cell)) for cell in rows[name])]
    others = [
        name for name in own_columns(rows) if name != naming and (name in of_words or fold(name) in ("id", "_id"))
    ]
    chosen = f"table.set_index({naming!r}).loc[{rows[naming].tolist()!r}]"
    dropped = f".drop(columns={others!r})" if others else ""
    return f"In pandas: {chosen}{dropped}.T.rename_axis('area').to_csv('areas.csv')"


def pivoted(table: pd.DataFrame, naming: Any, id_name: str | None) -> pd.DataFrame:
    others = [name for name in own_columns(table) if name != naming]
    values = [name for name in others if re.fullmatch(VALUE_NAMES, fold(name))]
    if not values and len(others) == 2:  # Then the first names the areas.
        values = [others[1]]
    keys = [column_named(table, id_name)] if id_name else [name for name in others if name not in values][:1]
    long = f"the table is long, with the groups in the column {naming}"
    if len(values) != 1 or not keys:
        how = f"In pandas: table.pivot(index=AREA, columns={naming!r}, values=COUNT)."
        raise UserError(
            f"{long}, and which column holds the counts is not plain", f"Call that one value, or pivot it. {how}"
        )
    if table.duplicated([keys[0], naming]).any():
        fix = "Keep one year or kind of row with --where, or name the column of the areas with --id."
        raise UserError(f"{long}, and has several rows for one {keys[0]} and {naming}", fix)
    wide = table.pivot(index=keys[0], columns=naming, values=values[0])
    areas = table.drop_duplicates(keys[0]).drop(columns=[naming, values[0]])
    counts = wide.reindex(areas[keys[0]]).set_axis(areas.index)
    return areas.assign(**{str(kind): counts[kind].astype(table[values[0]].dtype, errors="ignore") for kind in wide})


def numbers_by_column(table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Under the wanted names. NaN where a cell is no count."""
    found = {wanted: column_named(table, wanted) for wanted in all_columns(columns)}
    used = [found[wanted] for wanted in all_columns(columns)]
    if repeated := [column for column in used if used.count(column) > 1]:
        raise UserError(f"the column {repeated[0]} would be counted twice", "Name each once, and as the table does.")
    cells = pd.DataFrame({wanted: table[column].to_numpy() for wanted, column in found.items()})
    as_text = [name for name in cells if not pd.api.types.is_numeric_dtype(cells[name])]
    texts = pd.Series(cells[as_text].to_numpy().ravel(), dtype=object).fillna("").astype(str)
    if (is_percent := texts.str.contains("%")).any():
        raise UserError(f"{shown(texts[is_percent].iloc[0])} is a percentage", "Name columns that count people.")
    if as_text:
        texts = without_thousands_marks(texts.str.translate(LOOKALIKES).str.strip(), table.attrs.get(SEPARATOR))
        cells[as_text] = (
            pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float).reshape(len(cells), -1)
        )
    numbers = cells.astype(float)
    return numbers.where(np.isfinite(numbers) & (numbers >= 0))


def counts_in(table: pd.DataFrame, numbers: pd.DataFrame, columns: Columns, missing_as_zero: bool) -> np.ndarray:
    """The people by area and group."""
    if (is_missing := numbers.isna()).to_numpy().any():
        count = int(is_missing.to_numpy().sum())
        if not missing_as_zero:
            fix = "Write the counts, or take all these as 0 with --missing-as-zero, or missing_as_zero=True in Python."
            raise UserError(listed_cells(table, is_missing), fix)
        warnings.warn(f"cells that hold no count are taken as 0: {count:,}.", stacklevel=2)
    counts = np.transpose([numbers[given].sum(axis=1).to_numpy() for given in columns.values()])
    if not counts.any():
        raise UserError("these columns count nobody", "Name those with the groups' people.")
    check_not_shares(table, numbers.fillna(0).to_numpy(), counts, columns)
    return counts


def listed_cells(table: pd.DataFrame, is_missing: pd.DataFrame) -> str:
    entries, rows = [], np.flatnonzero(is_missing.any(axis=1))
    for row in rows[:MOST_LISTED].tolist():
        problems = []
        for column in (column_named(table, wanted) for wanted in is_missing.columns[is_missing.iloc[row]]):
            cell = table[column].iloc[row]
            problem = "the cell is empty" if pd.isna(cell) or cell == "" else f"{shown(cell)} is no count"
            problems.append(f"column {column}: {problem}")
        entries.append(f"{area_name(table, row)}, {', '.join(problems)}")
    more = [f"and so on in {len(rows) - MOST_LISTED:,} more areas"] if len(rows) > MOST_LISTED else []
    return ";\n".join(entries + more)


def check_not_shares(table: pd.DataFrame, cells: np.ndarray, counts: np.ndarray, columns: Columns) -> None:
    """Fractions that look like shares are refused. Whole numbers may be people after all, and get a warning."""
    totals, labels = counts.sum(axis=1), table.attrs.get(LABELS, {})
    totals, names = totals[totals > 0], [column_named(table, wanted) for wanted in all_columns(columns)]
    are_whole = (counts == counts.round()).all()
    named_so = [name for name in names if re.search(OF_SHARES, f"{name} {labels.get(name, '')}")]
    if len(totals) > 2 and (abs(totals - 100) <= (1 if are_whole else 0.6)).all():
        cause = "every row adds up to 100, so these may be percentages"
    elif not are_whole and totals.max() <= 1.01:
        cause = "no row adds up to more than 1, so these may be shares"
    elif named_so and counts.max() <= 100:
        cause = f"the column {named_so[0]} seems to hold percentages"
    elif not are_whole and len(totals) > 2 and totals.max() < 100 and are_among_percentages(table, counts, names):
        cause = "with the other columns of decimals every row adds up to 100, so these may be percentages"
    else:
        if cells.max() <= 100 and (cells[cells > 0] % 1 > 0).mean() > 0.3:
            warn_of_shares("no count passes 100 and many have decimals, so these may be percentages")
        return
    if not are_whole:
        raise UserError(cause, NAME_COUNTS)
    warn_of_shares(cause)


def warn_of_shares(cause: str) -> None:
    warnings.warn(f"{cause}. They are read as people. {NAME_COUNTS}", stacklevel=2)


def are_among_percentages(table: pd.DataFrame, counts: np.ndarray, counted: Sequence[Any]) -> bool:
    """As where some of the table's groups were left out. The first rows are enough to tell."""
    totals = counts[:SAMPLED_ROWS].sum(axis=1)
    for name, cells in table.iloc[:SAMPLED_ROWS].items():
        numbers = pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce").to_numpy(float)
        if name not in counted and ((numbers >= 0) & (numbers <= 100)).all() and (numbers % 1).any():
            totals = totals + numbers
    return bool((abs(totals[totals > 0] - 100) <= 0.6).all())
