"""What is learnt: a posterior from paths, and a network from episodes."""

from __future__ import annotations

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ._style import BLACK, BLUE, GREEN, LOSS, ORANGE, PINK, RED, SKY, canvas, commas, legend, need


def posterior(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """A belief's ``loss`` with two ``loss_error`` either side, and the ``true_loss`` if given."""
    need(data, "estimate", "loss", "loss_error")
    place = np.arange(1, data.sizes["scenario"] + 1)
    ax = canvas(ax, "Scenario, in the order given", LOSS)
    name = "Belief, with two standard deviations"
    ax.errorbar(place, data["loss"], 2 * data["loss_error"], fmt="o", ms=3, c=BLUE, label=name)
    if "true_loss" in data:
        ax.plot(place, data["true_loss"], "x", color=BLACK, label="Truth")
    commas(ax.yaxis)
    legend(ax)
    return ax


def learning_curves(curves: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each level's loss by epoch, from ``NeuralPolicy.learning_curves``."""
    need(curves, "NeuralPolicy.learning_curves", "train_loss", "held_out_loss")
    ax = canvas(ax, "Epoch (solid: held out; dotted: training)", "Gamma deviance (no unit)")
    for level, colour in zip(curves["level"].values, cycle([SKY, ORANGE, GREEN, PINK, RED])):
        one = curves.sel(level=level)
        ax.plot(one["epoch"], one["held_out_loss"], color=colour, label=f"Level {level}")
        ax.plot(one["epoch"], one["train_loss"], ":", color=colour)
    ax.set_ylim(0, None)
    legend(ax)
    return ax
