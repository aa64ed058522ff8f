"""What a blotter says that suggests another meaning than the one that it was read with."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from .numbers import currency_of
from .sheet import word


def doubts(trades: pd.DataFrame, written: Mapping[str, list[Any]]) -> Iterator[tuple[Any, str]]:
    """Rows of ``trades``, and what is doubtful about them. ``written`` has the cells by field."""
    blank = pd.Series("", trades.index)
    extra = {word(name): trades[name] for name in trades.attrs.get("unused", ())}
    kinds, factors = trades["type"], trades["factor"].str.upper()
    yield (
        trades["id"].duplicated() & (trades["id"] != "") & trades.duplicated(),
        "repeats an earlier trade, id and all, and is counted again",
    )

    stated = (v for k, v in extra.items() if re.fullmatch(r"(notional|nominal)_(ccy|currency)", k))
    codes = [
        currency_of(cell) or c.upper() for cell, c in zip(written["quantity"], next(stated, blank))
    ]
    foreign = [bool(code) and not factor.startswith(code) for code, factor in zip(codes, factors)]
    yield (
        ~kinds.str.contains("digital|binary|basket|worst") & pd.Series(foreign, trades.index),
        "has a quantity in a currency, which is read as units of its factor. If it is cash, divide "
        "it by the level",
    )

    if "multiplier" in written:
        given = pd.Series([cell != "" for cell in written["multiplier"]], trades.index)
        yield (
            ~given & factors.isin(factors[given]),
            "has no multiplier, unlike others on its factor",
        )

    dated = next((v for k, v in extra.items() if k in ("trade_date", "deal_date")), blank) != ""
    shares = (trades.get("in_percent", blank) != "") | kinds.str.contains("basket|worst")
    yield (
        dated & shares & (trades.get("initial", blank) == ""),
        "has a trade date, but its shares refer to today's spots. Give its initial levels",
    )
    yield (
        dated & kinds.str.contains("asian") & ("past_fixings" not in trades),
        "has a trade date, but is priced as a new Asian. Give its past_fixings and average",
    )
