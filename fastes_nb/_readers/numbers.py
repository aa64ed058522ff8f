"""Numbers as people write them: any decimal and thousands marks, signs, brackets and suffixes."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from .._checks import Array
from .cells import Sheet

_MISSING = {"", ".", "..", "-", "--", "–", "—", "null", "none", "nan", "na", "n/a", "n.a.", "nd"}
_MISSING |= {"#n/a", "#n/a n/a", "#na", "#nv", "<na>"}
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺]|[A-Z]{3}|kr\.?|zł|Fr\.)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?{_CURRENCY}? ?(?P<late_open>\()?(?P<late_sign>[-+])?"
    r"(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?|[\d.,]*\d[.,]?)(?P<exponent>[eE][-+]?\d+)?"
    rf" ?(?P<suffix>[%kKMB])? ?{_CURRENCY}?(?P<minus>-)?(?P<close>\))?",
    re.ASCII,
)
_SCALE = {None: 1, "%": 0.01, "k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9}
_SIGNS = str.maketrans("−–’", "--'")
#: What the digits look like under each decimal mark, with Western or Indian grouping.
_VALID = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def _is_native(cell: Any) -> bool:
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool)


def _readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it."""
    if _is_native(cell):
        return {".": float(cell), ",": float(cell)}
    found = isinstance(cell, str) and _NUMBER.fullmatch(
        cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    )
    if not found or bool(found["open"] or found["late_open"]) != bool(found["close"]):
        return {}
    negative = found["close"] or "-" in (found["sign"], found["late_sign"], found["minus"])
    scale = _SCALE[found["suffix"]] * (-1 if negative else 1)
    digits, exponent = found["digits"].replace(" ", "").replace("'", ""), found["exponent"] or ""
    return {
        mark: scale * float(digits.replace(other, "").replace(mark, ".") + exponent)
        for mark, other in (".,", ",.")
        if _VALID[mark].fullmatch(digits)
    }


def is_number(cell: Any) -> bool:
    return bool(_readings(cell))


def parse_columns(
    sheet: Sheet, labels: Sequence[Any], columns: Mapping[str, Sequence[Any]], decimal: str | None
) -> dict[str, Array]:
    """Columns of cells as floats, NaN where missing.

    A column settles its own decimal mark if it can; otherwise the other columns do.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    read = {name: [_readings(cell) for cell in cells] for name, cells in columns.items()}
    votes = {
        name: Counter(m for r in rows if len(r) == 1 for m in r) for name, rows in read.items()
    }
    shown = {count.most_common(1)[0][0] for count in votes.values() if count}
    usual = shown.pop() if len(shown) == 1 else None

    parsed = {}
    for name, cells in columns.items():
        mark = decimal or (votes[name].most_common(1)[0][0] if votes[name] else usual)
        values = np.full(len(cells), np.nan)
        for i, (cell, reading) in enumerate(zip(cells, read[name])):
            if is_missing(cell):
                continue
            # In a comma-separated file, a point that could be either mark is a decimal point.
            doubt = mark is None and len(set(reading.values())) > 1
            if doubt and not (sheet.separator == "," and "," not in cell):
                raise ValueError(
                    f"{sheet.where(labels[i])}: {cell!r} in {name} could be {reading['.']:g} or "
                    f'{reading[","]:g}. Set decimal="." or decimal=",".'
                )
            values[i] = reading.get(mark or ".", math.nan)
            if not math.isfinite(values[i]):
                under = f' with the decimal mark "{mark}"' if len(reading) == 1 else ""
                raise ValueError(
                    f"{sheet.where(labels[i])}: {cell!r} in {name} is not a finite number{under}. "
                    "Correct the cell, or empty it."
                )
        parsed[name] = values
    return parsed
