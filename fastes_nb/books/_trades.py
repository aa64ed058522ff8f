"""Check each row of a table of trades against the market that it will be priced in."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import some
from .._readers.trades import NUMBERS, TYPES, word

BARRIERS = ("up_and_out", "up_and_in", "down_and_out", "down_and_in")
MAX_FIXINGS = 10_000
CONTINUOUS = 0


@dataclass(frozen=True)
class Trade:
    """One checked row of a book. ``name`` says where it came from, for messages."""

    name: str
    type: str
    factors: tuple[str, ...]
    quantity: float
    strike: float
    maturity: float
    #: Evenly spaced dates, the last at maturity; or `CONTINUOUS`.
    fixings: int = 1
    barrier: float = float("nan")
    barrier_type: str = ""
    weights: tuple[float, ...] = ()


def parse_trades(
    table: pd.DataFrame, factors: Sequence[str], payoffs: Mapping[str, Callable[..., Any]]
) -> list[Trade]:
    """Check the rows of `read_trades`. ``payoffs`` are the user's own types."""
    for name, function in payoffs.items():
        if word(name) in TYPES or not callable(function):
            raise ValueError(f"payoffs[{name!r}] must be a function, under a name not built in.")
    own = {word(name): name for name in payoffs}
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
    for field in NUMBERS:
        if field in needed and np.isnan(row[field]):
            cure = " Give their number, or continuous." * (
                field == "fixings" and style == "barrier"
            )
            raise ValueError(f"a {kind} needs a {field}, and it is missing.{cure}")
    if not 0 < row["maturity"] <= 100:
        raise ValueError(f"maturity is in years, above 0 and at most 100, not {row['maturity']:g}.")
    if row["strike"] <= 0 and kind != "forward" and style != "own":
        raise ValueError(f"strike must be above zero, not {row['strike']:g}.")
    if style in ("basket", "worst_of") and row["strike"] > 10 and not row["weights"]:
        raise ValueError(f"a {kind}'s strike is a share of today's spots, like 0.95, not a level.")
    fixings = 1 if np.isnan(row["fixings"]) else row["fixings"]
    if fixings == np.inf:
        if style != "barrier":
            raise ValueError(f"only a barrier can be continuous, and this is a {kind}.")
        fixings = CONTINUOUS
    elif fixings != int(fixings) or not 1 <= fixings <= MAX_FIXINGS:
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
