"""A city's areas, and a grid's tracts: the measures over them, which are PySAL's, and the columns that a city keeps."""

import json
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import BLUE, VACANT
from schelling_gpu.space.space import Space


def counts_by_tract(color: np.ndarray, space: Space, tract: int, groups: int) -> np.ndarray:
    """By pattern, tract and group. A city without areas has no tract."""
    area, count = space.areas(tract)
    counts = np.zeros((len(color), count, groups + 1), np.int64)
    if area is not None:
        first_of_area = area * (groups + 1)
        for own, pattern in zip(counts, color.clip(VACANT), strict=True):
            own[:] = np.bincount(first_of_area + pattern.ravel(), minlength=own.size).reshape(own.shape)
    return counts[..., BLUE:]


def tract_measures(counts: np.ndarray) -> dict[str, np.ndarray]:
    """From counts by pattern, tract and group. Those of each group are by pattern and group."""
    from scipy import special

    counts = counts.astype(float)
    in_tract, in_group = counts.sum(axis=2, keepdims=True), counts.sum(axis=1)
    everyone = in_group.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        overall, local = in_group / everyone, counts / np.where(in_tract > 0, in_tract, 1)
        misplaced = abs(counts - in_tract * overall[:, None]).sum(axis=1)
        most_misplaced = 2 * everyone * overall * (1 - overall)
        local_entropy = (in_tract * special.entr(local)).sum(axis=(1, 2)) / everyone[:, 0]
        isolation = (counts * local).sum(axis=1) / in_group
        return {
            "dissimilarity": misplaced.sum(axis=1) / most_misplaced.sum(axis=1),
            "isolation": isolation[:, 0],
            "theil": 1 - local_entropy / special.entr(overall).sum(axis=1),
            "group_dissimilarity": misplaced / most_misplaced,
            "group_isolation": isolation,
        }


def stored_columns(table: Any, has_id: bool) -> np.ndarray | None:
    """A DataFrame as the bytes of a JSON text, which keeps names, types and values. None if it has no column."""
    columns = []
    for number, (name, cells) in enumerate(table.items()):
        values = [None if is_missing else value for value, is_missing in zip(cells.tolist(), cells.isna(), strict=True)]
        columns.append({"name": name, "type": str(cells.dtype), "is_id": has_id and not number, "values": values})
        if str(cells.dtype) == "category":
            columns[-1] |= {"categories": cells.cat.categories.tolist(), "ordered": bool(cells.cat.ordered)}
    return np.frombuffer(json.dumps(columns, default=str).encode(), np.uint8) if columns else None


def columns_as_frame(stored: np.ndarray | None, areas: int) -> Any:
    import pandas as pd

    table = pd.DataFrame(index=pd.RangeIndex(areas, name="area"))
    for column in json.loads(stored.tobytes()) if stored is not None else ():
        kind = (
            pd.CategoricalDtype(column["categories"], column["ordered"]) if "categories" in column else column["type"]
        )
        table[column["name"]] = pd.Series(column["values"], dtype=object).astype(kind)
    return table
