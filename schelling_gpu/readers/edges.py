"""A text file with a pair of nodes on each line, as people and their programs save them."""

import io
import re
import warnings
from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmread

from schelling_gpu.errors import UserError
from schelling_gpu.readers.text import (
    MOST_TITLES,
    UNDECODED,
    decode,
    delimiter_in,
    is_number,
    numbered_lines,
    read_bytes,
    split_cells,
)
from schelling_gpu.text import fold, shown

OTHER_FORMATS = {".gal": "libpysal", ".gwt": "libpysal"} | dict.fromkeys(
    (".graphml", ".gml", ".gexf", ".net", ".adjlist"), "NetworkX"
)
STARTS = r"(source|from)_?(node)?_?(id)?|src|start|origin|focal|ego|row|tail|[uia]|(node|home|id|v)_?[1a]"
ENDS = r"(target|to)_?(node)?_?(id)?|dst|end|destination|neighbou?r|alter|col|column|head|[vjb]|(node|home|id|v)_?[2b]"
WHOLE_NUMBER = r"(?i)-?\d{1,18}([.,]0*)?|\d([.,]\d+)?e\+\d\d?"
EXAMPLE = "Write two nodes on each line, perhaps under the headings source and target."


def read_edges(path: Path, mutual: bool | None) -> tuple[Any, list[Any], bool]:
    """The matrix, the nodes' names, and whether each link is meant both ways."""
    if library := OTHER_FORMATS.get(path.suffix.lower()):
        raise UserError("this is no list of edges", f"Read it with {library}, and give that to `City.from_network`.")
    text = decode(read_bytes(path))
    if text.startswith("%%MatrixMarket"):
        try:
            matrix = sparse.csr_array(mmread(io.StringIO(text)))
        except ValueError as error:
            raise UserError(f"the matrix is damaged ({error})", "Save it again.") from None
        return matrix, list(range(1, matrix.shape[0] + 1)), bool(mutual)

    edges = edges_in(text)
    nodes, (starts, ends) = numbered_nodes(edges)
    weighs_nothing = edges["weight"].str.fullmatch(r"-?0+([.,]0*)?(e[-+]?\d+)?")
    is_link = ((edges["target"] != "") & ~weighs_nothing).to_numpy()
    matrix = sparse.csr_array((np.ones(is_link.sum(), bool), (starts[is_link], ends[is_link])), (len(nodes),) * 2)
    if mutual is None and (mutual := matrix.multiply(matrix.T).sum() == matrix.diagonal().sum()):
        warnings.warn(
            f"no pair in {path.name} stands in both orders, so each is read as two homes that see each other. "
            "Say which you mean with --mutual yes or no, or mutual= in Python.",
            stacklevel=2,
        )
    return matrix, nodes, bool(mutual)


def edges_in(text: str) -> pd.DataFrame:
    """With the columns source, target and weight, as text, by line. A node alone on its line has an empty target."""
    text = re.sub(r"(?m)([ \t,;]+)(\{.*\})[ \t]*$", weight_of_attributes, text)
    lines = [(number, line) for number, line in numbered_lines(text) if line.strip(" \t,;") and line[0] != "%"]
    if not lines:
        raise UserError("it holds no edge", EXAMPLE)
    delimiter = Counter(delimiter_in(line) for _, line in lines[-1000:]).most_common(1)[0][0]
    rows = [(number, split_cells(line, delimiter)) for number, line in lines]
    columns, rows = columns_and_body(rows)
    if not rows:
        raise UserError("it holds no edge", EXAMPLE)
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for number, cells in rows:
        is_alone = not any(cells[columns[0] + 1 :])
        if not (len(cells) == width or is_alone) or UNDECODED in "".join(cells) or not "".join(cells[columns[0] :][:1]):
            raise UserError(f"line {number}, {shown(' '.join(cells))}, is no edge like the others", EXAMPLE)
    table = [[cells[column] if column < len(cells) else "" for column in columns] for _, cells in rows]
    edges = pd.DataFrame(table, [number for number, _ in rows], ["source", "target", "weight"], dtype=object)
    if (edges["target"] == "").all():
        raise UserError("it holds no edge", EXAMPLE)
    return edges


def weight_of_attributes(found: re.Match[str]) -> str:
    """NetworkX puts each edge's attributes behind it, as a dict. Only the weight counts."""
    separator, attributes = found.groups()
    weight = re.search(r"'weight': ([-+\d.e]+)", attributes)
    return separator + (weight[1] if weight else "1")


def columns_and_body(rows: list[tuple[int, list[str]]]) -> tuple[list[int], list[tuple[int, list[str]]]]:
    """The columns of the source, the target and the weight, and the rows below any title and headings."""
    width = Counter(len(cells) for _, cells in rows[-1000:]).most_common(1)[0][0]
    for start, (_, cells) in enumerate(rows[:MOST_TITLES], 1):
        names = [fold(cell) for cell in cells]
        if len(names) == width - 1:  # R leaves its index unnamed
            names.insert(0, "")
        found = [
            [column for column, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in (STARTS, ENDS)
        ]
        # Letters such as a and b head columns, unless other lines show them to be nodes.
        others = rows[: start - 1] + rows[start : start + 1000]
        is_a_node = any(cell in other for _, other in others for cell in cells[:2] if len(cell) == 1)
        if all(found) and not is_a_node and (rows[start:] or len(cells[0]) > 1):
            return [found[0][0], found[1][0], names.index("weight") if "weight" in names else width + 1], rows[start:]

    if all(is_number(cells[0]) for _, cells in rows[-2:]):  # then words above the numbers are no nodes
        first = next(index for index, (_, cells) in enumerate(rows) if is_number(cells[0]))
        has_an_index = first > 0 and rows[first - 1][1][0] == "" and width > 2
        if has_an_index:
            return [1, 2, 3], rows[first:]
        rows = rows[first:]
    if width > 3:
        raise UserError(f"its lines have {width} cells, and no headings tell which are the nodes", EXAMPLE)
    return [0, 1, 2], rows


def whole_number(text: str) -> int:
    return int(Decimal(text.replace(",", ".")))


def numbered_nodes(edges: pd.DataFrame) -> tuple[list[Any], np.ndarray]:
    """Whole numbers are put in their order, and names in that of their first mention."""
    ends = np.c_[edges["source"], edges["target"].where(edges["target"] != "", edges["source"])]
    codes, names = pd.factorize(ends.ravel())
    words = [name for name in names if not re.fullmatch(WHOLE_NUMBER, name)]
    if 0 < len(words) < len(names) / 2:  # such as NA, or a note below the table
        line = edges.index[(ends == words[0]).any(axis=1)][0]
        fix = "Mend or remove that line. If it is a name, read the file with NetworkX."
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
