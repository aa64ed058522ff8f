"""Read a history of market levels."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import some, text
from .cells import Sheet, read_sheet
from .dates import parse_dates
from .layout import Table, find_table
from .numbers import is_missing, is_number, parse_columns

#: Names of a closing price, best first.
_CLOSES = (
    r"close\*?(?:/last)?",
    r"(?!adj|prev).*\b(?:close|closing)\b.*",
    r"price|last|last price|px_last|settle|schluss(?:kurs)?|zuletzt|dernier|cierre",
    r"adj.*close\**",
)


def read_history(
    path: Any,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, str] | None = None,
) -> xr.DataArray:
    """Market levels from a CSV or xlsx file, as its vendor or a spreadsheet saved it.

    Parameters
    ----------
    path : path, open file or DataFrame; or a list or a mapping of these
        Several one-asset sources are joined by their closing prices, each under its key in the
        mapping or its file's name.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. Needed only if no date in the column settles it.
    decimal : "." or ",", optional
        The decimal mark. Needed only if no number settles it.
    encoding : str, optional
        For text that is neither UTF-8 nor marked.
    sheet : str, optional
        For a workbook with several sheets.
    where : mapping of column to text, optional
        Keep only these rows, of a file that stacks several series.

    Returns
    -------
    DataArray
        Over ``(date, factor)``, oldest first: every dated row, and one factor per numeric column
        under the file's own name. A missing level is NaN.
    """

    def read(source: Any) -> pd.DataFrame:
        return _levels(read_sheet(source, encoding, sheet), dayfirst, decimal, where or {})

    if isinstance(path, list | tuple):
        if any(isinstance(source, pd.DataFrame | pd.Series) for source in path):
            raise TypeError("DataFrames have no names: pass a mapping of name to DataFrame.")
        names = [Path(str(getattr(source, "name", source))).stem for source in path]
        if len(set(names)) < len(names):
            raise ValueError("Two files have the same name: pass a mapping of name to file.")
        path = dict(zip(names, path))
    if not isinstance(path, Mapping):
        frame = read(path)
    elif path:
        closes = {str(name): _close(name, read(source)) for name, source in path.items()}
        frame = pd.concat(closes, axis=1, sort=True)
    else:
        raise ValueError("read_history needs at least one file.")
    coords = {"date": frame.index.to_numpy(), "factor": frame.columns.to_numpy(object)}
    return xr.DataArray(frame.to_numpy(float, copy=True), coords, name="level")


def _close(name: Any, levels: pd.DataFrame) -> pd.Series:
    if levels.shape[1] == 1:
        return levels.iloc[:, 0]
    for pattern in _CLOSES:
        found = [column for column in levels if re.fullmatch(pattern, column, re.IGNORECASE)]
        if len(found) == 1:
            return levels[found[0]]
    raise ValueError(
        f"{name} has no single closing price among {some(levels.columns)}. "
        "Read it alone, and select the factor."
    )


def _select(sheet: Sheet, table: Table, where: Mapping[str, str]) -> Table:
    columns = {name.casefold(): cells for name, cells in table.columns}
    keep = list(range(len(table.labels)))
    for name, wanted in where.items():
        cells = columns.get(name.casefold())
        if cells is None:
            raise ValueError(
                f"{sheet.name} has no column {name}; it has {some(dict(table.columns))}."
            )
        keep = [i for i in keep if str(cells[i]).casefold() == str(wanted).casefold()]
        if not keep:
            raise ValueError(f"{sheet.name} has no row left where {name} is {wanted}.")
    return Table(
        [table.labels[i] for i in keep],
        [table.dates[i] for i in keep],
        [(name, [cells[i] for i in keep]) for name, cells in table.columns],
    )


def _is_numeric(cells: list[Any]) -> bool:
    """Whether a column is meant as numbers. A few bad cells do not make it text."""
    present = [cell for cell in cells if not is_missing(cell)]
    sample = present[:: len(present) // 200 + 1]
    return bool(sample) and sum(map(is_number, sample)) >= len(sample) / 3


def _levels(
    sheet: Sheet, dayfirst: bool | None, decimal: str | None, where: Mapping[str, str]
) -> pd.DataFrame:
    table = _select(sheet, find_table(sheet), where)
    dates = parse_dates(sheet, table.labels, table.dates, dayfirst)
    numeric = {name: cells for name, cells in table.columns if _is_numeric(cells)}
    if not numeric:
        raise ValueError(f"{sheet.name} has no column of numbers.")
    frame = pd.DataFrame(parse_columns(sheet, table.labels, numeric, decimal))
    # Overlapping downloads repeat whole rows, and that is harmless.
    fresh = (
        ~frame.set_axis(range(frame.shape[1]), axis=1).assign(date=dates).duplicated().to_numpy()
    )
    for i in np.flatnonzero(fresh)[dates[fresh].duplicated()]:
        first = table.labels[int(np.argmax(dates == dates[i]))]
        raise ValueError(
            f"{sheet.where(table.labels[i])} repeats {text(dates[i])} of {sheet.unit} {first} with "
            "other values. Keep one row per date, or pick one series with where=."
        )
    return frame.set_axis(dates)[fresh].sort_index()
