"""Read a table of trades, and check each row against the market it will be priced in."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import some, text
from ._cells import Sheet, read_sheet
from ._numbers import is_missing, parse_columns
from ._payoffs import BARRIERS, TYPES, Trade

_NUMBERS = ("quantity", "strike", "maturity", "fixings", "barrier")
_WORDS = ("id", "type", "factor", "barrier_type", "weights", "side")
_REQUIRED = ("type", "factor", "quantity", "strike", "maturity")
_ALIASES = {
    "trade_id": "id",
    "factors": "factor",
    "underlying": "factor",
    "notional": "quantity",
    "expiry": "maturity",
    "weight": "weights",
    "direction": "side",
    "buy_sell": "side",
    "long_short": "side",
}
_SIDES = {"buy": 1, "long": 1, "b": 1, "sell": -1, "short": -1, "s": -1}
MAX_FIXINGS = 10_000


def _word(cell: Any) -> str:
    """``Up-and-out`` and ``up and out`` are both ``up_and_out``."""
    return re.sub(r"[\W_]+", "_", str(cell).casefold()).strip("_")


def _heading(cell: Any) -> str:
    return _ALIASES.get(_word(cell), _word(cell))


def read_trades(
    path: Any, *, decimal: str | None = None, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Trades from a CSV or xlsx file or a DataFrame, one per row. Options are `read_history`'s.

    ============  ==========================================================================
    Column        Meaning
    ============  ==========================================================================
    type          forward; call or put; or either after digital\\_, asian\\_, barrier\\_,
                  basket\\_ or worst_of\\_
    factor        A column of the history; several, joined by ``|``, for baskets and worst-ofs
    quantity      Units held, negative if sold. For a digital, basket or worst-of: cash
    strike        A level. For a basket or worst-of: a share of today's spots, such as 0.95
    maturity      In years
    fixings       For Asians and barriers: evenly spaced dates, the last at maturity
    barrier       For barriers: its level
    barrier_type  For barriers: up_and_out, up_and_in, down_and_out or down_and_in
    weights       For baskets, joined by ``|``; equal by default
    id, side      Optional: a name; and buy or sell, if quantities are unsigned
    ============  ==========================================================================

    Other columns are ignored. The result is indexed by each trade's line or row in the source.
    """
    source = read_sheet(path, encoding, sheet)
    start, names = _header(source)
    rows = []
    for label, row in source.rows[start + 1 :]:
        cells = dict(zip(names, row))
        blank = [is_missing(cells[name]) for name in _REQUIRED]
        is_note = sum(blank) >= 4 and _word(cells["type"]) not in TYPES and blank[2]
        is_total = any(_word(cell) in ("total", "sum") for cell in row) and any(
            blank[:2] + blank[3:]
        )
        if is_note or is_total or [_heading(cell) for cell in row] == names:
            continue
        if any(cell != "" for cell in row[max(i for i, name in enumerate(names) if name) + 1 :]):
            raise ValueError(
                f"{source.where(label)} has more cells than the header. "
                "Quote numbers that contain the separator."
            )
        rows.append((label, cells))
    if not rows:
        raise ValueError(f"{source.name} has a header and no trades.")

    labels = [label for label, _ in rows]
    numeric = {name: [cells.get(name, "") for _, cells in rows] for name in _NUMBERS}
    table: dict[str, Any] = parse_columns(source, labels, numeric, decimal)
    for name in _WORDS:
        column = (cells.get(name, "") for _, cells in rows)
        table[name] = ["" if is_missing(cell) else text(cell) for cell in column]
    for name in ("type", "barrier_type"):
        table[name] = [_word(cell) for cell in table[name]]
    if any(table["side"]):
        for i, side in enumerate(table["side"]):
            sign = _SIDES.get(_word(side), 0)
            if not sign or (sign == 1 and table["quantity"][i] < 0):
                raise ValueError(
                    f"{source.where(labels[i])}: side must be buy or sell, and agree with the "
                    f"quantity's sign; it is {side!r}."
                )
            table["quantity"][i] = sign * abs(table["quantity"][i])
    order = ["id", "type", "factor", *_NUMBERS, "barrier_type", "weights"]
    return pd.DataFrame(table, pd.Index(labels, name=source.unit, tupleize_cols=False))[order]


def _header(source: Sheet) -> tuple[int, list[str]]:
    rows = [[_heading(cell) for cell in row] for _, row in source.rows[:100]]
    start = int(np.argmax([len(set(row) & set(_REQUIRED)) for row in rows]))
    names = rows[start]
    missing = [name for name in _REQUIRED if name not in names]
    if missing:
        raise ValueError(
            f"{source.name} lacks the columns {some(missing)}. "
            f"A table of trades needs {some(_REQUIRED)}."
        )
    twice = [name for name in (*_NUMBERS, *_WORDS) if names.count(name) > 1]
    if twice:
        raise ValueError(f"{source.name} has two columns for {some(twice)}; keep one.")
    return start, names


def parse_trades(
    table: pd.DataFrame, factors: Sequence[str], payoffs: Mapping[str, Callable[..., Any]]
) -> list[Trade]:
    """Check the rows of `read_trades`. ``payoffs`` are the user's own types."""
    for name, function in payoffs.items():
        if _word(name) in TYPES or not callable(function):
            raise ValueError(f"payoffs[{name!r}] must be a function, under a name not built in.")
    own = {_word(name): name for name in payoffs}
    trades = []
    for label, row in table.iterrows():
        name = f"{table.index.name} {label}" + (f" ({row['id']})" if row["id"] else "")
        try:
            trades.append(_trade(name, row, factors, own))
        except ValueError as error:
            raise ValueError(f"The trade on {name}: {error}") from None
    return trades


def _factor(name: str, factors: Sequence[str]) -> str:
    matches = [name] if name in factors else [f for f in factors if f.casefold() == name.casefold()]
    if len(matches) != 1:
        raise ValueError(f"the history has no factor {name!r}; it has {some(factors, 12)}.")
    return matches[0]


def _trade(name: str, row: pd.Series, known: Sequence[str], own: Mapping[str, str]) -> Trade:
    kind, style = row["type"], row["type"].rpartition("_")[0]
    if kind in own:
        kind, style = own[kind], "own"
    elif kind not in TYPES:
        raise ValueError(f"the type {kind!r} is unknown. Use {', '.join([*TYPES, *own])}.")
    factors = tuple(_factor(part.strip(), known) for part in row["factor"].split("|"))
    if len(factors) > 1 and style not in ("basket", "worst_of", "own"):
        raise ValueError(f"a {kind} has one factor; for several, use a basket or a worst-of.")

    needed = {"quantity", "maturity"} | ({"strike"} if style != "own" else set())
    needed |= {"asian": {"fixings"}, "barrier": {"fixings", "barrier"}}.get(style, set())
    for field in _NUMBERS:
        if field in needed and np.isnan(row[field]):
            raise ValueError(f"a {kind} needs a {field}, and it is missing.")
    if not 0 < row["maturity"] <= 100:
        raise ValueError(f"maturity is in years, above 0 and at most 100, not {row['maturity']:g}.")
    if row["strike"] <= 0 and kind != "forward" and style != "own":
        raise ValueError(f"strike must be above zero, not {row['strike']:g}.")
    if style in ("basket", "worst_of") and row["strike"] > 10 and not row["weights"]:
        raise ValueError(f"a {kind}'s strike is a share of today's spots, like 0.95, not a level.")
    fixings = 1 if np.isnan(row["fixings"]) else row["fixings"]
    if fixings != int(fixings) or not 1 <= fixings <= MAX_FIXINGS:
        raise ValueError(f"fixings must be a whole number up to {MAX_FIXINGS:,}, not {fixings:g}.")
    if fixings > 1 and style not in ("asian", "barrier", "own"):
        raise ValueError(f"a {kind} has no fixings; empty the cell, or make it an Asian.")
    if style == "barrier" and (row["barrier_type"] not in BARRIERS or row["barrier"] <= 0):
        raise ValueError(f"it needs a positive barrier, and a barrier_type from {some(BARRIERS)}.")
    if style != "barrier" and (row["barrier_type"] or row["barrier"] > 0):
        raise ValueError(f"a {kind} has no barrier; use barrier_call or barrier_put.")
    return Trade(
        name,
        kind,
        factors,
        float(row["quantity"]),
        float(row["strike"]),
        float(row["maturity"]),
        int(fixings),
        float(row["barrier"]),
        row["barrier_type"],
        _weights(row["weights"], style, len(factors)),
    )


def _weights(cell: str, style: str, count: int) -> tuple[float, ...]:
    if not cell:
        return (1 / count,) * count
    try:
        weights = tuple(float(part.replace(",", ".")) for part in cell.split("|"))
    except ValueError:
        weights = ()
    if style != "basket" or len(weights) != count or not np.isfinite(weights).all():
        raise ValueError(f"weights are for baskets, one per factor, like 0.6|0.4, not {cell!r}.")
    return weights
