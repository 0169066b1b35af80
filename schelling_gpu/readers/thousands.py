"""Tell whether a comma, a point or a space within a number marks thousands. Columns are pandas Series of text."""

import re
import warnings
from typing import Any


def grouped_by(mark: str) -> str:
    """Return the pattern of a whole number whose thousands have this mark."""
    return rf"[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}}){{1,5}}"


def may_mark_thousands(text: str, mark: str) -> bool:
    """Whether this number has the mark once, and at a place where it could be either kind."""
    return text.count(mark) == 1 and bool(re.fullmatch(grouped_by(mark), text))


def without_thousands_marks(texts: Any, separator: str | None) -> Any:
    """A comma or a point is one if, in all the counts, it parts groups of three digits."""
    texts = texts.str.replace(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", regex=True)
    numeric = texts[texts.str.fullmatch(r"\d[\d.,]*")]
    for mark, other in ((",", "."), (".", ",")):
        marked = numeric[numeric.str.contains(mark, regex=False)]
        in_thousands = grouped_by(mark) + rf"({re.escape(other)}\d+)?"
        if not len(marked) or not marked.str.fullmatch(in_thousands).all():
            continue
        if not marked.str.fullmatch(r"\d+[.,]\d+").all() or mark == separator:
            return texts.str.replace(mark, "", regex=False)
        # Whole counts below 1,000 have no mark. So if every count has one, it is most likely a decimal one.
        example, name = marked.iloc[0], "comma" if mark == "," else "point"
        if len(marked) == len(numeric) > 3 and (mark == "." or separator == ";") and (marked.str.len() < 7).any():
            fix = "If it marks thousands, write the counts without it."
            warnings.warn(
                f"{example} is read as {example.replace(',', '.')}, with a decimal {name}. {fix}", stacklevel=2
            )
            return texts
        fix = f"If that is a decimal {name}, round the counts."
        warnings.warn(f"{example} is read as {example.replace(mark, '')}. {fix}", stacklevel=2)
        return texts.str.replace(mark, "", regex=False)
    return texts


def numbers_with(texts: Any, thousands: str, decimal: str) -> Any:
    """Return the numbers, or None unless all are written with these marks."""
    import pandas as pd

    whole_part = rf"0|[1-9]\d{{0,17}}|{grouped_by(thousands)}"
    if not texts.str.fullmatch(rf"(?i)-?({whole_part})({re.escape(decimal)}\d+)?(e[-+]\d+)?").all():
        return None
    return pd.to_numeric(texts.str.replace(thousands, "", regex=False).str.replace(decimal, ".", regex=False))
