"""What a careful quant would write for the blotter: uniform pricing in a page of NumPy.

Closed forms where there are any; each other trade on its own dates; Sobol numbers on principal
components; and work that no scenario changes done once a path.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import fastes_nb as fe

STEPS, BLOCK = 12, 256
TIMES = np.arange(1, STEPS + 1) / STEPS
_VALUES, _VECTORS = np.linalg.eigh(np.minimum.outer(TIMES, TIMES))
COMPONENTS = (_VECTORS * np.sqrt(_VALUES))[:, ::-1]


class Careful:
    """Row 0 of ``spot`` and ``vol`` is today. Rates are zero."""

    def __init__(self, trades, history):
        moves = fe.books.historical_moves(history).to_pandas()
        returns = np.log(history.iloc[-263:]).diff()
        self.spot, self.vol, self.correlation = {}, {}, returns.corr()
        for name in (c for c in history if " " not in c):
            self.spot[name] = history[name].iloc[-1] * np.append(1, 1 + moves[name])
            self.vol[name] = np.array([returns[name].std() * np.sqrt(252)])
            if (column := f"{name} vol") in history:
                self.vol[name] = history[column].iloc[-1] * np.append(1, 1 + moves[column])
        exotic = trades["type"].str.match("asian|barrier|worst")
        self.exotics = list(trades[exotic].itertuples())
        self.known = sum(t.quantity * self.formula(t) for t in trades[~exotic].itertuples())

    def formula(self, trade):
        spot, deviation = self.spot[trade.factor], self.vol[trade.factor] * np.sqrt(trade.maturity)
        low = np.log(spot / trade.strike) / deviation - deviation / 2
        call = spot * ndtr(low + deviation) - trade.strike * ndtr(low)
        forward = spot - trade.strike
        values = {"call": call, "put": call - forward, "forward": forward}
        return values.get(trade.type, ndtr(low))

    def losses(self, n_paths, rng, rows=slice(None)):
        """The mean loss in each scenario. Each trade gets its own digital shift of one net."""
        net = (qmc.Sobol(STEPS, seed=rng).random(n_paths).T * 2**30).astype(np.uint32)
        values = self.known[rows].copy()
        for trade in self.exotics:
            shift = rng.integers(2**30, size=(STEPS, 1), dtype=np.uint32)
            draws = ndtri(((net ^ shift)[: 3 if "|" in trade.factor else STEPS] + 0.5) / 2**30)
            for block in np.split(draws, max(n_paths // BLOCK, 1), axis=1):
                values += trade.quantity * self.payoff(trade, block, rows).sum(axis=1) / n_paths
        return values[0] - values[1:]

    def growth(self, name, years, motion, times, rows):
        vol = self.vol[name]
        deviation = (vol[rows] if len(vol) > 1 else vol)[:, None] * np.sqrt(years)
        return (deviation * w - deviation**2 * t / 2 for w, t in zip(motion, times))

    def payoff(self, trade, draws, rows):
        names = trade.factor.split("|")
        if len(names) > 1:
            values, vectors = np.linalg.eigh(self.correlation.loc[names, names].to_numpy())
            worst = np.inf
            for name, end in zip(names, (vectors * np.sqrt(values))[:, ::-1] @ draws):
                [log] = self.growth(name, trade.maturity, [end], [1], rows)
                spot = self.spot[name]
                worst = np.minimum(worst, (spot[rows] / spot[0])[:, None] * np.exp(log))
            return np.maximum(trade.strike - worst, 0)
        spot = self.spot[trade.factor][rows, None]
        logs = self.growth(trade.factor, trade.maturity, COMPONENTS @ draws, TIMES, rows)
        if trade.type == "asian_call":
            return np.maximum(spot * (sum(map(np.exp, logs)) / STEPS) - trade.strike, 0)
        lowest = np.inf
        for log in logs:
            lowest = np.minimum(lowest, log)
        hit = lowest <= np.log(trade.barrier / spot)
        return hit * np.maximum(trade.strike - spot * np.exp(log), 0)
