"""A text file with a pair of nodes on each line, or an adjacency matrix, as people and their programs save them."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mminfo, mmread

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.readers.tables import MOST_TITLES, only_text, records, separators_in, usual_width, without_notes
from schelling_gpu.readers.text import COMMENT, Row, is_number
from schelling_gpu.text import fold, shown

STARTS = (
    r"(.*_)?(source|from|origin|src|focal|ego)(_?(node|id|code).*|_.*)?|start|row|tail|[uia]|(node|home|id|v)_?[1a]"
)
ENDS = (
    r"(.*_)?(target|to|destination|dest|dst|neighbou?r|nbr|alter)(_?(node|id|code).*|_.*)?|end|col|column|head|[vjb]"
    r"|(node|home|id|v)_?[2b]"
)
WEIGHTS = r"(.*_)?(weights?|wt|wgt|strength)(_.*)?|w|w_?ij|value|count|flow|linked|connected|adjacent"
WHOLE_NUMBER = r"(?i)-?\d{1,18}([.,]0*)?|\d([.,]\d+)?e\+\d\d?"
ZERO = r"(?i)[-+]?(0+[.,]?0*|[.,]0+)(e[-+]?\d+|/\d+|\s*%)?|false|no"
IN_A_TUPLE = "\ue000"  # stands for the comma of a node like (0, 1) while a line is parted into cells
EXAMPLE = "Write two nodes on each line, perhaps under the headings source and target."
NAME_THEM = "Name the source, the target and any weight with --columns, or columns= in Python. Numbers count from 1."


@dataclass(frozen=True)
class Edges:
    matrix: Any
    nodes: list[Any]
    mutual: bool  # whether each link is meant both ways
    reading: str = ""  # which columns were used, if there were others


def read_edges(path: Path, mutual: bool | None, columns: Sequence[Any] = ()) -> Edges:
    text = only_text(path)
    if text.startswith("%%MatrixMarket"):
        matrix = market_matrix(text)
        return Edges(matrix, list(range(1, matrix.shape[0] + 1)), bool(mutual))
    rows = rows_of(text)
    if not columns and (square := adjacency_matrix(rows)):
        return Edges(*square, bool(mutual))

    headings, rows = headings_and_body(rows, columns)
    used = chosen_columns(headings, columns) if columns else plain_columns(headings, rows)
    edges = edge_table(rows if headings else without_counts(rows), used)
    nodes, (starts, ends) = numbered_nodes(edges)
    is_link = ((edges["target"] != "") & ~edges["weight"].str.fullmatch(ZERO)).to_numpy()
    matrix = links_between(starts[is_link], ends[is_link], len(nodes))
    kinds = np.array(
        [
            fold(cells[-1] if "type" not in map(fold, headings) else cell_under("type", headings, cells))
            for _, cells in rows[-len(edges) :]
        ]
    )
    if mutual is None and set(kinds[is_link]) <= {"directed", "undirected"}:  # as Gephi says it of each edge
        both_ways = is_link & (kinds == "undirected")
        matrix, mutual = matrix + links_between(ends[both_ways], starts[both_ways], len(nodes)), False
    names = [headings[column] if headings else f"column {column + 1}" for column in used]
    roles = f"from {names[0]} to {names[1]}" + "".join(f", unless {name} is 0" for name in names[2:])
    reading = f"Links run {roles}." if usual_width(rows) > 2 else ""
    return Edges(matrix, nodes, seems_mutual(matrix, path) if mutual is None else mutual, reading)


def cell_under(name: str, headings: Sequence[str], cells: Sequence[str]) -> str:
    return dict(zip(map(fold, headings), cells, strict=False)).get(name, "")


def links_between(starts: np.ndarray, ends: np.ndarray, count: int) -> Any:
    return sparse.csr_array((np.ones(len(starts), bool), (starts, ends)), (count, count))


def seems_mutual(matrix: Any, path: Path) -> bool:
    """Where few pairs stand in both orders, that is in doubt."""
    loops = matrix.diagonal().sum()
    links, in_both_orders = matrix.sum() - loops, matrix.multiply(matrix.T).sum() - loops
    fix = "Say which you mean with --mutual yes or no, or mutual= in Python."
    if not in_both_orders:
        reading = "so each is read as two homes that see each other"
        warnings.warn(f"no pair in {path.name} stands in both orders, {reading}. {fix}", stacklevel=2)
    elif 2 * in_both_orders < links:
        reading = "so the others are read as one way"
        warnings.warn(
            f"only {in_both_orders:,} of the {links:,} links in {path.name} stand in both orders, {reading}. {fix}",
            stacklevel=2,
        )
    return not in_both_orders


def market_matrix(text: str) -> Any:
    try:
        rows, columns, entries = mminfo(io.StringIO(text))[:3]  # reading allocates for as many as the file claims
        if rows != columns or rows > limits.HOMES or entries > min(limits.LINKS, len(text)):
            cause = f"the matrix claims {rows:,} rows, {columns:,} columns and {entries:,} entries"
            raise UserError(cause, f"Give a whole, square one of at most {limits.HOMES:,} rows.")
        return sparse.csr_array(mmread(io.StringIO(text)))
    except (ValueError, OverflowError) as error:
        if isinstance(error, UserError):
            raise
        raise UserError(f"the matrix is damaged ({error})", "Save it again.") from None


def rows_of(text: str) -> list[Row]:
    """With any headings, but without comments and notes."""
    text = re.sub(r"(?m)([ \t,;]+)(\{.*\})[ \t]*$", weight_of_attributes, text)
    text = re.sub(r"\([^()\n\"]*\)", lambda node: re.sub(r",\s*", IN_A_TUPLE, node[0]), text)
    lines = ["" if line.startswith("%") else line for line in text.split("\n")]
    plain = [line for line in lines if line.strip(" \t,;") and not COMMENT.match(line)]
    if not plain:
        raise UserError("it holds no edge", EXAMPLE)
    separator = Counter(separators_in(line)[0] for line in plain[-1000:]).most_common(1)[0][0]
    found = [row for row in records(lines, separator) if any(row[1])]
    # A line that starts with # is an edge if other lines have such a node too.
    marked = {
        cell for number, cells in found if not COMMENT.match(lines[number - 1]) for cell in cells if cell[:1] == "#"
    }
    rows = [
        (number, cells) for number, cells in found if cells[0] in marked - {"#"} or not COMMENT.match(lines[number - 1])
    ]
    width = usual_width(rows)
    if marked - {"#"}:
        rows = [
            (number, cells)
            for number, cells in found
            if (len(cells) == width and cells[0] != "#") or not COMMENT.match(lines[number - 1])
        ]
    rows = without_notes(rows, max(3, width)) if separator != " " else rows
    if IN_A_TUPLE in text:
        rows = [(number, [cell.replace(IN_A_TUPLE, ", ") for cell in cells]) for number, cells in rows]
    return rows


def weight_of_attributes(found: re.Match[str]) -> str:
    """NetworkX puts each edge's attributes behind it, as a dict. Only the weight counts, also as np.float64(0.0)."""
    separator, attributes = found.groups()
    weight = re.search(r"""(?i)['"]weight['"]+:\s*(?:[\w.]+\()?['"]?([-+.\w]+)""", attributes)
    return separator + (weight[1] if weight else "1")


def adjacency_matrix(rows: list[Row]) -> tuple[Any, list[Any]] | None:
    """And its nodes, which may stand above it and beside it. None for any other table."""
    width = usual_width(rows)
    if not 3 <= width <= len(rows) + 1 or len(rows) > width + MOST_TITLES:
        return None
    table = [cells for _, cells in rows if len(cells) >= width - 1 and sum(map(bool, cells)) > 1]
    nodes: list[Any] = []
    above, beside = table[0][-(width - 1) :] if table else [], [cells[0] for cells in table[1:]]
    if len(table) == width and above == beside and len(set(above)) == len(above):
        nodes, table = above, [cells[1:] for cells in table[1:]]
    elif len(table) == width + 1 and len(set(table[0])) == width and not all(found_columns(table[0])[:2]):
        nodes, table = table[0], table[1:]
    if any(len(cells) != len(table) for cells in table):
        return None
    texts = pd.Series(np.ravel(table))
    is_zero = (texts.str.fullmatch(ZERO) | (texts == "")).to_numpy().reshape(len(table), -1)
    if not all(is_number(text) or fold(text) == "true" for text in set(texts[~is_zero.ravel()])):
        return None
    # Three edges with their weights are a square too.
    if width == 3 and not (is_zero.diagonal().all() and ((is_zero == is_zero.T).all() or texts.nunique() <= 2)):
        return None
    return sparse.csr_array(~is_zero), nodes or list(range(len(table)))


def found_columns(headings: Sequence[str]) -> list[list[int]]:
    """Those that are named like a source, like a target and like a weight."""
    names = list(map(fold, headings))
    return [[at for at, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in (STARTS, ENDS, WEIGHTS)]


def headings_and_body(rows: list[Row], columns: Sequence[Any]) -> tuple[list[str], list[Row]]:
    """The rows below any title. There may be no headings."""
    width, wanted = usual_width(rows), {fold(column) for column in columns if not str(column).isdigit()}

    def padded(cells: list[str]) -> list[str]:
        return [""] * (len(cells) == width - 1) + cells  # R leaves its index unnamed

    for start, (_, cells) in enumerate(rows[:MOST_TITLES], 1):
        # Letters such as a and b head columns, unless other lines show them to be nodes.
        others = rows[: start - 1] + rows[start : start + 1000]
        is_a_node = any(cell in other for _, other in others for cell in cells[:2] if len(cell) == 1)
        is_known = wanted <= set(map(fold, cells)) if wanted else all(found_columns(cells)[:2]) and not is_a_node
        if is_known and len(cells) >= width - 1 and (rows[start:] or len(cells[0]) > 1):
            return padded(cells), rows[start:]
    if all(is_number(cells[0]) for _, cells in rows[-2:]):  # then words above the numbers are no nodes
        first = next(index for index, (_, cells) in enumerate(rows) if is_number(cells[0]))
        has_headings = (
            first > 0 and len(rows[first - 1][1]) in (width, width - 1) and sum(map(bool, rows[first - 1][1])) > 1
        )
        return padded(rows[first - 1][1]) if has_headings else [], rows[first:]

    mentions = Counter(cell for _, cells in rows for cell in cells)
    is_apart = [all(mentions[cell] == 1 for cell in cells[:2]) for _, cells in rows]
    if width > 2 and len(rows) > 1 and not is_number(rows[0][1][-1]) and is_number(rows[1][1][-1]):
        return padded(rows[0][1]), rows[1:]
    if is_apart[0] and 4 * sum(is_apart[1:]) < len(rows) - 1 and not columns:
        cause = (
            f"line {rows[0][0]}, {shown(' '.join(rows[0][1]))}, may be headings, since no other line has those nodes"
        )
        raise UserError(cause, f"If it is: {NAME_THEM} If it is an edge, give --columns 1,2.")
    return [], rows


def chosen_columns(headings: Sequence[str], columns: Sequence[Any]) -> list[int]:
    names = list(map(fold, headings))
    if len(columns) not in (2, 3) or len(set(columns)) < len(columns):
        raise UserError(f"columns: {shown(columns)} are not two or three different ones", NAME_THEM)
    for column in columns:
        if fold(column) not in names and not (str(column).isdigit() and int(column) > 0):
            raise UserError(f"it has no column {column}", NAME_THEM)
    return [names.index(fold(column)) if fold(column) in names else int(column) - 1 for column in columns]


def plain_columns(headings: Sequence[str], rows: list[Row]) -> list[int]:
    """Those of the source, the target and any weight, unless that is in doubt."""
    if not rows:
        raise UserError("it holds no edge", EXAMPLE)
    starts, ends, weights = found_columns(headings)
    width = usual_width(rows)
    if starts and ends:
        if len(starts) != len(ends) or starts[0] == ends[0]:
            raise UserError(f"which of {', '.join(headings)} hold the nodes is not plain", NAME_THEM)
        return [starts[0], ends[0], *weights[:1]]
    by_column = list(zip(*(cells for _, cells in rows if len(cells) == width), strict=True))
    left = [column for column in range(width) if any(by_column[column]) and (not headings or headings[column])]
    if len(left) <= 2:
        return left if len(left) == 2 else [0, 1]
    if len(left) > 3:
        raise UserError(f"its lines have {width} cells, and no headings tell which are the nodes", NAME_THEM)
    first, second, third = (by_column[column] for column in left)
    return left if is_third_a_weight(first, second, third, is_named_so=left[2] in weights) else left[:2]


def is_third_a_weight(first: Sequence[str], second: Sequence[str], third: Sequence[str], is_named_so: bool) -> bool:
    """Of three columns. It is refused if the first may be an id or a year, and the nodes stand in the other two."""
    if set(third) <= {"Directed", "Undirected", "directed", "undirected"}:
        return False
    if is_named_so or all(re.search(r"[.,]\d*[1-9]", cell) or re.fullmatch(ZERO, cell) for cell in set(third)):
        return True
    first_two_share, last_two_share = share_in_common(first, second), share_in_common(second, third)
    never_repeats = len(set(first)) == len(first) > 3
    may_be_an_id = never_repeats and 2 * last_two_share >= first_two_share and len(set(third)) > 1
    are_numbers = all(map(is_number, set(third)))
    if may_be_an_id or (not first_two_share and (last_two_share or not are_numbers)):
        raise UserError("which two of its three columns hold the nodes is not plain", NAME_THEM)
    return are_numbers


def share_in_common(cells: Sequence[str], others: Sequence[str]) -> float:
    """Of the distinct values in two columns."""
    return len(set(cells) & set(others)) / len({*cells, *others})


def without_counts(rows: list[Row]) -> list[Row]:
    """A first line may count the nodes and the edges."""
    (number, first), body = rows[0], rows[1:]
    nodes = len({cell for _, cells in body for cell in cells[:2]})
    if (
        first in ([str(nodes), str(len(body))], [str(nodes), str(nodes), str(len(body))], [str(nodes)])
        and len(body) > 2
    ):
        fix = "If it is meant as nodes, put the headings source and target above it."
        warnings.warn(f"line {number} is left out, since it seems to count the nodes and edges. {fix}", stacklevel=2)
        return body
    return rows


def edge_table(rows: list[Row], used: Sequence[int]) -> pd.DataFrame:
    """With the columns source, target and weight, as text, by line. A node alone on its line has an empty target."""
    if not rows:
        raise UserError("it holds no edge", EXAMPLE)
    width, table = usual_width(rows), []
    for number, cells in rows:
        edge = [cells[column] if column < len(cells) else "" for column in used]
        is_alone = not any(cells[used[0] + 1 :]) and not edge[1]
        if not (len(cells) == width or is_alone) or not edge[0]:
            raise UserError(f"line {number}, {shown(' '.join(cells))}, is no edge like the others", EXAMPLE)
        table.append([*edge, "1"][:3])
    edges = pd.DataFrame(table, [number for number, _ in rows], ["source", "target", "weight"], dtype=object)
    if (edges["target"] == "").all():
        raise UserError("it holds no edge", EXAMPLE)
    for weight in set(edges["weight"][edges["target"] != ""]):
        if fold(weight) in ("na", "nan", "null", "none", "#n/a"):
            line = edges.index[edges["weight"] == weight][0]
            raise UserError(f"line {line} has the weight {weight}", "Write 0 where there is no link, and else 1.")
    return edges


def whole_number(text: str) -> int:
    return int(Decimal(text.replace(",", ".")))


def numbered_nodes(edges: pd.DataFrame) -> tuple[list[Any], np.ndarray]:
    """Whole numbers are put in their order, and names in that of their first mention."""
    ends = np.c_[edges["source"], edges["target"].where(edges["target"] != "", edges["source"])]
    codes, names = pd.factorize(ends.ravel())
    words = [name for name in names if not re.fullmatch(WHOLE_NUMBER, name)]
    if 0 < len(words) < len(names) / 2:  # such as NA, or a note below the table
        line = edges.index[(ends == words[0]).any(axis=1)][0]
        fix = "Mend or remove that line. If it is a name, save the network as GraphML."
        raise UserError(f"line {line} has {shown(words[0])}, where most nodes are whole numbers", fix)
    if words:
        return list(names), codes.reshape(-1, 2).T
    whole = [whole_number(name) for name in names]
    numbers, ranks = np.unique(whole, return_inverse=True)
    if 0 < (gaps := numbers[-1] - numbers[0] + 1 - len(numbers)) < len(numbers):
        fix = "To keep a home without neighbors, put its number alone on a line."
        warnings.warn(
            f"{gaps:,} numbers from {numbers[0]} to {numbers[-1]} stand in no edge, and get no home. {fix}",
            stacklevel=2,
        )
    return numbers.tolist(), ranks[codes].reshape(-1, 2).T
