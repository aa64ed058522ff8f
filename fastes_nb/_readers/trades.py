"""Read a table of trades."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._checks import some, text
from .cells import Sheet, read_sheet
from .numbers import is_missing, parse_columns

_STYLES = ("", "digital_", "asian_", "barrier_", "basket_", "worst_of_")
TYPES = ("forward", *(style + side for style in _STYLES for side in ("call", "put")))
NUMBERS = ("quantity", "strike", "maturity", "fixings", "barrier")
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


def word(cell: Any) -> str:
    """``Up-and-out`` and ``up and out`` are both ``up_and_out``."""
    return re.sub(r"[\W_]+", "_", str(cell).casefold()).strip("_")


def heading(cell: Any) -> str:
    return _ALIASES.get(word(cell), word(cell))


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
    fixings       For Asians and barriers: evenly spaced dates, the last at maturity. For a
                  barrier also ``continuous``, which is read as infinity
    barrier       For barriers: its level
    barrier_type  For barriers: up_and_out, up_and_in, down_and_out or down_and_in
    weights       For baskets, joined by ``|``; equal by default
    id, side      Optional: a name; and buy or sell, if quantities are unsigned
    ============  ==========================================================================

    Other columns are kept as text. The result is indexed by each trade's line or row in the source.
    """
    source = read_sheet(path, encoding, sheet)
    start, names = _header(source)
    rows = []
    for label, row in source.rows[start + 1 :]:
        cells = dict(zip(names, row))
        blank = [is_missing(cells[name]) for name in _REQUIRED]
        is_note = sum(blank) >= 4 and word(cells["type"]) not in TYPES and blank[2]
        is_total = any(word(cell) in ("total", "sum") for cell in row) and any(
            blank[:2] + blank[3:]
        )
        if is_note or is_total or [heading(cell) for cell in row] == names:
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
    numeric = {name: [cells.get(name, "") for _, cells in rows] for name in NUMBERS}
    continuous = np.array([word(cell) in ("continuous", "inf") for cell in numeric["fixings"]])
    numeric["fixings"] = ["" if c else cell for c, cell in zip(continuous, numeric["fixings"])]
    table: dict[str, Any] = parse_columns(source, labels, numeric, decimal)
    table["fixings"][continuous] = np.inf
    for name in _WORDS:
        column = (cells.get(name, "") for _, cells in rows)
        table[name] = ["" if is_missing(cell) else text(cell) for cell in column]
    for name in ("type", "barrier_type"):
        table[name] = [word(cell) for cell in table[name]]
    if any(table["side"]):
        for i, side in enumerate(table["side"]):
            sign = _SIDES.get(word(side), 0)
            if not sign or (sign == 1 and table["quantity"][i] < 0):
                raise ValueError(
                    f"{source.where(labels[i])}: side must be buy or sell, and agree with the "
                    f"quantity's sign; it is {side!r}."
                )
            table["quantity"][i] = sign * abs(table["quantity"][i])
    order = ["id", "type", "factor", *NUMBERS, "barrier_type", "weights"]
    for name, title in zip(names, source.rows[start][1]):
        if name and name not in table and names.count(name) == 1:
            table[text(title)] = [text(cells[name]) for _, cells in rows]
            order.append(text(title))
    return pd.DataFrame(table, pd.Index(labels, name=source.unit, tupleize_cols=False))[order]


def _header(source: Sheet) -> tuple[int, list[str]]:
    rows = [[heading(cell) for cell in row] for _, row in source.rows[:100]]
    start = int(np.argmax([len(set(row) & set(_REQUIRED)) for row in rows]))
    names = rows[start]
    missing = [name for name in _REQUIRED if name not in names]
    if missing:
        raise ValueError(
            f"{source.name} lacks the columns {some(missing)}. "
            f"A table of trades needs {some(_REQUIRED)}."
        )
    twice = [name for name in (*NUMBERS, *_WORDS) if names.count(name) > 1]
    if twice:
        raise ValueError(f"{source.name} has two columns for {some(twice)}; keep one.")
    return start, names
