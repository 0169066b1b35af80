"""Workbooks, Parquet and Stata, which pandas reads."""

import csv
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from schelling_gpu.errors import UserError
from schelling_gpu.readers.archives import unpacked

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TYPED_SUFFIXES = (".parquet", ".geoparquet", ".pq", ".dta")  # Their columns know their names and types.


@contextmanager
def read_as(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # The parsers raise whatever they run into.
        raise UserError(f"it cannot be read as {kind} ({str(error)[:200]})", "Save it again, or as CSV.") from None


def sheets_as_text(path: Path) -> dict[str, str]:
    """Return each sheet as CSV, so that its titles and notes are told from its rows as a text file's are."""
    import pandas as pd

    with read_as("a workbook"):
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine")
    texts = {}
    for name, sheet in sheets.items():
        text = io.StringIO()
        filled_columns = sheet.loc[:, (sheet != "").any()]
        csv.writer(text, lineterminator="\n").writerows(filled_columns.map(as_text).to_numpy().tolist())
        texts[str(name)] = text.getvalue()
    return texts


def as_text(cell: Any) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = f"{cell:.15g}"
    # One more zero shows that the point in 1.234 marks no thousands.
    return f"{text}0" if len(text.partition(".")[2]) == 3 else text


def holds_a_typed_table(path: Path) -> bool:
    with unpacked(path) as files:
        return any(file.suffix.lower() in TYPED_SUFFIXES for file in files.values())


def read_typed_table(path: Path) -> Any:
    """Return a DataFrame, or from GeoParquet a GeoDataFrame."""
    import pandas as pd

    with unpacked(path) as files:
        tables = {name: file for name, file in files.items() if file.suffix.lower() in TYPED_SUFFIXES}
        if len(tables) > 1:
            raise UserError(f"it holds {', '.join(tables)}", "Unpack the one that you mean, and give that.")
        (file,) = tables.values()
        if not file.exists():
            raise UserError("there is no such file", "Check the path.")
        if file.suffix.lower() == ".dta":
            with read_as("a Stata file"):
                return pd.read_stata(file)
        if not find_spec("pyarrow"):
            raise UserError("Parquet needs pyarrow", "Run pip install pyarrow.")
        with read_as("Parquet"):
            table = pd.read_parquet(file)
            if has_outlines(file) and find_spec("geopandas"):
                import geopandas

                return geopandas.read_parquet(file)
            return table


def has_outlines(parquet_file: Path) -> bool:
    from pyarrow import parquet

    return parquet_file.is_file() and b"geo" in (parquet.read_schema(parquet_file).metadata or {})
