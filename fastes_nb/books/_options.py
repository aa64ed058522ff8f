"""A book of options under correlated lognormal dynamics, repriced in historical scenarios.

Each factor follows ``dS / S = (rate - carry) dt + vol dW``. The carry is a dividend yield for an
equity and the foreign rate for a currency. A scenario shocks today's spots and volatilities at
once, with no passing of time; its loss is today's value less the shocked one, on the same paths.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import Array, Seed, mean_and_cov, real, some, text, whole
from .._moments import Moments
from .._prior import matrix_root
from .._readers.trades import read_trades
from . import _market
from ._payoffs import CLOSED_FORM, closed_form, custom_payoff, payoff
from ._trades import parse_trades

PerFactor: TypeAlias = float | Mapping[str, float]

#: Numbers in the largest working array; small enough to stay in the processor's cache.
_CELLS = 2**16
_DAYS_A_YEAR = 252


class OptionBook:
    """A pricer for a table of trades under the moves of a history.

    Parameters
    ----------
    trades : DataFrame or path
        One row per trade; see `read_trades`.
    history : DataArray, DataFrame or path
        Daily levels, each the price of one unit in the book's currency; see `read_history`. A
        column named ``"<factor> vol"`` is that factor's volatility, and is shocked too.
    rate : float
        The interest rate, continuously compounded.
    carry, spot, vol : float or mapping of factor to float, optional
        Today's market. By default the carry is zero, the spot is the last level, and the
        volatility is the last of the history's own or else that of the daily returns.
    correlation : float or DataFrame, optional
        By default, that of the daily returns.
    horizon, n_scenarios, end, shocks
        The scenarios, as in `historical_moves`.
    payoffs : mapping of type to function, optional
        Trade types of your own. ``function(paths, strike)`` takes levels of shape (n_paths,
        fixings, factors) and returns what one unit pays at maturity, of shape (n_paths,).

    Attributes
    ----------
    scenarios : DatetimeIndex
        The dates on which the moves end.
    trades, market : DataFrame
        The trades, and today's spot, vol and carry by factor.
    """

    def __init__(
        self,
        trades: Any,
        history: Any,
        *,
        rate: float = 0.0,
        carry: PerFactor = 0.0,
        spot: PerFactor | None = None,
        vol: PerFactor | None = None,
        correlation: float | pd.DataFrame | None = None,
        horizon: int = 10,
        n_scenarios: int = 253,
        end: Any = None,
        shocks: str | Mapping[str, str] = "relative",
        payoffs: Mapping[str, Callable[..., Array]] | None = None,
    ) -> None:
        levels = _market.as_frame(history)
        for name, given in {"carry": carry, "spot": spot, "vol": vol, "shocks": shocks}.items():
            _market.check_names(name, given, levels.columns)
        self._payoffs = dict(payoffs or {})
        self.trades = read_trades(trades)
        self._trades = parse_trades(self.trades, list(levels.columns), self._payoffs)
        factors = list(dict.fromkeys(f for trade in self._trades for f in trade.factors))
        columns = {name.casefold(): name for name in levels.columns}
        vols = {f: columns[key] for f in factors if (key := f"{f} vol".casefold()) in columns}

        used = list(dict.fromkeys([*factors, *vols.values()]))
        levels = _market.window(levels[used], horizon, n_scenarios, end)
        kinds = _market.shock_kinds(shocks, used)
        moves = _market.moves(levels, int(horizon), kinds)
        self.scenarios = self._scenarios = pd.DatetimeIndex(moves.index, name="scenario")

        self._rate = _fraction(real(rate, "rate"), "rate", 1)
        last = levels.iloc[-1]
        spots = _per_factor("spot", spot, last[factors])
        returns = _daily_returns(levels[factors], kinds, spots)
        implied = last[list(vols.values())].set_axis(list(vols))
        realised = (returns.std() * np.sqrt(_DAYS_A_YEAR)).fillna(0)
        self.market = pd.DataFrame(
            {
                "spot": spots,
                "vol": _per_factor("vol", vol, implied.reindex(factors).fillna(realised)),
                "carry": _per_factor("carry", carry, 0 * spots),
            }
        )
        for factor, row in self.market.iterrows():
            _fraction(row["vol"], f"The vol of {factor}", 3)
            _fraction(row["carry"], f"The carry of {factor}", 1)
        self._root = matrix_root(_correlation(correlation, returns))
        self._carry = self.market["carry"].to_numpy()
        # Row 0 of these is today; row i + 1 is scenario i.
        self._spot = self._shocked("spot", dict(zip(factors, factors)), moves, kinds)
        self._vol = self._shocked("vol", vols, moves, kinds)
        self._times = np.unique(np.concatenate([trade.times for trade in self._trades]))
        self._legs = [
            ([factors.index(f) for f in trade.factors], _steps(self._times, trade.times))
            for trade in self._trades
        ]

    def _shocked(
        self, name: str, sources: Mapping[str, str], moves: pd.DataFrame, kinds: Mapping[str, str]
    ) -> Array:
        table = np.tile(self.market[name].to_numpy(float), (len(moves) + 1, 1))
        for j, factor in enumerate(self.market.index):
            if factor in sources:
                move = moves[sources[factor]].to_numpy()
                table[1:, j] += move * (table[0, j] if kinds[sources[factor]] == "relative" else 1)
            for i in np.flatnonzero(table[:, j] <= 0 if name == "spot" else table[:, j] < 0):
                when = f"in the scenario {text(moves.index[i - 1])}" if i else "today"
                raise ValueError(
                    f"The {name} of {factor} is {table[i, j]:g} {when}, and lognormal dynamics "
                    f"need it positive. Set a higher {name}, or price it with your own pricer."
                )
        return table

    @property
    def fingerprint(self) -> str:
        """A digest of the trades and the market, by which a checkpoint knows its book."""
        arrays = (self._spot, self._vol, self._carry, self._root.round(10))
        facts = repr((self._trades, self._rate)).encode() + b"".join(a.tobytes() for a in arrays)
        return hashlib.sha256(facts).hexdigest()

    def __call__(self, scenarios: Any, n_paths: int, rng: np.random.Generator) -> Array:
        """Losses of shape (n_paths, len(scenarios)); ``scenarios`` are positions."""
        values = self._values(np.append(0, np.asarray(scenarios) + 1), n_paths, rng)
        return (values[0] - values[1:]).T

    def value(self, n_paths: int = 100_000, *, rng: Seed = None) -> xr.Dataset:
        """Today's Monte Carlo ``value`` of the whole book, with its ``std_error``."""
        n_paths, generator = whole(n_paths, "n_paths", least=2), np.random.default_rng(rng)
        blocks = (min(2**20, n_paths - start) for start in range(0, n_paths, 2**20))
        parts = [Moments.from_paths(self._values(np.zeros(1, int), n, generator).T) for n in blocks]
        total = Moments.pool(parts)
        error = np.sqrt(total.variance[0] / n_paths)
        return xr.Dataset({"value": total.mean[0], "std_error": error})

    def exact_losses(self) -> xr.DataArray:
        """Every scenario's loss in closed form, for a book of forwards, vanillas and digitals."""
        others = [trade.name for trade in self._trades if trade.type not in CLOSED_FORM]
        if others:
            raise ValueError(f"No closed form for {some(others)}; use estimate on this book.")
        values = np.zeros(len(self._spot))
        for trade, ([j], _) in zip(self._trades, self._legs):
            unit = closed_form(trade, self._spot[:, j], self._vol[:, j], self._rate, self._carry[j])
            values += trade.quantity * unit
        coords = {"scenario": self.scenarios.to_numpy()}
        return xr.DataArray(values[0] - values[1:], coords, name="loss")

    def _values(self, rows: Array, n_paths: int, rng: np.random.Generator) -> Array:
        """Discounted payoffs of the book, with shape (rows, n_paths)."""
        spot, vol = self._spot[rows], self._vol[rows]
        # A factor whose volatility is the same in all these rows needs only one set of paths.
        vols = [v[:1] if (v == v[0]).all() else v for v in vol.T]
        widest = max(len(rows), len(self._times) * max(len(vols), *map(len, vols)) // 4)
        chunk = max(_CELLS // widest, 16)
        values = np.zeros((len(rows), n_paths))
        for start in range(0, n_paths, chunk):
            total = values[:, start : start + chunk]
            growths = self._growths(vols, total.shape[1], rng)
            for trade, (columns, steps) in zip(self._trades, self._legs):
                growth = [growths[j][steps] for j in columns]
                spots = [spot[:, j, None] for j in columns]
                if trade.type in self._payoffs:
                    unit = custom_payoff(trade, self._payoffs[trade.type], growth, spots)
                else:
                    unit = payoff(trade, growth, spots, self._spot[0, columns])
                unit *= trade.quantity * np.exp(-self._rate * trade.maturity)
                total += unit
        return values

    def _growths(self, vols: list[Array], n_paths: int, rng: np.random.Generator) -> list[Array]:
        """For each factor, its level over its start, with shape (times, vols, paths)."""
        times = self._times
        brownian = rng.standard_normal((len(times), len(vols), n_paths))
        if len(vols) > 1:
            brownian = self._root @ brownian
        brownian *= np.sqrt(np.diff(times, prepend=0))[:, None, None]
        for step in range(1, len(times)):
            brownian[step] += brownian[step - 1]
        growths = []
        for j, vol in enumerate(vols):
            motion = brownian[:, j, None]
            log = np.multiply(motion, vol[:, None], out=motion if len(vol) == 1 else None)
            log += np.outer(times, self._rate - self._carry[j] - vol**2 / 2)[:, :, None]
            growths.append(np.exp(log, out=log))
        return growths

    def __repr__(self) -> str:
        first, last = (text(self.scenarios[i]) for i in (0, -1))
        return (
            f"<OptionBook of {len(self._trades)} trades on {some(self.market.index)}; "
            f"{len(self.scenarios)} scenarios, {first} to {last}>"
        )


def _steps(times: Array, fixings: Array) -> Array | slice:
    """The places of ``fixings`` in ``times``; if evenly spaced, a slice, which copies nothing."""
    at = np.searchsorted(times, fixings)
    strides = np.unique(np.diff(at))
    return slice(at[0], at[-1] + 1, strides.max(initial=1)) if len(strides) <= 1 else at


def _fraction(value: float, name: str, most: float) -> float:
    if abs(value) > most:
        raise ValueError(f"{name} is {value:g}, which looks like a percentage: divide it by 100.")
    return value


def _per_factor(name: str, given: PerFactor | None, default: pd.Series) -> pd.Series:
    if given is None:
        return default
    chosen = (
        given if isinstance(given, Mapping | pd.Series) else dict.fromkeys(default.index, given)
    )
    values = [real(chosen.get(f, value), f"The {name} of {f}") for f, value in default.items()]
    return pd.Series(values, default.index)


def _daily_returns(levels: pd.DataFrame, kinds: Mapping[str, str], spot: pd.Series) -> pd.DataFrame:
    """Log returns; for a factor with absolute shocks, changes as a share of today's spot."""
    columns = {
        f: np.log(series).diff() if kinds[f] == "relative" else series.diff() / spot[f]
        for f, series in levels.items()
    }
    return pd.DataFrame(columns).iloc[1:]


def _correlation(given: Any, returns: pd.DataFrame) -> Array:
    factors = returns.columns
    if isinstance(given, pd.DataFrame):
        missing = [f for f in factors if f not in given.index or f not in given.columns]
        if missing:
            raise ValueError(f"correlation needs a row and a column for {some(missing)}.")
        matrix = given.loc[factors, factors].to_numpy(float)
        if not np.allclose(np.diag(matrix), 1):
            raise ValueError("correlation must have ones on its diagonal.")
    else:
        matrix = np.array(returns.corr().fillna(0))
        if given is not None:
            matrix[:] = real(given, "correlation")
        np.fill_diagonal(matrix, 1)
    try:
        return mean_and_cov(np.zeros(len(matrix)), matrix)[1]
    except ValueError:
        raise ValueError("correlation must be symmetric and positive semidefinite.") from None
