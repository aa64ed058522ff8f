"""The forward pass of training: strategies played on books drawn from the prior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._moments import Moments
from .._policies.belief import SHARES, Belief, Setting, actions
from .._policies.neural import Network
from .._prior import NormalInverseWishart, matrix_root, wishart_root
from .._tail import tail_mean
from ..books._gaussian import GaussianBook
from .adaptive import absolute_moment, running_cost

EPISODES_PER_BOOK = 16


class Episodes(NamedTuple):
    """By episode and level: the state's summary, the action, and the cost that it brought.

    The last level's cost includes the terminal error.
    """

    summary: Array
    keep: Array
    added: Array
    cost: Array


@dataclass(frozen=True)
class Game:
    prior: NormalInverseWishart
    setting: Setting
    objective: str
    p: float
    c: float

    def play(
        self,
        books: int,
        guides: Sequence[Network] | None,
        rng: np.random.Generator,
        tick: Callable[[int], object],
    ) -> Episodes:
        """Play random strategies; or, given ``guides``, strategies scattered about their best."""
        parts = []
        for _ in range(books):
            parts.append(
                self._play_book(GaussianBook._unchecked(*self.prior.draw(rng)), guides, rng)
            )
            tick(EPISODES_PER_BOOK)
        return Episodes(*(np.concatenate(column) for column in zip(*parts)))

    def _play_book(
        self, book: GaussianBook, guides: Sequence[Network] | None, rng: np.random.Generator
    ) -> Episodes:
        setting, root = self.setting, matrix_root(book.cov)
        beliefs = [Belief.start(self.prior)] * EPISODES_PER_BOOK
        truth = float(tail_mean(book.mean, setting.n_worst))
        columns = []
        for level in range(setting.levels - 1):
            summaries = np.array(
                [belief.summary(setting) for belief in beliefs[: None if level else 1]]
            )
            keep, added = self._act(level, summaries, guides, rng)
            noise = rng.standard_normal((EPISODES_PER_BOOK, len(root))) @ root.T
            cost = np.zeros(EPISODES_PER_BOOK)
            for e, before in enumerate(beliefs):
                mean = book.mean[before.at] + noise[e, before.at] / np.sqrt(added[e])
                running, kept = before.keep(mean, added[e], keep[e])
                moments = self._moments(book, before.at[kept], mean[kept], added[e], rng)
                beliefs[e] = before.after(setting, running, kept, moments)
                cost[e] = self._cost(book, truth, before, beliefs[e], level == setting.levels - 2)
            columns.append(
                (np.broadcast_to(summaries, (len(keep), summaries.shape[1])), keep, added, cost)
            )
        return Episodes(*(np.stack(column, axis=1) for column in zip(*columns)))

    def _act(
        self,
        level: int,
        summaries: Array,
        guides: Sequence[Network] | None,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        keep, added, allowed = actions(self.setting, level, summaries)
        shape = (EPISODES_PER_BOOK, allowed.shape[1])
        if guides is None:
            # As in the paper, survivors are uniform on the grid below the present number. Shares
            # of the budget are uniform in logarithms, which tries small first levels more often.
            appeal = np.where(allowed, 0.0, -np.inf)
        else:
            scores = guides[level].scores(self.setting, level, summaries)[2]
            best = np.argmin(scores, axis=1)[:, None]
            rung, share = np.divmod(np.arange(shape[1]), len(SHARES))
            distance = (rung - rung[best]) ** 2 / 1.7**2 + (share - share[best]) ** 2 / 2.0**2
            appeal = np.where(allowed, -distance / 2, -np.inf)
        choice = np.argmax(appeal + rng.gumbel(size=shape), axis=1)
        rows = np.arange(EPISODES_PER_BOOK) % len(summaries)
        return keep[rows, choice].astype(int), added[rows, choice].astype(int)

    def _moments(
        self, book: GaussianBook, at: Array, mean: Array, count: int, rng: np.random.Generator
    ) -> Moments:
        """Gaussian scatter is independent of the means, so it is drawn for the survivors alone."""
        factor = book._root(at) @ wishart_root(len(at), count - 1, rng)
        return Moments(count, mean, factor @ factor.T, np.zeros(0, int), np.zeros((0, len(at))))

    def _cost(
        self, book: GaussianBook, truth: float, before: Belief, after: Belief, last: bool
    ) -> float:
        setting, p = self.setting, self.p
        cost, added = 0.0, after.paths - before.paths
        if self.objective == "bound":
            cost = running_cost(
                book, before.at, before.running, before.paths, added, len(after.at),
                setting.n_worst, p, self.c,
            )  # fmt: skip
        if last:
            # The last level is averaged out in closed form, which takes its noise off the targets.
            more = (setting.budget - after.cost) // setting.n_worst
            total, chosen = after.paths + more, book.mean[after.at].mean()
            bias = after.paths / total * (after.running.mean() - chosen)
            if self.objective == "error":
                bias += chosen - truth
            variance = book.cov[np.ix_(after.at, after.at)].mean() * more / total**2
            cost += absolute_moment(bias, variance, p)
        return cost / setting.unit**p
