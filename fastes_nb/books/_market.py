"""Historical scenarios: overlapping moves of a history of levels.

Holidays and gaps follow one rule. A date on which no factor in use has a level is not a business
day, and is dropped. On the other dates a missing level is the last one known, for up to five
dates in a row; a longer gap is an error.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import some, text, whole
from .._readers.dates import as_date
from .._readers.history import read_history

_MOST_FILLED = 5
#: Calendar days between two business days; the longest closures of large markets fit in it.
LONGEST_CLOSURE = 14


def as_frame(history: Any) -> pd.DataFrame:
    """Levels by date and factor, from a DataArray or anything that `read_history` takes."""
    if isinstance(history, xr.DataArray):
        if set(history.dims) != {"date", "factor"}:
            raise ValueError(f"A history has the dimensions date and factor, not {history.dims}.")
        history = history.transpose("date", "factor").to_pandas()
    return read_history(history).to_pandas()


def business_days(levels: pd.DataFrame) -> pd.DataFrame:
    return levels.dropna(how="all")


def window(levels: pd.DataFrame, horizon: int, count: int, end: Any) -> pd.DataFrame:
    """The last ``count + horizon`` business days up to ``end``, with no level missing."""
    needed = whole(count, "n_scenarios") + whole(horizon, "horizon")
    levels = business_days(levels.loc[: None if end is None else as_date(end, "end")])
    if len(levels) < needed:
        span = f" ({text(levels.index[0])} to {text(levels.index[-1])})" if len(levels) else ""
        raise ValueError(
            f"{count} moves of {horizon} days need {needed} dates, and the history has "
            f"{len(levels)}{span}. Give a longer history, or lower n_scenarios."
        )
    levels = levels.ffill(limit=_MOST_FILLED).iloc[-needed:]
    for factor in levels.columns[levels.isna().any()]:
        raise ValueError(
            f"{factor} has no level on {some(levels.index[levels[factor].isna()], 3)}, nor in the "
            f"{_MOST_FILLED} dates before. Fill the gap, leave the factor out, or set end=."
        )
    dates = levels.index
    for i in np.flatnonzero((dates[1:] - dates[:-1]).days > LONGEST_CLOSURE):
        raise ValueError(
            f"The history jumps from {text(dates[i])} to {text(dates[i + 1])}. Scenarios need "
            "daily levels: fill the gap, or choose another end."
        )
    return levels


def shock_kinds(shocks: Any, factors: Any) -> dict[str, str]:
    """The kind of shock, relative or absolute, of each factor."""
    given = shocks if isinstance(shocks, Mapping) else dict.fromkeys(factors, shocks)
    for factor, kind in given.items():
        if kind not in ("relative", "absolute"):
            raise ValueError(f'shocks for {factor} must be "relative" or "absolute", not {kind!r}.')
    return {factor: given.get(factor, "relative") for factor in factors}


def check_names(option: str, given: Any, known: Any) -> None:
    """A misspelt factor in a mapping would otherwise get the default without a word."""
    labelled = isinstance(given, Mapping | pd.Series)
    unknown = [name for name in dict(given) if name not in known] if labelled else []
    if unknown:
        raise ValueError(f"{option} names {some(unknown)}; the history has {some(known, 12)}.")


def moves(levels: pd.DataFrame, horizon: int, kinds: Mapping[str, str]) -> pd.DataFrame:
    """Returns or differences over ``horizon`` rows, labelled by the date on which each ends."""
    columns = {}
    for factor, series in levels.items():
        if kinds[factor] == "absolute":
            columns[factor] = series.diff(horizon)
        elif (series <= 0).any():
            day = series.index[series <= 0][0]
            raise ValueError(
                f"{factor} is {series[day]:g} on {text(day)}, and a relative shock needs positive "
                f'levels. Use absolute shocks: shocks={{"{factor}": "absolute"}}.'
            )
        else:
            columns[factor] = series / series.shift(horizon) - 1
    return pd.DataFrame(columns).iloc[horizon:]


def historical_moves(
    history: Any,
    *,
    horizon: int = 10,
    n_scenarios: int = 253,
    end: Any = None,
    shocks: str | Mapping[str, str] = "relative",
) -> xr.DataArray:
    """Overlapping moves of every factor of a history, to feed a pricer of your own.

    Parameters
    ----------
    history : DataArray, DataFrame or path
        Daily levels; see `read_history`.
    horizon : int
        Business days in a move.
    n_scenarios : int
        Number of moves: the latest ones.
    end : date, optional
        The last date used. The default is the history's last.
    shocks : "relative", "absolute", or a mapping of factor to either
        A relative move is ``after / before - 1``, an absolute one ``after - before``.

    Returns
    -------
    DataArray
        Over ``(scenario, factor)``. A scenario's label is the date on which its move ends.
    """
    levels = as_frame(history)
    check_names("shocks", shocks, levels.columns)
    kinds = shock_kinds(shocks, levels.columns)
    table = moves(window(levels, horizon, n_scenarios, end), int(horizon), kinds)
    coords = {"scenario": table.index.to_numpy(), "factor": table.columns.to_numpy(object)}
    return xr.DataArray(table.to_numpy(), coords, name="move")
