"""Scenario labels: checked once, then matched however a file has spelled them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import some, text, whole

MAX_SCENARIOS = 100_000
_DATES = {"date", "datetime", "datetime64"}


def as_labels(scenarios: Any) -> pd.Index:
    """Labels from a count or a sequence. They are numbers, text or dates, so they can be stored."""
    if isinstance(scenarios, str | bytes | set | frozenset):
        raise TypeError("scenarios must be a count or an ordered sequence of labels.")
    if not np.iterable(scenarios):
        return pd.RangeIndex(whole(scenarios, "scenarios", most=MAX_SCENARIOS))
    if getattr(scenarios, "ndim", 1) != 1:
        raise ValueError("scenarios must be one label per scenario; for a table, pass its index.")
    values = scenarios.values if isinstance(scenarios, xr.DataArray) else scenarios
    labels = pd.Index(list(values), tupleize_cols=False)
    whole(len(labels), "The number of scenarios", most=MAX_SCENARIOS)
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.hasnans:
        raise ValueError(f"Scenario labels are missing at {some(np.flatnonzero(labels.isna()))}.")
    if labels.inferred_type in _DATES:
        labels = pd.DatetimeIndex(labels).tz_localize(None).as_unit("ns")
    elif labels.inferred_type not in ("integer", "floating", "string"):
        raise TypeError(
            "Scenario labels must be all numbers, all text or all dates. "
            "Convert them with [str(label) for label in scenarios]."
        )
    if labels.has_duplicates:
        twice = some(labels[labels.duplicated()].unique())
        raise ValueError(f"Scenario labels must be unique; these repeat: {twice}.")
    return labels


def label_array(labels: pd.Index) -> Any:
    """The labels as a plain array, for a coordinate."""
    return labels.to_numpy(dtype=object if labels.inferred_type == "string" else None)


def locate(wanted: pd.Index, given: Iterable[Any]) -> list[int | None]:
    """The place in ``wanted`` of each ``given`` label, or None.

    Labels match as text, since a trip through a file turns dates into text, "007" into 7 and
    7 into 7.0.
    """
    places = {text(label): i for i, label in enumerate(wanted)}
    loose = {_plain(key): i for key, i in places.items()}
    return [places.get(text(label), loose.get(_plain(text(label)))) for label in given]


def _plain(key: str) -> str:
    bare = key.strip().removesuffix(".0").removesuffix("T00:00:00")
    return str(int(bare)) if bare.isdecimal() else bare
