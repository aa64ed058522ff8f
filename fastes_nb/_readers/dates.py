"""Dates as people write them. Day and month are settled from the whole column."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .cells import Sheet

#: How each month's name begins in English, German, French, Spanish, Italian, Dutch or Portuguese.
_MONTHS = [
    "jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa|maer", "a[pvb]r", "ma[iyg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic",
]  # fmt: skip
_TIME = re.compile(
    r"[T ,]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+][\d:]+)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_NAMED = re.compile(r"(\d{1,4})?[-/. ]*([a-z]{3,10})[-/. ]*(\d{1,4})(?:[-/., ]+(\d{2,4}))?")
_ORDERS = ("dmy", "mdy", "ymd")
_EXCEL_ZERO = dt.date(1899, 12, 30)


def _date(year: Any, month: Any, day: Any) -> dt.date | None:
    full = int(year) + (0 if len(str(year)) == 4 else 2000 if int(year) < 69 else 1900)
    try:
        valid = len(str(year)) in (2, 4) and 1700 < full < 2260
        return dt.date(full, int(month), int(day)) if valid else None
    except ValueError:
        return None


def _sure(date: dt.date | None) -> dict[str, dt.date]:
    return dict.fromkeys(_ORDERS, date) if date else {}


def readings(cell: Any, numbers_too: bool = False) -> dict[str, dt.date]:
    """The cell's date under each order of day, month and year that can read it.

    With ``numbers_too``, 20240131 and a spreadsheet's serial numbers count as dates.
    """
    if isinstance(cell, pd.Period | np.datetime64):
        cell = cell.to_timestamp() if isinstance(cell, pd.Period) else pd.Timestamp(cell)
    if isinstance(cell, dt.date):
        return _sure(_date(cell.year, cell.month, cell.day))
    word = str(cell)
    if plain := re.fullmatch(r"(\d+)(?:[.,]\d*)?", word, re.ASCII):
        if numbers_too and len(plain[1]) == 5:
            return _sure(_EXCEL_ZERO + dt.timedelta(int(plain[1])))
        return (
            _sure(_date(word[:4], word[4:6], word[6:8]))
            if numbers_too and len(plain[1]) == 8
            else {}
        )
    word = re.sub("[年月]", "-", _TIME.sub("", word)).removesuffix("日")
    word = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower()
    if found := _NUMERIC.fullmatch(word):
        a, _, b, c = found.groups()
        if len(a) == 4:
            return _sure(_date(a, b, c))
        dates = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
        return {order: date for order, date in dates.items() if date}
    word = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", word))
    if (found := _NAMED.fullmatch(word)) and bool(found[1]) != bool(found[4]):
        month = next((i for i, start in enumerate(_MONTHS, 1) if re.match(start, found[2])), 0)
        day, year = (found[1], found[3]) if found[1] else (found[3], found[4])
        return _sure(_date(day, month, year) if len(day) == 4 else _date(year, month, day))
    return {}


def as_date(value: Any, name: str) -> pd.Timestamp:
    """The day that an argument means, if it can mean only one."""
    zoned = isinstance(value, str) and re.search(r":\d\d.*(Z|UTC|GMT|[-+][\d:]+)$", value)
    if zoned or getattr(value, "tzinfo", None) is not None:
        raise ValueError(
            f"{name} has a time zone, so its day is in doubt. Write it like 2009-06-30."
        )
    value = value.values[()] if isinstance(value, xr.DataArray) else value
    found = readings(value, numbers_too=isinstance(value, str) and len(value) == 8)
    if len(days := {day for order, day in found.items() if order != "ymd" or len(found) == 1}) > 1:
        choices = " or ".join(sorted(map(str, days)))
        raise ValueError(f"{name} is {value!r}, which could be {choices}. Write it so.")
    if not days and isinstance(value, str) and re.fullmatch(r"\d{4}(-\d\d)?", value):
        return pd.Timestamp(value)
    if not days:
        raise ValueError(f'{name} must be a date, like "2009-06-30", not {value!r}.')
    return pd.Timestamp(days.pop())


def parse_dates(
    sheet: Sheet, labels: Sequence[Any], cells: Sequence[Any], dayfirst: bool | None
) -> pd.DatetimeIndex:
    """The column's dates, under the one order that reads them all."""
    read = [readings(cell, numbers_too=True) for cell in cells]
    orders = list(_ORDERS) if dayfirst is None else ["dmy" if dayfirst else "mdy"]
    for label, cell, reading in zip(labels, cells, read):
        orders = [order for order in orders if order in reading]
        if not orders:
            why = " in the order that the other rows or dayfirst set" if reading else ""
            raise ValueError(
                f"{sheet.where(label)}: {cell!r} is not a date{why}. Correct the cell."
            )
    columns = {order: pd.DatetimeIndex([r[order] for r in read]).as_unit("ns") for order in orders}
    if "ymd" in columns:
        # With two-digit years, taking days for years scatters a daily history over decades.
        spans = {order: dates.max() - dates.min() for order, dates in columns.items()}
        columns = {o: dates for o, dates in columns.items() if spans[o] / 2 <= min(spans.values())}
    first, *others = columns.values()
    for other in others:
        for i in np.flatnonzero(first != other).tolist():
            raise ValueError(
                f"{sheet.where(labels[i])}: {cells[i]!r} could be {first[i]:%d %B %Y} or "
                f"{other[i]:%d %B %Y}, and no row settles it. Set dayfirst=True or dayfirst=False."
            )
    return first
