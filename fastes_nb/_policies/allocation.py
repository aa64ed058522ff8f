"""Turn the standings into one level's paths: some to rank, some to average.

Shared paths sharpen differences, so they rank the scenarios in doubt. The mean of positively
correlated columns is nearly as noisy as one, so the tail is averaged on independent paths, in
proportion to each member's standard deviation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from .._checks import Array
from .._inference.evidence import Evidence, factor_model
from .._inference.posterior import believe, shrunk
from .._inference.standings import stand, threshold
from .._job import History, Job, Request
from .._tail import tail_mean
from .effort import best_effort

#: Fewest paths worth a call, alone and shared; a shared call must also reveal its covariance.
_LEAST_ALONE, _LEAST_SHARED = 8, 32
#: Doubt is overstated by this factor when screening, since the standings are estimates too.
_CAUTION = 1.15
#: Sharing must cut the variance of differences to this share, or paths go independent.
_SHARE_BELOW = 0.7
#: Shared paths are cut by that share to this power; below 1, as their common error stays.
_SHARE_POWER = 0.75
#: A member gets this part of its final paths a level early, in case the first paths misled.
_ADVANCE = 0.25
#: A tolerance is aimed at with this much of its variance, so that one pass usually meets it.
_AIM = 0.8


@dataclass(frozen=True, eq=False)
class Contest:
    """The scenarios that still matter, at positions ``at``. Lengths are in a common unit."""

    at: Array
    z: Array
    #: The chance of being in the tail, for those likely enough to be worth averaging; else zero.
    weight: Array
    #: Paths' worth of knowledge of a scenario's rank, and of its part in the tail's mean.
    ranked: Array
    averaged: Array
    #: One path's standard deviation; its loadings; and its variance relative to the edge, as a
    #: share of the whole.
    sigma: Array
    path_loadings: Array
    relative: Array
    #: Variance of the sum over the tail that would meet the tolerance, or zero.
    goal: float


def contest(job: Job, history: History, evidence: Evidence) -> Contest:
    # A law fitted too narrow would drop scenarios for good, so screening assumes a broad one.
    state, laws = believe(replace(stand(evidence, job.tail), broad=True), job.tail)
    mean, variance = shrunk(state, laws, 0)
    error = _CAUTION * np.sqrt(variance)
    z = (mean - threshold(mean, error, job.tail)) / error
    if job.tail == job.n_scenarios:
        z = np.full_like(z, 8.0)
    at = np.flatnonzero((z > -5) & (evidence.path_variance > 0))
    path_variance = evidence.path_variance[at] / state.unit**2

    first = history[0][0][1]
    loadings = factor_model(first)[0] / state.unit
    # The first level's correlations are put on the scale of all the paths seen.
    own = np.maximum(path_variance - (loadings[at] ** 2).sum(axis=1), 0)
    own = np.maximum(own, factor_model(first)[1][at] / state.unit**2)
    relative = own + ((loadings[at] - state.edge @ loadings) ** 2).sum(axis=1)

    chance = ndtr(z)
    likely = chance >= np.sort(chance[at])[-math.ceil(job.tail) :].min(initial=0.3)
    with_tail = state.loadings[at] @ (chance @ state.loadings) / chance[at]
    goal = 0.0
    if job.tolerance is not None:
        es = state.origin / state.unit + float(tail_mean(mean, job.tail))
        goal = _AIM * (job.tail * job.tolerance * es / 1.96) ** 2
    return Contest(
        at,
        z[at],
        (chance * likely)[at],
        path_variance / error[at] ** 2,
        path_variance / (state.own[at] + np.maximum(with_tail, 0)),
        np.sqrt(path_variance),
        loadings[at],
        relative / path_variance,
        goal,
    )


def demand(field: Contest, budget: int, levels: int) -> tuple[Array, Array]:
    """Independent paths wanted now, to rank and to average, with ``levels`` levels to go.

    The price of a path is set so that the expected spending over those levels meets the budget,
    or the expected variance meets the goal, whichever costs less.
    """
    chance = field.weight
    high = 2 * (budget + chance @ field.averaged) / max(chance @ field.sigma, field.sigma.min())
    low = high * 1e-9
    for _ in range(3):
        # Each row tries a price, expressed as the paths that a sure member gets per unit of sigma.
        grid = low * (high / low) ** (np.arange(17)[:, None] / 16)
        full = grid * field.sigma
        effort = best_effort(field.z, field.ranked / full, levels)
        owed = np.maximum(chance * full - field.averaged, 0)
        cost = np.maximum(effort.total * full, owed).sum(axis=1)
        variance = np.maximum(effort.variance, chance**2 * full / (owed + field.averaged))
        enough = (cost >= budget) | ((variance * field.sigma**2 / full).sum(axis=1) <= field.goal)
        row = int(np.argmax(enough)) if enough.any() else 16
        low, high = grid[max(row - 1, 0), 0], grid[row, 0]
    rank, average = effort.now[row] * full[row], owed[row]
    if levels > 1:
        return rank, np.maximum(chance * full[row] * _ADVANCE ** (levels - 1) - field.averaged, 0)
    if not (rank + average).any():
        average = chance * full[row]
    return rank, average


def screen(field: Contest, budget: int, levels: int) -> list[Request]:
    """A level that is not the last."""
    rank, average = demand(field, budget, levels)
    shared = np.zeros_like(rank)
    if np.count_nonzero(rank) > 1 and rank @ field.relative < _SHARE_BELOW * rank.sum():
        shared = rank * np.minimum(field.relative, 1) ** _SHARE_POWER
        alone = average * (ndtr(field.z) > 0.5)
    else:
        alone = np.maximum(rank, average)
    scale = min(1.0, 0.6 * budget / max((shared + alone).sum(), 1))
    return _tiers(field.at, scale * shared) + _singles(field.at, scale * alone, _LEAST_ALONE)


def finish(field: Contest, budget: int, exhaust: bool) -> list[Request]:
    """The last level. It uses the whole budget if told to ``exhaust`` it."""
    paths = np.maximum(*demand(field, budget, 1))
    total = budget if exhaust else min(budget, max(int(paths.sum()), 2 * _LEAST_SHARED))
    paths[paths * total < min(_LEAST_ALONE * paths.sum(), paths.max() * total)] = 0
    paths *= total / paths.sum()

    # Members that hedge each other are better averaged on shared paths.
    used = paths > 0
    weight, loadings = ndtr(field.z)[used], field.path_loadings[used]
    variance, known = field.sigma[used] ** 2, field.averaged[used]
    own = np.maximum(variance - (loadings**2).sum(axis=1), 0)
    together = (weight**2 @ own + ((weight @ loadings) ** 2).sum()) / paths[used].mean()
    apart = weight**2 @ (variance / (paths[used] + known))
    if together < 0.8 * apart and total // used.sum() >= _LEAST_SHARED:
        return [Request(field.at[used], total // int(used.sum()))]
    whole = np.diff(np.floor(np.minimum(np.cumsum(paths) + 1e-6, total)), prepend=0)
    return _singles(field.at, whole, 1)


def all_shared(field: Contest, budget: int, levels: int, exhaust: bool) -> list[Request]:
    """A level as one request, for pricers that can only share paths."""
    chance = ndtr(field.z)
    # A shared path does less for the tail's mean than an independent one: tighten the goal.
    own = np.maximum(field.sigma**2 - (field.path_loadings**2).sum(axis=1), 0)
    together = (chance**2 @ own + ((chance @ field.path_loadings) ** 2).sum()) * chance.sum()
    waste = max(together / (chance @ field.sigma) ** 2, 1.0)
    stricter = replace(field, goal=field.goal / waste)
    paths = np.maximum(*demand(stricter, budget, levels))
    if not paths.any():
        return []
    if levels == 1:
        used = (paths > 0.3 * paths.max()) | (chance > 0.3)
        total = budget if exhaust else min(budget, paths.sum() + _LEAST_SHARED * used.sum())
    else:
        used = (paths > 0) | (chance > 0.3)
        total = min(paths.sum(), 0.6 * budget)
    each = int(total // used.sum())
    return [Request(field.at[used], each)] if each >= 2 else []


def _singles(at: Array, paths: Array, least: int) -> list[Request]:
    return [Request(at[i : i + 1], int(paths[i])) for i in np.flatnonzero(paths >= least)]


def _tiers(at: Array, paths: Array) -> list[Request]:
    """Shared requests on nested sets, which give each scenario roughly the paths it wants."""
    wanted = paths >= _LEAST_SHARED / 2
    if not wanted.any():
        return []
    at, paths = at[wanted], paths[wanted]
    tier = np.clip(np.floor(np.log(paths / paths.min()) / np.log(2.5)), 0, 3)
    requests, done = [], 0
    for rung in np.unique(tier):
        added = int(paths[tier == rung].mean()) - done
        if added >= _LEAST_SHARED / 2:
            requests.append(Request(at[tier >= rung], added))
            done += added
    return requests
