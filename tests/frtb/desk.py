"""A small market in three risk classes, and the rules written out the long way."""

import numpy as np
import pandas as pd

import fastes_nb as fe

HORIZONS = [10, 20, 40, 60, 120]
STRESS_END = "2008-06-30"
FACTORS = pd.DataFrame(
    [
        ("fx", 10, True),
        ("fx", 40, True),
        ("equity", 10, True),
        ("equity", 60, False),
        ("commodity", 120, True),
    ],
    ["USD", "JPY", "GBP", "CHF", "AUD"],
    ["risk_class", "horizon", "reduced"],
)


def history():
    levels = fe.books.demo_history().to_pandas()
    levels.loc[:"2008-03-01", "CHF"] = np.nan
    return levels


def by_the_rules(loss, factors=FACTORS, days=250):
    """The IMCC and the partial ES. ``loss(moves, horizon)`` gives one loss per row."""
    returns = history().pct_change(10, fill_method=None).fillna(0)
    periods = {
        "full_current": (returns, True),
        "reduced_current": (returns, factors.reduced),
        "reduced_stress": (returns[:STRESS_END], factors.reduced),
    }
    partial, total = {}, 0
    for kind in ["all", *factors.risk_class.unique()]:
        cascades = []
        for name, (moves, among) in periods.items():
            for h in HORIZONS:
                shocked = (
                    among
                    & (factors.horizon >= h)
                    & ((factors.risk_class == kind) | (kind == "all"))
                )
                worst = np.sort(loss(moves[-days:] * shocked, h))[::-1]
                size = days / 40
                partial[name, kind, h] = np.clip(size - np.arange(days), 0, 1) @ worst / size
            e = [max(partial[name, kind, h], 0) ** 2 for h in HORIZONS]
            cascades.append(np.sqrt(e[0] + e[1] + 2 * e[2] + 2 * e[3] + 6 * e[4]))
        full, reduced, stress = cascades
        total += stress * max(1, full / reduced) / 2 if full else 0
    return total, pd.Series(partial)


class Noisy:
    """Known losses, under noise that is partly shared."""

    def __init__(self, losses, sigma):
        self.losses, self.sigma = np.asarray(losses), sigma

    def __call__(self, at, n_paths, rng):
        noise = rng.standard_normal((n_paths, 1)) + rng.standard_normal((n_paths, len(at)))
        return self.losses[at] + self.sigma * noise
