"""Payoffs, and the closed forms of those that have one.

A payoff is written once for all scenarios. Where only spots are shocked, a scenario's paths are
today's times a number, so the work over fixing dates is done once and scaled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._checks import Array

CLOSED_FORM = ("forward", "call", "put", "digital_call", "digital_put")
BARRIERS = ("up_and_out", "up_and_in", "down_and_out", "down_and_in")


@dataclass(frozen=True)
class Trade:
    """One checked row of a book. ``name`` says where it came from, for messages."""

    name: str
    type: str
    factors: tuple[str, ...]
    quantity: float
    strike: float
    maturity: float
    fixings: int = 1
    barrier: float = float("nan")
    barrier_type: str = ""
    weights: tuple[float, ...] = ()

    @property
    def times(self) -> Array:
        """Fixing dates in years, evenly spaced up to maturity."""
        return np.round(self.maturity * np.arange(1, self.fixings + 1) / self.fixings, 12)


def payoff(trade: Trade, growth: list[Array], spots: list[Array], today: Array) -> Array:
    """The payoff of one unit, with shape (scenarios, paths).

    For each of the trade's factors, ``growth`` is the level over its start, of shape (fixings,
    scenarios or 1, paths), and ``spots`` is that start, of shape (scenarios, 1). ``today`` holds
    the unshocked spots, against which baskets and worst-ofs measure performance.
    """
    style = trade.type.rpartition("_")[0]
    if style == "basket":
        parts = zip(trade.weights, spots, today, growth)
        level = sum((w * s / s0 * g[-1] for w, s, s0, g in parts), np.zeros(()))
    elif style == "worst_of":
        level = spots[0] / today[0] * growth[0][-1]
        for s, s0, g in zip(spots[1:], today[1:], growth[1:]):
            np.minimum(level, s / s0 * g[-1], out=level)
    else:
        level = spots[0] * (growth[0].mean(axis=0) if style == "asian" else growth[0][-1])

    if trade.type.endswith("put"):
        value = np.subtract(trade.strike, level, out=level)
    else:
        value = np.subtract(level, trade.strike, out=level)
    if style == "digital":
        return (value > 0).astype(float)
    if trade.type != "forward":
        np.maximum(value, 0, out=value)
    if style == "barrier":
        if trade.barrier_type.startswith("up"):
            hit = growth[0].max(axis=0) >= trade.barrier / spots[0]
        else:
            hit = growth[0].min(axis=0) <= trade.barrier / spots[0]
        value *= hit if trade.barrier_type.endswith("in") else ~hit
    return value


def custom_payoff(
    trade: Trade, function: Callable[..., Array], growth: list[Array], spots: list[Array]
) -> Array:
    """The same for a user's function, called once per scenario."""
    n_paths = growth[0].shape[-1]
    values = np.empty((len(spots[0]), n_paths))
    for row in range(len(values)):
        levels = [s[row] * g[:, min(row, g.shape[1] - 1)].T for s, g in zip(spots, growth)]
        value = np.asarray(function(np.stack(levels, axis=-1), trade.strike))
        if value.shape != (n_paths,):
            raise ValueError(
                f"The payoff {trade.type} must return one value per path, shape {(n_paths,)}, "
                f"not {value.shape}."
            )
        values[row] = value
    return values


def closed_form(trade: Trade, spot: Array, vol: Array, rate: float, carry: float) -> Array:
    """Black-Scholes value of one unit of a trade in `CLOSED_FORM`."""
    discount = np.exp(-rate * trade.maturity)
    forward = spot * np.exp((rate - carry) * trade.maturity)
    if trade.type == "forward":
        return discount * (forward - trade.strike)
    side = 1 if trade.type.endswith("call") else -1
    deviation = np.maximum(vol * np.sqrt(trade.maturity), 1e-150)
    d2 = np.log(forward / trade.strike) / deviation - deviation / 2
    if trade.type.startswith("digital"):
        return discount * ndtr(side * d2)
    asset = forward * ndtr(side * (d2 + deviation))
    return discount * side * (asset - trade.strike * ndtr(side * d2))
