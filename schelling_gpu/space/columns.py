"""The columns of the areas' table that a city keeps."""

import json
from typing import Any

import numpy as np


def stored_columns(table: Any, has_id: bool) -> np.ndarray | None:
    """A DataFrame as the bytes of a JSON text, which keeps names, types and values. None if it has no column."""
    columns = []
    for number, (name, cells) in enumerate(table.items()):
        values = [None if is_missing else value for value, is_missing in zip(cells.tolist(), cells.isna(), strict=True)]
        columns.append({"name": name, "type": str(cells.dtype), "is_id": has_id and not number, "values": values})
        if str(cells.dtype) == "category":
            columns[-1] |= {"categories": cells.cat.categories.tolist(), "ordered": bool(cells.cat.ordered)}
    return np.frombuffer(json.dumps(columns, default=str).encode(), np.uint8) if columns else None


def id_column(stored: np.ndarray | None) -> str | None:
    columns = json.loads(stored.tobytes()) if stored is not None else []
    return next((column["name"] for column in columns if column["is_id"]), None)


def columns_as_frame(stored: np.ndarray | None, areas: int) -> Any:
    import pandas as pd

    table = pd.DataFrame(index=pd.RangeIndex(areas, name="area"))
    for column in json.loads(stored.tobytes()) if stored is not None else ():
        kind = (
            pd.CategoricalDtype(column["categories"], column["ordered"]) if "categories" in column else column["type"]
        )
        table[column["name"]] = pd.Series(column["values"], dtype=object).astype(kind)
    return table
